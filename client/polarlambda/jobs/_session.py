"""What one client owns: its backend, its threads, its running jobs and its temporary objects."""

import atexit
import contextlib
import functools
import math
import numbers
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from typing import Any

from polarlambda.backends import Backend, WorkerProfile
from polarlambda.notices import log, warn
from polarlambda.planning import Prices, checked_prices
from polarlambda.warm import WarmFleets
from polarlambda_core import InvalidInput, PolarLambdaError
from polarlambda_core.storage import naming
from polarlambda_core.threads import Pool, wait_in_slices

Progress = Callable[[str, int, int], None]

_DEFAULT_TIMEOUT = 900.0
# For how long closing retries a failing store. What is left then expires.
_CLOSING_SECONDS = 10.0
# How long closing may take in all after Ctrl-C.
_INTERRUPTED_SECONDS = 1.5
_JOIN_SECONDS = 0.5


def checked_timeout(timeout: Any) -> float | None:
    if timeout is None:
        return None
    if isinstance(timeout, bool) or not isinstance(timeout, numbers.Real) or not 0 < float(timeout) < math.inf:
        raise InvalidInput(f"timeout is {timeout!r}, but must be a finite number of seconds above zero, or None.")
    return float(timeout)


class Session:
    """Holds the backend, threads and running work that a `Client` shares with its matrices, jobs and passes."""

    def __init__(self, backend: Backend, timeout: float | None, progress: Progress | None, prices: Prices | None):
        if progress is not None and not callable(progress):
            raise InvalidInput(f"progress is {progress!r}, but must be a function: progress(stage, done, total).")
        self.backend, self.prices = backend, checked_prices(prices)
        self._timeout, self._progress = checked_timeout(timeout), progress
        self.id = naming.unique_id()
        self.scratch = f"{naming.SCRATCH}{self.id}/"
        self.fetchers = Pool(backend.fetch_threads, "polarlambda-fetch")
        # For uploads, polls and dry runs, so that they never queue behind hundreds of downloads in `fetchers`.
        self.background = Pool(8, "polarlambda-background")
        self.fleets = WarmFleets(backend)
        self._warnings: set[str] = set()
        self._closer = Pool(1, "polarlambda-close")
        self._changed = threading.Condition()
        self._running: dict[Callable[[], object], threading.Thread] = {}
        """How to cancel each job and upload, and the thread it runs in."""
        self._pid = os.getpid()
        self._closed = self._was_interrupted = False
        self._written: set[str] = set()
        atexit.register(self._close_at_exit)

    def require_open(self) -> None:
        if self._closed:
            raise InvalidInput("The client is closed. Use its matrices inside the `with` block, or open a new client.")
        if os.getpid() != self._pid:
            raise InvalidInput("The client belongs to another process. Make one here, and open the matrix by name.")

    def prepare(self) -> WorkerProfile:
        """Return the workers' profile. The first call checks the deployment, so make it before writing anything."""
        self.require_open()
        return self.backend.profile()

    def will_write(self, *prefixes: str) -> None:
        """Record that `close` must clean up under these prefixes: `naming.JOBS`, `RESULTS` or `SCRATCH`."""
        with self._changed:
            if not self._written and not self._closed:
                # Start the closing thread now: a forgotten client closes at exit, when no thread can be started.
                self._closer.submit(lambda: None)
            self._written.update(prefixes)

    def warn_once(self, message: str) -> None:
        if message not in self._warnings:
            self._warnings.add(message)
            warn(message)

    def warn_of_quota(self, n: int) -> None:
        """Warn if n exceeds the concurrency quota on a stack so old that each task carries only one block."""
        profile = self.backend.profile()
        if not profile.groups_blocks and (quota := profile.concurrency) is not None and quota < n:
            warn(
                f"The account's Lambda concurrency quota is {quota}, below n = {n}, so workers will run in waves. "
                f"Ask for more under Service Quotas, use n <= {quota}, or update the stack, whose tasks can then "
                "carry several blocks."
            )

    def timeout(self, given: float | None) -> float:
        """Return a job's deadline in seconds: the given one, or else the client's, or else the default."""
        default = max(_DEFAULT_TIMEOUT, 3 * self.backend.profile().timeout_seconds)
        return checked_timeout(given) or self._timeout or default

    def show_progress(self, stage: str, done: int, total: int) -> None:
        if self._progress is not None:
            self._progress(stage, done, total)

    def start(self, run: Callable[[], None], cancel: Callable[[], object]) -> None:
        """Call `run` in a new thread, which `close` will cancel and wait for."""

        def run_and_leave() -> None:
            try:
                run()
            finally:
                self._leave(cancel)

        thread = threading.Thread(target=run_and_leave, name="polarlambda-job", daemon=True)
        with self._changed:
            self._enter(cancel, thread)
            try:
                thread.start()
            except RuntimeError as error:
                self._leave(cancel)
                raise PolarLambdaError(
                    f"A job needs a thread, and Python says: {error}. Run jobs before the program ends, and not from "
                    "an exit handler."
                ) from error

    @contextlib.contextmanager
    def running(self, cancel: Callable[[], object]) -> Iterator[None]:
        """Register work in the caller's thread, which `close` will cancel and wait for."""
        try:
            self._enter(cancel, threading.current_thread())
            yield
        finally:
            self._note_interrupt(sys.exception())
            self._leave(cancel)

    def _enter(self, cancel: Callable[[], object], thread: threading.Thread) -> None:
        with self._changed:
            self.require_open()
            self._running[cancel], self._was_interrupted = thread, False

    def _leave(self, cancel: Callable[[], object]) -> None:
        with self._changed:
            self._running.pop(cancel, None)
            self._changed.notify_all()

    def tidy(self, remove: Callable[[], None]) -> bool:
        """Run a clean-up and return whether it worked. Its failure is only logged, so that it costs no answer."""
        try:
            remove()
        except PolarLambdaError as error:
            log.warning("Clean-up failed: %s", error)
            return False
        return True

    def wait_while_heard(self, work: Future[Any], silence: float, limit: float | None) -> bool:
        """Wait for `work`, but not beyond `limit` seconds, nor once the store has been silent for `silence`."""
        began = time.monotonic()

        def is_over(seconds: float) -> bool:
            waited = time.monotonic() - began
            return bool(wait([work], seconds).done) or min(waited, self.backend.store.silent_for()) > silence

        wait_in_slices(is_over, limit)
        return work.done()

    def close(self) -> None:
        """Cancel all running work, remove the temporary objects, and end the threads."""
        with self._changed:
            if self._closed or os.getpid() != self._pid:
                return
            self._closed = True
            running = list(self._running)
        atexit.unregister(self._close_at_exit)
        self._note_interrupt(sys.exception())
        try:
            self.backend.store.give_up_after(_CLOSING_SECONDS)
            for cancel in running:
                cancel()
        finally:
            closing = self._closer.submit(self._wind_up, threading.current_thread())
            self._closer.shutdown(wait=False)
        limit = _INTERRUPTED_SECONDS if self._was_interrupted else None
        if self.wait_while_heard(closing, _CLOSING_SECONDS, limit):
            self._closer.join()
        if self._written and not (closing.done() and closing.result()):
            warn("Some temporary objects could not be removed. They expire within a week.")

    def _close_at_exit(self) -> None:
        self._note_interrupt(getattr(sys, "last_value", None))
        self.close()

    def _note_interrupt(self, error: BaseException | None) -> None:
        self._was_interrupted |= isinstance(error, KeyboardInterrupt)

    def _wind_up(self, caller: threading.Thread) -> bool:
        """Do the work of `close`, and return whether all temporary objects have been removed."""
        store, pools = self.backend.store, (self.fetchers, self.background)
        try:
            with self._changed:
                # A callback may close the client from inside a job.
                self._changed.wait_for(lambda: set(self._running.values()) <= {caller})
            self.tidy(lambda: self.backend.settle(self.id))
            prefixes = [f"{top}{self.id}/" for top in sorted(self._written)]
            return all(self.tidy(functools.partial(store.remove_prefix, each)) for each in prefixes)
        finally:
            self.backend.close()
            for pool in pools:
                pool.shutdown(wait=False, cancel_futures=True)
            # A request that is still unanswered ends by itself.
            all(pool.join(_JOIN_SECONDS) for pool in pools)
