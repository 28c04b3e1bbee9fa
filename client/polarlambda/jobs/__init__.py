"""Running a job: its request, state, policy and loop, within a client's `Session`."""

from polarlambda.jobs._job import Job
from polarlambda.jobs._session import Progress, Session
from polarlambda.jobs._submission import submit_columns, submit_job, warm, warm_beside

__all__ = ["Job", "Progress", "Session", "submit_columns", "submit_job", "warm", "warm_beside"]
