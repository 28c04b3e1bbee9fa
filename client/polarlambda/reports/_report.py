"""What happened in a job: each task's times and fate, the traffic and the price."""

import os
from collections import Counter
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

from polarlambda.reports._timeline import draw_timeline
from polarlambda.reports._worker import WorkerReport

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Outcome = Literal["running", "done", "failed", "timeout", "cancelled"]


@dataclass(frozen=True, kw_only=True)
class Report:
    """What happened in a job, and what it cost. `Job.report` gives it, and printing it shows a summary.

    Times are seconds since the job was submitted.

    Attributes
    ----------
    job : str
        The job's id, as it appears in the workers' logs.
    backend, delivery : str
        "aws" or "local", and "reply" or "poll".
    code : str
        The code, as it prints.
    n, k, block_bytes : int
        The numbers of coded blocks and of blocks, and the size of one.
    outcome : {"running", "done", "failed", "timeout", "cancelled"}
        How the job stands.
    wait_seconds : float
        When the checked answer was ready, or the job ended without one.
    decoded_at : float or None
        When the deciding result was in hand and decoding began.
    watched_seconds : float
        When the client last looked for results. It knows nothing of tasks that finished later.
    estimated_error : float or None
        A bound on the absolute error of any entry of the answer. None without an answer.
    workers : tuple of WorkerReport
        The times and the fate of each coded block, panel by panel.
    results_used, stragglers_skipped : int
        How many of those were decoded, and how many were not waited for.
    tasks, panels : int
        How many tasks the job had, and into how many ranges of columns it was split.
    invocations, downloads, listings : int
        Counts of requests. A result in a reply is a download too.
    bytes_uploaded, bytes_downloaded : int
        The job's own traffic, without the matrix.
    hits, loads, new_environments : int
        How many warm workers had their blocks in memory, had to read them, and were newly started. One that outlasts
        its job is counted by the next.
    worker_seconds : float
        An estimate of the billed time. It errs low, since Lambda bills an unfinished task beyond the job's end.
    dollars : dict
        Estimates for "lambda", "s3_requests", "transfer", "logs", and their "total". For a local job, they are what
        the same work would cost on AWS.
    environment_dollars : float
        The fee for starting warm workers, which is part of `dollars["lambda"]`.
    prices_as_of : str
        The date of the prices.

    Examples
    --------
    >>> job = client.encode(np.eye(6), code=pl.PolarCode(4, 3)).submit(pl.ops.MatMul(np.ones(6)))
    >>> _ = job.result()
    >>> job.report.n, job.report.k, len(job.report.workers)
    (4, 3, 4)
    """

    job: str
    backend: str
    code: str
    n: int
    k: int
    outcome: Outcome
    wait_seconds: float
    watched_seconds: float
    decoded_at: float | None
    workers: tuple[WorkerReport, ...]
    results_used: int
    stragglers_skipped: int
    invocations: int
    downloads: int
    listings: int
    bytes_uploaded: int
    bytes_downloaded: int
    worker_seconds: float
    dollars: dict[str, float]
    prices_as_of: str
    delivery: Literal["reply", "poll"]
    tasks: int
    panels: int = 1
    block_bytes: int
    hits: int
    loads: int
    new_environments: int
    environment_dollars: float
    estimated_error: float | None

    def to_dict(self) -> dict[str, Any]:
        """Return the report as plain values, ready for `json.dump`. `plan` reads them back."""
        return {"format": 1, **asdict(self)} | {"workers": [asdict(worker) for worker in self.workers]}

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw each task's timeline with the moment of decoding. This needs matplotlib.

        Parameters
        ----------
        path : str or path, optional
            Where to save the picture, in the format that its suffix names.

        Returns
        -------
        matplotlib.figure.Figure
        """
        figure = draw_timeline(self.workers, self._headline(), self.wait_seconds, self.watched_seconds, self.decoded_at)
        if path is not None:
            figure.savefig(path)
        return figure

    def _headline(self) -> str:
        return f"{self.code}: {self.outcome} after {self.wait_seconds:.2f} s"

    def __str__(self) -> str:
        fates = Counter(worker.fate for worker in self.workers)
        stragglers = "1 straggler" if self.stragglers_skipped == 1 else f"{self.stragglers_skipped} stragglers"
        counts = [f"{self.results_used} of {len(self.workers)} results used", f"{stragglers} skipped"]
        counts += [f"{fates[fate]} {fate}" for fate in ("failed", "corrupt") if fates[fate]]
        if self.tasks < len(self.workers) or self.panels > 1:
            counts.append(f"in {self.tasks} tasks" + f" over {self.panels} panels" * (self.panels > 1))
        if self.invocations > self.tasks:
            counts.append(f"{self.invocations - self.tasks} invoked again")
        if self.hits or self.loads:
            counts.append(f"warm: {self.hits} hit, {self.loads} loaded, {self.new_environments} in new environments")
        price = "estimated" if self.backend == "aws" else "free here; on AWS about"
        dollars = self.dollars
        fee = f" with ${self.environment_dollars:.6f} for new environments" if self.new_environments else ""
        return (
            f"{self._headline()}\n"
            f"{', '.join(counts)}\n"
            f"{price} ${dollars['total']:.6f} (Lambda ${dollars['lambda']:.6f}{fee}, S3 requests "
            f"${dollars['s3_requests']:.6f}, transfer ${dollars['transfer']:.6f}, logs ${dollars['logs']:.6f}; "
            f"prices of {self.prices_as_of})"
        )


_ADDED_UP = (
    *("results_used", "stragglers_skipped", "invocations", "downloads", "listings", "bytes_uploaded"),
    *("bytes_downloaded", "worker_seconds", "tasks", "hits", "loads", "new_environments", "environment_dollars"),
)


def combined(jobs: list[tuple[float, Report]]) -> Report:
    """Return one report for jobs that ran one after another, each given with the time of its start."""
    reports, (last_start, last) = [report for _, report in jobs], jobs[-1]
    workers, tasks = [], 0
    for start, report in jobs:
        for worker in report.workers:
            times = {name: getattr(worker, name) for name in ("invoked", "reinvoked", "started", "finished")}
            shifted: dict[str, Any] = {name: start + each for name, each in times.items() if each is not None}
            workers.append(replace(worker, task=tasks + worker.task, **shifted))
        tasks += report.tasks
    sums: dict[str, Any] = {name: sum(getattr(report, name) for report in reports) for name in _ADDED_UP}
    return replace(
        last,
        job=reports[0].job,
        wait_seconds=last_start + last.wait_seconds,
        watched_seconds=last_start + last.watched_seconds,
        decoded_at=None if last.decoded_at is None else last_start + last.decoded_at,
        workers=tuple(workers),
        dollars={name: sum(report.dollars[name] for report in reports) for name in last.dollars},
        estimated_error=max(each.estimated_error or 0.0 for each in reports) if last.outcome == "done" else None,
        **sums,
    )
