"""The worker's own code, run in threads on a folder."""

import contextlib
import functools
import math
import numbers
import os
import random
from collections.abc import Callable, Sequence
from pathlib import Path

from polarlambda.backends import Channel, Ending, Kill, Lost, Outage, WorkerProfile
from polarlambda.backends.local._memory import memory_bytes
from polarlambda.backends.local._scheduler import Scheduler
from polarlambda_core import InvalidInput, StorageError, __version__
from polarlambda_core.arrays import one_blas_thread
from polarlambda_core.operations import Computation, Entries
from polarlambda_core.protocol import Task, cache_bytes
from polarlambda_core.storage import FolderStore, disk_errors, naming
from polarlambda_core.stored import sweep_abandoned_moves
from polarlambda_core.threads import Pool
from polarlambda_worker.tasks import BlockCache, run_task

Delay = Callable[[int, int], float]

_LEFTOVER_SECONDS = 7 * 86_400
# The workers share their cores with the decoder, so a task that is probably not needed gives way for so long.
_SPARE_SECONDS = 0.03


class LocalBackend:
    """The `Backend` of `Client.local`."""

    name = "local"
    aws_session = None
    fetch_threads = 1
    transfer_threads = 2

    def __init__(
        self, root: str | os.PathLike[str] | None, delay: Delay | None, *, memory_mb: int, architecture: str
    ) -> None:
        if delay is not None and not callable(delay):
            raise InvalidInput(f"delay is {delay!r}, but must be a function: delay(worker, attempt) -> seconds.")
        if not isinstance(root, str | os.PathLike | None):
            raise InvalidInput(f"root is {root!r}, but must be the path of a folder.")
        folder = Path(root or os.environ.get("POLARLAMBDA_ROOT") or "~/.polarlambda").expanduser().resolve()
        if folder.is_file():
            raise InvalidInput(f"root is {folder}, which is a file. Give a folder.")
        with disk_errors(folder):
            folder.mkdir(parents=True, exist_ok=True)
        self.store = FolderStore(folder)
        for prefix in (naming.SCRATCH, naming.JOBS, naming.RESULTS):
            self.store.expire(prefix, naming.UNIQUE_ID, _LEFTOVER_SECONDS)
        with contextlib.suppress(StorageError):
            sweep_abandoned_moves(self.store)
        self._delay = delay
        self._profile = WorkerProfile(version=__version__, memory_mb=memory_mb, architecture=architecture)
        # One thread, so that `delay` is called in a repeatable order and need not be thread-safe.
        self._delays = Pool(1, "polarlambda-invoke")
        self._workers = Scheduler()
        self._caches: dict[str, BlockCache] = {}

    def profile(self) -> WorkerProfile:
        return self._profile

    def require_operation(self, operation: Computation) -> None:
        """Do nothing, since local workers are handed the function itself."""

    def require_entries(self, entries: Entries) -> None:
        """Do nothing: local workers are handed the function itself."""

    def expect(self, tasks: int) -> None:
        """Do nothing, since there are no connections to open."""

    def invocation_order(self, n: int) -> Sequence[int]:
        return random.Random(n).sample(range(n), n)

    def invoke(self, task: Task, operation: Computation, channel: Channel) -> None:
        if self._delay is None:
            self._schedule(task, operation, channel)
        else:
            self._delays.submit(self._schedule, task, operation, channel)

    def encoder(self) -> None:
        """There is no function to invoke: passes run in the client's threads."""

    def outage(self) -> Outage:
        return Outage()

    def kills(self, job: str, since: float) -> list[Kill]:
        return []

    def forget(self, job: str) -> None:
        self._workers.drop_unwanted()

    def warm_bytes(self) -> float:
        return memory_bytes() // 2

    def release(self, slots: Sequence[str]) -> None:
        for slot in slots:
            self._caches.pop(slot, None)

    def evict(self, worker: int) -> None:
        """Take the memory of the warm workers with this number away, as Lambda may at any time."""
        self.release([slot for slot in list(self._caches) if slot.endswith(f".{worker}")])

    def settle(self, client: str) -> None:
        self.close()

    def close(self) -> None:
        self._delays.shutdown(cancel_futures=True)
        self._workers.close()
        self._caches.clear()

    def _schedule(self, task: Task, operation: Computation, channel: Channel) -> None:
        try:
            seconds = self._seconds_for(task) if channel.is_open() else math.inf
        except BaseException as error:
            channel.ended(task, error)
            return
        channel.sent(task)
        # As on Lambda, a warm worker that is slow or must reload goes on after its job, and its slot stays busy.
        outlasts_job = task.slot is not None and seconds < math.inf and (seconds > 0 or task.slot not in self._caches)
        add = functools.partial(
            self._workers.add,
            wanted=lambda: outlasts_job or channel.is_open(),
            dropped=lambda: channel.ended(task, None),
        )

        def run() -> None:
            # With a task for each core, threads inside BLAS would only get in the others' way.
            with one_blas_thread() if channel.tasks >= self._workers.cores else contextlib.nullcontext():
                ending = self._run(task, operation)
            channel.ended(task, ending)

        def run_unless_spare() -> None:
            add(_SPARE_SECONDS, run=run) if channel.may_have_enough() else run()

        add(seconds, run=run if seconds else run_unless_spare)

    def _seconds_for(self, task: Task) -> float:
        seconds = 0.0 if self._delay is None else self._delay(task.number, task.attempt)
        if not isinstance(seconds, numbers.Real) or not seconds >= 0:
            raise InvalidInput(
                f"delay({task.number}, {task.attempt}) returned {seconds!r}. It must return seconds, zero or more, "
                "or inf for a lost task."
            )
        return float(seconds)

    def _run(self, task: Task, operation: Computation) -> Ending:
        cache, is_new = None, task.slot not in self._caches
        if task.slot:
            cache = self._caches.setdefault(task.slot, BlockCache(cache_bytes(self._profile.memory_mb)))
        try:
            reply = run_task(Task.from_event(task.to_event()), self.store, lambda _: operation.function, cache)
        except BaseException as error:
            return Lost(str(error), permanent=True)
        if task.slot:
            reply.notes["new_environment"] = is_new
        return reply
