"""The errors of a job that ends without an answer."""

from collections import Counter

import numpy as np

from polarlambda.jobs._metrics import JobMetrics
from polarlambda.jobs._state import JobState, Phase
from polarlambda_core import JobFailed, JobTimeout

_MOST_LISTED = 20


def failure_error(metrics: JobMetrics) -> JobFailed:
    """Return the error of a job that has lost more results than its code covers."""
    dead, code = metrics.lost_blocks(metrics.state.phase == Phase.DEAD), metrics.code
    return JobFailed(
        f"Job {metrics.job} cannot finish: {len(dead)} of {code.n} workers failed ({_listed(dead)}), "
        f"more than {code!r} covers.{_commonest_reason(metrics)}"
    )


def timeout_error(metrics: JobMetrics) -> JobTimeout:
    """Return the error of a job that has reached its deadline."""
    job, state, n = metrics.job, metrics.state, metrics.code.n
    absent = metrics.lost_blocks(state.phase != Phase.FETCHED)
    fetched = n - len(absent)
    return JobTimeout(
        f"Job {job} timed out after {state.deadline:g} s with {fetched} of {n} results, at least "
        f"{max(1, state.needed - fetched)} too few. Missing are workers {_listed(absent)}. {_trouble_on_the_way(state)}"
        f"Give it a longer timeout, or run `polarlambda doctor`.{_commonest_reason(metrics)}"
    )


def _trouble_on_the_way(state: JobState) -> str:
    """Return a sentence on the network, if that rather than the workers held the job up."""
    if not state.is_open:
        return "None was invoked, because the store had not yet accepted the job. Check the network. "
    if reason := state.outage or state.unsent_reason:
        return (
            f"Lambda could not be reached ({reason.rstrip('.')}), so the workers are not to blame. Check the network. "
        )
    if state.poll_error:
        return f"The results could not be listed: {state.poll_error}. Check the network. "
    if state.is_polling and (silence := state.deadline - state.polled_at) > 1:
        return (
            f"The store has not answered a listing for {silence:.0f} s, so they may have finished. Check the network. "
        )
    if downloading := state.count(np.isin(state.phase, (Phase.STALLED, Phase.FETCHING))):
        return f"{downloading} of them had finished, and were being downloaded. Check the network. "
    return ""


def _commonest_reason(metrics: JobMetrics) -> str:
    reasons = Counter([*metrics.state.reasons.values(), *metrics.damaged.values()]).most_common(1)
    return f" The commonest reason: {reasons[0][0]}" if reasons else ""


def _listed(blocks: list[int]) -> str:
    listed = ", ".join(map(str, blocks[:_MOST_LISTED]))
    return listed if len(blocks) <= _MOST_LISTED else f"{listed} and {len(blocks) - _MOST_LISTED} more"
