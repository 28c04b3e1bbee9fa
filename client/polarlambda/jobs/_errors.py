"""The errors of a job that ends without an answer."""

from collections import Counter

import numpy as np

from polarlambda.jobs._metrics import JobMetrics
from polarlambda.jobs._state import JobState, Phase
from polarlambda_core import JobFailed, JobTimeout

_MOST_LISTED = 20


def failure_error(metrics: JobMetrics) -> JobFailed:
    """Return the error of a job that has lost more results than its code covers."""
    panel, code = metrics.state.hopeless_panel or 0, metrics.code
    dead = metrics.lost_blocks(metrics.state.phase == Phase.DEAD, panel)
    return JobFailed(
        f"Job {metrics.job} cannot finish: {len(dead)} of {code.n} workers failed{_in_panel(metrics, panel)} "
        f"({_listed(dead)}), more than {code!r} covers.{_commonest_reason(metrics)}"
    )


def timeout_error(metrics: JobMetrics) -> JobTimeout:
    """Return the error of a job that has reached its deadline."""
    job, state, n = metrics.job, metrics.state, metrics.code.n
    panel = int(np.argmax(state.needed - state.count(state.phase == Phase.FETCHED)))
    absent = metrics.lost_blocks(state.phase != Phase.FETCHED, panel)
    fetched = n - len(absent)
    return JobTimeout(
        f"Job {job} timed out after {state.deadline:g} s with {fetched} of {n} results{_in_panel(metrics, panel)}, "
        f"at least {max(1, state.needed[panel] - fetched)} too few. Missing are workers {_listed(absent)}. "
        f"{_trouble_on_the_way(state)}Give it a longer timeout, or run `polarlambda doctor`."
        f"{_commonest_reason(metrics)}"
    )


def _in_panel(metrics: JobMetrics, panel: int) -> str:
    return f" in panel {panel} of {metrics.state.panels}" if metrics.state.panels > 1 else ""


def _trouble_on_the_way(state: JobState) -> str:
    """Return a sentence on the network, if that rather than the workers held the job up."""
    if not state.may_start.all():
        which = "Some were not" if state.may_start.any() else "None was"
        return f"{which} invoked, because the store had not yet accepted the job. Check the network. "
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
    if downloading := state.count(np.isin(state.phase, (Phase.STALLED, Phase.FETCHING))).sum():
        return f"{downloading} of them had finished, and were being downloaded. Check the network. "
    return ""


def _commonest_reason(metrics: JobMetrics) -> str:
    damage = [reason for panel in metrics.damaged for reason in panel.values()]
    reasons = Counter([*metrics.state.reasons.values(), *damage]).most_common(1)
    return f" The commonest reason: {reasons[0][0]}" if reasons else ""


def _listed(blocks: list[int]) -> str:
    listed = ", ".join(map(str, blocks[:_MOST_LISTED]))
    return listed if len(blocks) <= _MOST_LISTED else f"{listed} and {len(blocks) - _MOST_LISTED} more"
