"""Starting a job: checking the call and choosing its tasks. Warming a matrix is a job too."""

import math
from typing import Any

import numpy as np

from polarlambda.answers import Answer
from polarlambda.codes import whole_number
from polarlambda.jobs._job import Job
from polarlambda.jobs._loop import JobLoop
from polarlambda.jobs._request import Request
from polarlambda.jobs._session import Session
from polarlambda.notices import warn
from polarlambda.planning import Footprint, cold_groups, grouped
from polarlambda.reports import Report
from polarlambda.warm import WarmFleet, choose_slots, drained
from polarlambda_core import InvalidInput
from polarlambda_core.operations import Computation, MatMul, computation_of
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
    operand_bytes = sum(getattr(value, "nbytes", 0) for value in operation.parameters.values())
    row_bytes = math.prod(answer.row_shape) * answer.dtype.itemsize
    footprint = Footprint(stored.shape, stored.dtype, row_bytes, operand_bytes)
    footprint.require_fit(stored.codec.k, profile.memory_mb)
    session.backend.require_operation(operation)

    fleet = _usable_fleet(session, stored, footprint)
    groups = fleet.groups if fleet else cold_groups(stored, profile, footprint)
    session.warn_of_quota(stored.codec.n)
    if profile.groups_blocks and len(groups) > (profile.most_tasks or math.inf):
        warn(
            f"Only {profile.most_tasks:,} workers can run at once, but the job needs {len(groups):,} tasks to fit "
            "their time and memory, so they will run in waves. Ask Service Quotas for more concurrency, raise the "
            "limit on open files, or redeploy with a larger Timeout and MemorySize."
        )
    if fleet is None:
        session.backend.expect(len(groups))
    job = f"{session.id}/{naming.unique_id()}"
    request = Request(job, stored, operation, answer, groups, polls=profile.delivery == "poll")
    loop = JobLoop(session, request, fleet, deadline, is_loading=is_loading)
    session.start(loop.run, loop.job.cancel)
    return loop.job


def warm(session: Session, stored: StoredMatrix, workers: Any = None) -> Report | None:
    """Load every block into warm workers and return the report, or warn and return None if the stack has none."""
    if workers is not None:
        workers = whole_number(f"With n = {stored.codec.n}, workers", workers, 1, stored.codec.n)
    if why_not := session.prepare().why_not_warm:
        session.warn_once(f"{why_not} Calls go to the ordinary workers, which read the blocks each time.")
        return None
    slots = choose_slots(session.fleets, stored, workers)
    session.fleets.add(stored.prefix, grouped(stored.codec, len(slots)), slots, stored.block_bytes)
    # A job like any other, so that it has the same retries, deadline and report.
    nothing = computation_of(MatMul(np.zeros(stored.shape[1], np.finfo(stored.dtype).dtype)))
    job = submit_job(session, stored, nothing, timeout=None, verify=False, is_loading=True)
    try:
        job.result()
    finally:
        job.cancel()
    return job.report


def warm_beside(session: Session, stored: StoredMatrix) -> Report | None:
    """Warm a transpose, unless its original is cold or it has been warmed since its original was."""
    original, own = session.fleets.partner(stored.prefix), session.fleets.by_prefix.get(stored.prefix)
    if original is None or (own and own.warmed_at > original.warmed_at):
        return None
    try:
        return warm(session, stored)
    except InvalidInput as error:
        session.warn_once(f"The transpose stays cold. {error}")
        return None


def _usable_fleet(session: Session, stored: StoredMatrix, footprint: Footprint) -> WarmFleet | None:
    fleet = session.fleets.by_prefix.get(stored.prefix)
    for notice in drained(fleet.notices) if fleet else ():
        warn(notice)
    if fleet is None or fleet.problem:
        return None
    memory_mb, resident = session.backend.profile().memory_mb, session.fleets.resident_bytes(fleet)
    if max(map(len, fleet.groups)) > footprint.most_blocks(stored.codec.k, memory_mb, resident):
        session.warn_once(
            "The operand and the result do not fit beside the warm blocks, so such calls go to the ordinary workers. "
            "Split the operand, or warm with more workers."
        )
        return None
    return fleet
