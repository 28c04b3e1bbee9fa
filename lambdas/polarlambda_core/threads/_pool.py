"""A thread pool for a client that may outlive the main thread, and must not outlive Ctrl-C."""

import collections
import contextlib
import functools
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any, TypeVar

from polarlambda_core.threads._waiting import InterruptibleFuture, wait_in_slices

T = TypeVar("T")


class Pool(Executor):
    """An executor of daemon threads. Where none can be started, as while Python exits, the caller does the work.

    ThreadPoolExecutor refuses work once the main thread has returned, and Python's exit waits for its threads.
    """

    def __init__(self, size: int, name: str) -> None:
        self._size, self._name = size, name
        self._changed = threading.Condition()
        self._queue: collections.deque[tuple[Future[Any], Callable[[], Any]]] = collections.deque()
        self._threads: list[threading.Thread] = []
        self._idle = 0
        self._closed = False

    def submit(self, work: Callable[..., T], /, *arguments: Any, **options: Any) -> Future[T]:
        future: Future[T] = InterruptibleFuture()
        call = functools.partial(work, *arguments, **options)
        with self._changed:
            if self._closed:
                raise RuntimeError(f"The pool {self._name} has been shut down.")
            if self._idle <= len(self._queue) and len(self._threads) < self._size:
                thread = threading.Thread(target=self._serve, name=f"{self._name}_{len(self._threads)}", daemon=True)
                with contextlib.suppress(RuntimeError):
                    thread.start()
                    self._threads.append(thread)
            if self._threads:
                self._queue.append((future, call))
                self._changed.notify()
                return future
        _run(future, call)
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        with self._changed:
            self._closed = True
            dropped = [self._queue.popleft()[0] for _ in range(len(self._queue) if cancel_futures else 0)]
            self._changed.notify_all()
        for future in dropped:
            future.cancel()
            future.set_running_or_notify_cancel()
        if wait:
            self.join()

    def join(self, timeout: float | None = None) -> bool:
        """Wait for the threads after `shutdown`, and return whether they ended in time."""
        others = [thread for thread in self._threads if thread is not threading.current_thread()]

        def have_ended(seconds: float) -> bool:
            while others:
                others[-1].join(seconds)
                if others[-1].is_alive():
                    return False
                others.pop()
            return True

        return wait_in_slices(have_ended, timeout)

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        """Shut down. An error drops the work that has not begun, and Ctrl-C does not wait for the rest either."""
        self.shutdown(wait=kind is None or issubclass(kind, Exception), cancel_futures=kind is not None)

    def _serve(self) -> None:
        while item := self._next():
            _run(*item)
            del item  # An idle thread must not keep the last result alive.

    def _next(self) -> tuple[Future[Any], Callable[[], Any]] | None:
        with self._changed:
            self._idle += 1
            self._changed.wait_for(lambda: self._queue or self._closed)
            self._idle -= 1
            return self._queue.popleft() if self._queue else None


def _run(future: Future[T], call: Callable[[], T]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            result = call()
        except BaseException as error:
            future.set_exception(error)
            del future, call  # The error's traceback holds this frame.
        else:
            future.set_result(result)
