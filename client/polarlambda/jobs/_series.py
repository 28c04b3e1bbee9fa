"""Running a product whose operand is too wide for a worker as several jobs, behind one `Job`."""

import contextlib
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import InvalidStateError

import numpy as np

from polarlambda.jobs._job import Job
from polarlambda.jobs._loop import JobLoop
from polarlambda.reports import Report, combined
from polarlambda_core.threads import InterruptibleFuture


class JobSeries:
    """Runs a job for each range of the answer's columns, one after another, so that each has all the workers."""

    def __init__(self, make_loop: Callable[[slice, float], JobLoop], outputs: list[slice], timeout: float) -> None:
        """`make_loop` takes a range of the answer's columns and the seconds that are left."""
        self._make_loop, self._outputs, self._timeout = make_loop, outputs, timeout
        self._began = time.perf_counter()
        self._loop = make_loop(outputs[0], timeout)
        self._notices: deque[str] = deque()
        reports: list[tuple[float, Callable[[], Report]]] = [(0.0, self._loop.report)]
        self._reports = reports
        self.job = job = Job(lambda: combined([(start, report()) for start, report in list(reports)]), self._notices)
        # A list that is emptied at the end, so that keeping the job does not keep its operand.
        running = self._running = [self._loop.job]
        job.add_done_callback(lambda _: [each.cancel() for each in list(running)])

    def run(self) -> None:
        with contextlib.suppress(InvalidStateError):
            try:
                self.job.set_result(self._run_all())
            except BaseException as error:
                self.job.set_exception(error)
        self._running.clear()

    def _run_all(self) -> np.ndarray:
        answer = None
        for outputs in self._outputs:
            if answer is not None:
                start = time.perf_counter() - self._began
                self._loop = self._make_loop(outputs, max(0.0, self._timeout - start))
                self._reports.append((start, self._loop.report))
                self._running[:] = [self._loop.job]
            if self.job.cancelled():
                self._loop.job.cancel()
            self._loop.run()
            # Not `Job.result`, which would give the warnings in this thread.
            part = InterruptibleFuture.result(self._loop.job)
            self._notices.extend(notice for notice in self._loop.notices if notice not in self._notices)
            if answer is None:
                answer = np.empty((len(part), self._outputs[-1].stop), part.dtype)
            answer[:, outputs] = part
        assert answer is not None
        return answer
