"""The handle on a running job."""

from collections import deque
from collections.abc import Callable

import numpy as np

from polarlambda.notices import warn
from polarlambda.reports import Report
from polarlambda.warm import drained
from polarlambda_core.threads import InterruptibleFuture


class Job(InterruptibleFuture[np.ndarray]):
    """A running operation on a matrix, made by `CodedMatrix.submit`.

    It is a `concurrent.futures.Future`, so `wait` and `as_completed` take it. It can be cancelled until it is done.

    Examples
    --------
    >>> job = client.encode(np.eye(3)).submit(pl.ops.MatMul([1, 2, 3]))
    >>> job.result()
    array([1., 2., 3.])
    >>> job.report.outcome
    'done'
    """

    def __init__(self, report: Callable[[], Report], notices: deque[str]) -> None:
        super().__init__()
        self._report, self._notices = report, notices
        # This is what wakes `wait` and `as_completed` after `cancel`.
        self.add_done_callback(lambda job: job.cancelled() and job.set_running_or_notify_cancel())

    @property
    def report(self) -> Report:
        """The `Report` of what has happened so far. It is final once the job is done."""
        return self._report()

    def result(self, timeout: float | None = None) -> np.ndarray:
        """Wait for the job, and return its checked answer.

        Parameters
        ----------
        timeout : float, optional
            Seconds to wait before raising `TimeoutError`. The job then goes on.

        Returns
        -------
        ndarray of shape (rows, ...)
            The operation's result for each row of the matrix, in the matrix's precision.

        Raises
        ------
        JobFailed, JobTimeout, VerificationError
            If too many tasks failed, the job's own deadline passed, or the answer failed its check.
        """
        answer = super().result(timeout)
        # Warn here and not in the loop's thread, so that the caller's filters and line number apply.
        for notice in drained(self._notices):
            warn(notice)
        return answer

    def running(self) -> bool:
        """Return whether the job has not ended yet."""
        # Underneath it stays pending, because a running Future refuses to be cancelled.
        return not self.done()

    def cancel(self) -> bool:
        """Stop waiting, and return False if the job had already ended. Lambda cannot stop tasks that have begun."""
        return super().cancel()
