"""Waiting in short slices. On Windows before Python 3.14, Ctrl-C is noticed only when a lock's wait ends."""

import contextlib
import math
import queue
import time
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future
from typing import TypeVar

T = TypeVar("T")

_SLICE_SECONDS = 0.1


def wait_in_slices(wait: Callable[[float], object], timeout: float | None = None) -> bool:
    """Repeat `wait(seconds)`, such as `Event.wait`, until it is true. False if `timeout` passes first."""
    end = math.inf if timeout is None else time.monotonic() + timeout
    while not wait(max(0.0, min(_SLICE_SECONDS, end - time.monotonic()))):
        if time.monotonic() >= end:
            return False
    return True


class InterruptibleFuture(Future[T]):
    """A future whose waits Ctrl-C can end."""

    def result(self, timeout: float | None = None) -> T:
        wait_in_slices(self._ends_within, timeout)
        return super().result(0)

    def exception(self, timeout: float | None = None) -> BaseException | None:
        wait_in_slices(self._ends_within, timeout)
        return super().exception(0)

    def _ends_within(self, seconds: float) -> bool:
        with contextlib.suppress(TimeoutError, CancelledError):
            super().exception(seconds)
        return self.done()


def wait_all(futures: Sequence[Future[T]], meanwhile: Callable[[], object] = lambda: None) -> list[T]:
    """Return the results in order, or raise the first failure at once. Calls `meanwhile` after each, and in pauses."""
    finished: queue.SimpleQueue[Future[T]] = queue.SimpleQueue()
    for future in futures:
        future.add_done_callback(finished.put)
    remaining = len(futures)
    while remaining:
        try:
            future = finished.get(timeout=_SLICE_SECONDS)
        except queue.Empty:
            pass
        else:
            future.result()
            remaining -= 1
        meanwhile()
    return [future.result() for future in futures]
