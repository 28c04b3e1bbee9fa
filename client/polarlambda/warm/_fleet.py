"""The warm workers that hold a matrix, and the slots through which they are called."""

import contextlib
import math
import threading
import time
from collections import deque
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from polarlambda.backends import Backend, Channel
from polarlambda.planning import Split
from polarlambda_core.operations import Computation
from polarlambda_core.protocol import Task
from polarlambda_core.stored import StoredMatrix

T = TypeVar("T")

# For so long after Lambda had no room for a warm worker, a fleet's tasks go to the ordinary workers.
_RETRY_SECONDS = 5.0


class Slot:
    """Queues the calls to one warm worker, named by its Lambda tenant id. Two at once would start a second one."""

    def __init__(self, name: str, backend: Backend) -> None:
        self.name, self._backend = name, backend
        self.is_busy = False
        self._waiting: deque[tuple[Task, Computation, Channel]] = deque()
        self._lock = threading.Lock()

    def invoke(self, task: Task, operation: Computation, channel: Channel) -> None:
        """Start the task now, or queue it until the slot is free. The channel must call `free` when it ends."""
        with self._lock:
            if self.is_busy:
                self._drop_ended_jobs()
                self._waiting.append((task, operation, channel))
                channel.queued(task)
                return
            self.is_busy = True
        self._backend.invoke(task, operation, channel)

    def free(self) -> None:
        """Record that the running task has ended, and start the next whose job still waits."""
        with self._lock:
            self._drop_ended_jobs()
            self.is_busy = bool(self._waiting)
            if not self.is_busy:
                return
            entry = self._waiting.popleft()
        self._backend.invoke(*entry)

    def _drop_ended_jobs(self) -> None:
        # Only from the front, which keeps queuing linear. The others are dropped when they get there.
        while self._waiting and not self._waiting[0][2].is_open():
            self._waiting.popleft()


@dataclass(eq=False)
class WarmFleet:
    """The warm workers that hold one matrix. Task i of a job goes to slot i, so every job has the same `split`."""

    backend: Backend
    split: Split
    slots: list[Slot]
    bytes_each: int
    """The most that one of its workers holds."""
    total_bytes: int
    warmed_at: float = field(default_factory=time.perf_counter)
    is_gone: bool = False
    """Whether the matrix has been deleted or replaced."""
    paused_at: float = -math.inf
    notices: deque[str] = field(default_factory=deque)
    """Warnings that the user has not been given yet."""
    late_notes: deque[dict[str, Any]] = field(default_factory=deque)
    """The notes of workers that finished loading after their job had ended. The next report counts them."""

    def invoke(self, task: Task, operation: Computation, channel: Channel) -> None:
        """Send the task to its slot, or to an ordinary worker if that cannot serve it."""
        slot = self.slots[task.number]
        # A retry does not queue for a busy slot: an ordinary worker is as quick as a new warm one, and has no fee.
        if self.is_gone or time.monotonic() < self.paused_at + _RETRY_SECONDS or (task.attempt and slot.is_busy):
            self.backend.invoke(task, operation, channel)
        else:
            slot.invoke(replace(task, slot=slot.name), operation, channel)

    def pause(self, problem: str) -> None:
        """Send tasks to the ordinary workers for a while. The first time, leave a warning that says why."""
        previous, self.paused_at = self.paused_at, time.monotonic()
        if previous == -math.inf:
            self.notices.append(
                f"{problem} Calls go to the ordinary workers meanwhile, and the warm ones are tried again every few "
                "seconds."
            )


class WarmFleets:
    """A client's fleets, by the prefix of their matrix, so that all handles on a matrix share one."""

    def __init__(self, backend: Backend) -> None:
        self.backend = backend
        self.by_prefix: dict[str, WarmFleet] = {}
        self._slots: dict[str, Slot] = {}
        self._lock = threading.Lock()

    def add(self, stored: StoredMatrix, split: Split, slot_names: list[str]) -> None:
        """Give a matrix a new fleet, in place of any that it had."""
        with self._lock:
            slots = [self._slots.setdefault(name, Slot(name, self.backend)) for name in slot_names]
            n, size = stored.codec.n, stored.block_bytes
            each = split.blocks_each(n) * -(-size // split.panels)
            self.by_prefix[stored.prefix] = WarmFleet(self.backend, split, slots, each, n * size)
            self._release_unused()

    def forget(self, prefix: str) -> None:
        """Drop the fleets of the matrices under this prefix, which have been deleted or replaced."""
        with self._lock:
            for each in [each for each in self.by_prefix if each.startswith(prefix)]:
                self.by_prefix.pop(each).is_gone = True
            self._release_unused()

    def partner(self, prefix: str) -> WarmFleet | None:
        """Return the fleet of a matrix's transpose or original. A transpose is stored under its original's prefix."""
        for other, fleet in list(self.by_prefix.items()):
            if other != prefix and (other.startswith(prefix) or prefix.startswith(other)):
                return fleet
        return None

    def resident_bytes(self, fleet: WarmFleet) -> int:
        """Return how much one of the fleet's workers holds, with the blocks of any matrix that shares them."""
        return sum(each.bytes_each for each in list(self.by_prefix.values()) if each.slots[0] is fleet.slots[0])

    def _release_unused(self) -> None:
        used = {slot.name: slot for fleet in self.by_prefix.values() for slot in fleet.slots}
        self.backend.release(sorted(self._slots.keys() - used.keys()))
        self._slots = used


def drained(shared: deque[T]) -> list[T]:
    """Take everything out of a queue that other threads may add to and take from meanwhile."""
    taken = []
    with contextlib.suppress(IndexError):
        while True:
            taken.append(shared.popleft())
    return taken
