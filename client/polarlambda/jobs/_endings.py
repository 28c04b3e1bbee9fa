"""Why a job ended without an answer, in words."""

from collections import Counter

import numpy as np

from polarlambda._errors import JobFailed, JobTimeout
from polarlambda.codes._base import Code
from polarlambda.jobs._state import JobState, Phase

_MOST_LISTED = 20


def failure(job: str, state: JobState, code: Code) -> JobFailed:
    dead = np.flatnonzero(state.phase == Phase.DEAD)
    return JobFailed(
        f"Job {job} cannot finish: {len(dead)} of {code.n} workers failed ({_listed(dead)}), "
        f"more than {code!r} covers.{_commonest_reason(state)}"
    )


def time_out(job: str, state: JobState) -> JobTimeout:
    absent, n = np.flatnonzero(state.phase != Phase.FETCHED), len(state.phase)
    fetched = n - len(absent)
    return JobTimeout(
        f"Job {job} timed out after {state.deadline:g} s with {fetched} of {n} results, at least "
        f"{max(1, state.needed - fetched)} too few. Missing are workers {_listed(absent)}. Give it a longer timeout, "
        f"or run `polarlambda doctor`.{_commonest_reason(state)}"
    )


def _commonest_reason(state: JobState) -> str:
    reasons = Counter(state.reasons.values()).most_common(1)
    return f" The commonest reason: {reasons[0][0]}" if reasons else ""


def _listed(workers: np.ndarray) -> str:
    listed = ", ".join(map(str, workers[:_MOST_LISTED]))
    return listed if len(workers) <= _MOST_LISTED else f"{listed} and {len(workers) - _MOST_LISTED} more"
