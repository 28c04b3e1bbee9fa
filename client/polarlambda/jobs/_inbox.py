"""The queue through which other threads tell a job's loop what has happened."""

import contextlib
import queue
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from typing import Any, NamedTuple

import numpy as np

from polarlambda.backends import Ending, Kill, NoRoom
from polarlambda.jobs._state import JobState
from polarlambda.warm import WarmFleet
from polarlambda_core.arrays import Bytes
from polarlambda_core.protocol import Reply, Status, Task


class Sent(NamedTuple):
    task: Task
    at: float


class Unsent(NamedTuple):
    task: Task
    network_trouble: str | None


class Ended(NamedTuple):
    task: Task
    ending: Ending
    at: float


class Uploaded(NamedTuple):
    """An operand or the marker is in the store."""

    key: str
    size: int


class Listed(NamedTuple):
    """A poll has ended. Its `outcomes` are new, as (task, attempt, whether it failed)."""

    outcomes: list[tuple[int, int, bool]]
    requests: int
    began: float
    error: str | None = None


class Downloaded(NamedTuple):
    """A task's result, or its error record, has been read from the store or has failed to be."""

    number: int
    attempt: int
    is_error_record: bool
    data: Bytes | Exception


class Killed(NamedTuple):
    kills: list[Kill]


class Computed(NamedTuple):
    """The client has done the dry run, and has the results of the code's reliable blocks for each panel."""

    results: list[dict[int, np.ndarray]]


Event = Sent | Unsent | Ended | Uploaded | Listed | Downloaded | Killed | Computed | BaseException | None
"""An exception ends the job, and None only wakes its loop."""


class Inbox:
    """Queues events for a job's loop, from any thread. Backends report to it as the tasks' `Channel`."""

    def __init__(self, state: JobState, fleet: WarmFleet | None, now: Callable[[], float]) -> None:
        self._state, self._fleet, self._now = state, fleet, now
        self._events: queue.SimpleQueue[Event] = queue.SimpleQueue()
        self._is_open, self._replied = True, 0
        self.tasks = len(state.order)
        # The next two bypass the queue: a task is billed even if the job ends before the loop reads its event.
        self.sends: dict[tuple[int, int], float] = {}
        """When each (task, attempt) was sent."""
        self.warm_notes: list[tuple[int, dict[str, Any]]] = []
        """The notes in each reply of a warm worker, with its task."""

    def is_open(self) -> bool:
        return self._is_open

    def may_have_enough(self) -> bool:
        return bool(self._replied >= self._state.needed.sum())

    def queued(self, task: Task) -> None:
        self.post(Sent(task, self._now()))

    def sent(self, task: Task) -> None:
        now = self.sends[task.number, task.attempt] = self._now()
        self.post(Sent(task, now))

    def unsent(self, task: Task, network_trouble: str | None = None) -> None:
        self.sends.pop((task.number, task.attempt), None)
        self.post(Unsent(task, network_trouble))

    def ended(self, task: Task, ending: Ending) -> None:
        notes = ending.notes if isinstance(ending, Reply) else {}
        if task.slot and self._fleet:
            # Not left to the loop, because a warm worker's task may outlast its job.
            self._fleet.slots[task.number].free()
            if isinstance(ending, NoRoom):
                self._fleet.pause(str(ending))
            elif notes and self._is_open:
                self.warm_notes.append((task.number, notes))
            elif notes.get("loaded_bytes"):
                self._fleet.late_notes.append(notes)
        self._replied += len(task.blocks) * (notes.get("status") == Status.DONE)
        self.post(Ended(task, ending, self._now()))

    def post(self, event: Event) -> None:
        if self._is_open:
            self._events.put(event)

    def in_background(self, pool: Executor, work: Callable[..., Event], *arguments: object) -> Future[None]:
        """Run `work` in the pool unless the job has ended by then, and post what it returns or raises."""

        def run() -> None:
            try:
                self.post(work(*arguments) if self._is_open else None)
            except BaseException as error:
                self.post(error)

        return pool.submit(run)

    def receive(self, timeout: float, gather_seconds: float) -> Iterator[Event]:
        """Wait for an event, and yield it with all that come within `gather_seconds` after it."""
        with contextlib.suppress(queue.Empty):
            yield self._events.get(timeout=min(max(0.0, timeout), 3600))
            if gather_seconds:
                time.sleep(gather_seconds)
            for _ in range(self._events.qsize()):
                yield self._events.get_nowait()

    def close(self) -> None:
        """Drop the waiting events and all later ones."""
        self._is_open, self._events = False, queue.SimpleQueue()
