"""What happened to one coded block of a job."""

from dataclasses import dataclass
from typing import Literal

Fate = Literal["used", "unused", "unfinished", "failed", "corrupt"]
Cache = Literal["hit", "load", "new"]


@dataclass(frozen=True, kw_only=True)
class WorkerReport:
    """What happened to one coded block, as an entry of `Report.workers`.

    Times are seconds since the job was submitted, or None where the client never learnt them.

    Attributes
    ----------
    worker : int
        The coded block's number, from 0 to n - 1.
    fate : {"used", "unused", "unfinished", "failed", "corrupt"}
        "unused" finished but was not needed, and "unfinished" was still running when the job ended.
    attempts : int
        How often its task was invoked.
    invoked, reinvoked : float or None
        When the first attempt was sent, and the second.
    started, finished : float or None
        When its task ran.
    reason : str or None
        Why an attempt failed.
    task : int
        The task that carried it. The blocks of a task share their times.
    panel : int
        The range of columns that the task took. A split job has an entry for each block in each panel.
    cache : {"hit", "load", "new"} or None
        Whether a warm worker had its blocks, read them, or was a new environment. None unless one replied.
    """

    worker: int
    fate: Fate
    attempts: int
    invoked: float | None
    reinvoked: float | None
    started: float | None
    finished: float | None
    reason: str | None
    task: int
    panel: int = 0
    cache: Cache | None
