"""Starting a job: checking the call and choosing its tasks. Warming a matrix is a job too."""

import bisect
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from polarlambda.answers import Answer
from polarlambda.codes import whole_number
from polarlambda.jobs._job import Job
from polarlambda.jobs._loop import JobLoop
from polarlambda.jobs._request import Request
from polarlambda.jobs._series import JobSeries
from polarlambda.jobs._session import Session
from polarlambda.notices import warn
from polarlambda.planning import JobModel, Split, job_model
from polarlambda.reports import Report
from polarlambda.warm import WarmFleet, choose_slots, drained
from polarlambda_core import InvalidInput
from polarlambda_core.operations import Computation, column_selection
from polarlambda_core.protocol import PANELS_PROTOCOL, most_panels, panels_of
from polarlambda_core.storage import naming
from polarlambda_core.stored import StoredMatrix


def submit_job(
    session: Session,
    stored: StoredMatrix,
    operation: Computation,
    *,
    timeout: float | None,
    verify: bool,
    is_loading: bool = False,
) -> Job:
    """Start applying the operation to the matrix. A job that `is_loading` a fleet waits for every task."""
    answer = Answer(stored, operation, verify=verify)
    profile = session.prepare()
    deadline = session.timeout(timeout)
    fleet, split, width = _choose_tasks(session, stored, operation, answer)
    session.backend.require_operation(operation)
    session.warn_of_quota(stored.codec.n)
    if profile.groups_blocks and split.tasks > (profile.most_tasks or math.inf):
        warn(
            f"Only {profile.most_tasks:,} workers can run at once, but the job needs {split.tasks:,} tasks to fit "
            "their time and memory, so they will run in waves. Ask Service Quotas for more concurrency, raise the "
            "limit on open files, or redeploy with a larger Timeout and MemorySize."
        )
    if fleet is None:
        session.backend.expect(split.tasks)

    def loop_for(part: Computation, answer: Answer, seconds: float) -> JobLoop:
        job = f"{session.id}/{naming.unique_id()}"
        request = Request(job, stored, part, answer, split, polls=profile.delivery == "poll")
        return JobLoop(session, request, fleet, seconds, is_loading=is_loading)

    def loop_for_outputs(outputs: slice, seconds: float) -> JobLoop:
        part = operation.for_outputs(outputs)
        return loop_for(part, Answer(stored, part, verify=verify), seconds)

    outputs = math.prod(answer.row_shape)
    runner: JobLoop | JobSeries
    if width < outputs:
        runner = JobSeries(loop_for_outputs, panels_of(outputs, math.ceil(outputs / width)), deadline)
    else:
        runner = loop_for(operation, answer, deadline)
    session.start(runner.run, runner.job.cancel)
    return runner.job


def submit_columns(session: Session, stored: StoredMatrix, indices: np.ndarray) -> Job:
    """Start a job whose answer is `A[:, indices]`, for a vector of at least one index from 0 to columns - 1."""
    is_old = session.prepare().protocol < PANELS_PROTOCOL
    operation = column_selection(indices, stored.shape[1], as_product=is_old)
    return submit_job(session, stored, operation, timeout=None, verify=True)


def warm(session: Session, stored: StoredMatrix, workers: Any = None) -> Report | None:
    """Load every block into warm workers and return the report, or warn and return None if the stack has none."""
    profile, size = session.prepare(), stored.dtype.itemsize
    model = job_model(stored, profile, session.prices, size, stored.shape[1] * size, splits=True)
    if workers is not None:
        workers = whole_number(f"With n = {model.n}, workers", workers, 1, model.n * most_panels(stored.shape[1]))
    if why_not := profile.why_not_warm:
        session.warn_once(f"{why_not} Calls go to the ordinary workers, which read the blocks each time.")
        return None
    session.fleets.add(stored, *choose_slots(session.fleets, stored, model, workers))
    # Loading is a job that fetches column 0 and discards it, so it has the usual retries, deadline and report.
    nothing = column_selection(np.zeros(1, int), stored.shape[1], as_product=profile.protocol < PANELS_PROTOCOL)
    job = submit_job(session, stored, nothing, timeout=None, verify=False, is_loading=True)
    try:
        job.result()
    finally:
        job.cancel()
    return job.report


def warm_beside(session: Session, stored: StoredMatrix) -> Report | None:
    """Warm a transpose if its original is warm, unless that has been done since the original was last warmed."""
    original, own = session.fleets.partner(stored.prefix), session.fleets.by_prefix.get(stored.prefix)
    if original is None or (own and own.warmed_at > original.warmed_at):
        return None
    try:
        return warm(session, stored)
    except InvalidInput as error:
        session.warn_once(f"The transpose stays cold. {error}")
        return None


def _choose_tasks(
    session: Session, stored: StoredMatrix, operation: Computation, answer: Answer
) -> tuple[WarmFleet | None, Split, int]:
    """Return the fleet if the job is warm, the split, and how many of the answer's columns one job can give."""
    profile, outputs = session.backend.profile(), math.prod(answer.row_shape)
    operand_bytes = sum(getattr(value, "nbytes", 0) for value in operation.parameters.values())

    def model(width: int) -> JobModel:
        share = operand_bytes * width // outputs if width < outputs else operand_bytes
        return job_model(stored, profile, session.prices, width * answer.dtype.itemsize, share, splits=operation.splits)

    def widest(fits: Callable[[JobModel], bool]) -> int | None:
        if fits(model(outputs)):
            return outputs
        widths = range(1, outputs) if operation.splits else ()
        return bisect.bisect_left(widths, True, key=lambda width: not fits(model(width))) or None

    if fleet := _usable_fleet(session, stored, operation):
        split, resident = fleet.split, session.fleets.resident_bytes(fleet)
        if (width := widest(lambda each: each.fits_beside(split, resident))) is not None:
            return fleet, split, width
        session.warn_once(
            "The operand and the result do not fit beside the warm blocks, so such calls go to the ordinary workers. "
            "Warm with more workers, or redeploy with a larger MemorySize."
        )
    width = widest(JobModel.fits) or (1 if operation.splits else outputs)
    return None, model(width).cold_split(), width


def _usable_fleet(session: Session, stored: StoredMatrix, operation: Computation) -> WarmFleet | None:
    fleet = session.fleets.by_prefix.get(stored.prefix)
    for notice in drained(fleet.notices) if fleet else ():
        warn(notice)
    # Workers that hold panels cannot serve an operation that needs whole rows.
    return fleet if fleet and (operation.splits or fleet.split.panels == 1) else None
