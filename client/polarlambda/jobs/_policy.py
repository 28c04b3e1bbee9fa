"""What a job does next: a pure function of its state and the time."""

import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from polarlambda.jobs._state import JobState, Phase
from polarlambda.planning import HEDGING_FACTOR, HEDGING_QUANTILE, LEAST_HEDGING_DELAY, MOST_ATTEMPTS

_SHORTEST_POLL, _LONGEST_POLL = 0.02, 2.0
_KILL_CHECK_SECONDS = 2.0
_LOOK_AGAIN_SECONDS = 0.25
# AWS advises retrying the download of a small object after this long.
_STALL_SECONDS = 2.0
_GATHER_PER_TASK, _LONGEST_GATHER = 0.0002, 0.01


@dataclass(frozen=True, kw_only=True)
class Decision:
    """What the loop must do now. `invoke` and `fetch` list tasks."""

    end: Literal["decode", "fail", "timeout"] | None = None
    invoke: list[int] = field(default_factory=list)
    fetch: list[int] = field(default_factory=list)
    test_selection: list[int] = field(default_factory=list)
    """The panels in which to test whether the results in hand and on their way decode."""
    test_survivors: list[int] = field(default_factory=list)
    """The panels in which to test whether the tasks that have not failed for good could still decode."""
    replace_stalled: bool = False
    poll: bool = False
    check_kills: bool = False
    """Whether to read Lambda's records of tasks that it ended, as for lack of time or memory."""
    wake_at: float = math.inf
    """When to decide again if nothing happens before."""
    gather_seconds: float = 0.0
    """How long to let events pile up. Deciding on each of hundreds would slow the threads that send them."""


def decide(state: JobState, now: float) -> Decision:
    """Return what the loop must do next."""
    is_chosen = state.decodes.all()
    is_in_hand = is_chosen and (state.phase[state.chosen] == Phase.FETCHED).all()
    if is_in_hand and not state.awaits_client:
        return Decision(end="decode")
    if state.hopeless_panel is not None:
        return Decision(end="fail")
    if now >= state.deadline:
        return Decision(end="timeout")
    if is_in_hand or not state.may_start.any():
        return Decision(wake_at=state.deadline)
    if is_chosen:
        stalled_at = _stalled_at(state)
        return Decision(replace_stalled=now >= stalled_at, wake_at=min(stalled_at, state.deadline))
    if (unstarted := (state.attempts == 0) & state.may_start[state.panel]).any():
        return Decision(invoke=state.order[unstarted[state.order]].tolist(), wake_at=now)

    fetch, needed = _next_downloads(state), state.needed
    lacking = np.where(state.decodes, 0, needed - state.count(state.selected) - state.count(fetch))
    if panels := np.flatnonzero(~state.decodes & (lacking <= 0)).tolist():
        return Decision(fetch=fetch.tolist(), test_selection=panels, wake_at=now)
    if panels := np.flatnonzero(~state.decodes & (state.deaths != state.deaths_weighed)).tolist():
        return Decision(fetch=fetch.tolist(), test_survivors=panels, wake_at=now)

    invoke, next_overdue = _retries(state, needed, now)
    next_poll = math.inf if state.is_polling or not state.polls else state.polled_at + _poll_interval(state, needed)
    next_check = math.inf if state.is_checking_kills or not state.polls else _next_kill_check(state)
    return Decision(
        invoke=invoke,
        fetch=fetch.tolist(),
        poll=now >= next_poll,
        check_kills=now >= next_check,
        wake_at=min(moment for moment in (state.deadline, next_overdue, next_poll, next_check) if moment > now),
        gather_seconds=min(_LONGEST_GATHER, lacking.sum() / state.sizes.max() * _GATHER_PER_TASK),
    )


def _next_downloads(state: JobState) -> np.ndarray:
    """Return the earliest results that wait in the store, as many as are still wanted."""
    # A listing is sorted by task, and neighbours decode worst; the order of invocation is shuffled.
    waiting = state.order[state.phase[state.order] == Phase.ARRIVED]
    waiting = waiting[np.argsort(state.arrived_at[waiting], kind="stable")]
    lacking, fetch = np.where(state.decodes, 0, state.wanted - state.count(state.selected)).tolist(), []
    for task, panel, size in zip(
        waiting.tolist(), state.panel[waiting].tolist(), state.sizes[waiting].tolist(), strict=True
    ):
        if lacking[panel] > 0:
            lacking[panel] -= size
            fetch.append(task)
    return np.array(fetch, np.intp)


def _stalled_at(state: JobState) -> float:
    """Return when the downloads still under way count as stalled, judged by those that ended."""
    if not (state.phase == Phase.FETCHED).any():
        return math.inf
    latest = max(state.last_fetched_at, state.fetch_began[state.phase == Phase.FETCHING].max())
    return latest + max(_STALL_SECONDS, state.longest_fetch)


def _retries(state: JobState, needed: np.ndarray, now: float) -> tuple[list[int], float]:
    """Return the tasks to invoke again, which are none while those on time suffice, and when that may change."""
    overdue_at = _overdue_times(state)
    given_up = (overdue_at <= _seen_until(state, now)) | (state.phase == Phase.LOST)
    hopeful = state.count(~given_up & (state.phase != Phase.DEAD))
    again = given_up & (state.attempts < MOST_ATTEMPTS) & ((hopeful < needed) & ~state.decodes)[state.panel]
    next_change = now + _LOOK_AGAIN_SECONDS if state.outage else overdue_at[overdue_at > now].min(initial=math.inf)
    return state.order[again[state.order]].tolist(), float(next_change)


def _seen_until(state: JobState, now: float) -> float:
    """Return the time up to which the client would have seen a result. Only that time makes a task overdue."""
    if state.outage:
        return -math.inf
    return state.watched_until if state.is_polling or state.poll_error else now


def _overdue_times(state: JobState) -> np.ndarray:
    """Return when each task counts as a straggler."""
    n = len(state.phase)
    returned = np.flatnonzero(state.phase >= Phase.ARRIVED)
    are_few = 2 * state.sizes[returned].sum() < np.minimum(state.blocks, state.fewest).sum()
    if len(returned) == 0 or (are_few and state.reports_losses):
        # With nothing to judge by, a slow operation looks the same as a lost one.
        return np.full(n, math.inf)
    latencies = np.nan_to_num(state.arrived_at[returned] - state.sent_at[returned, state.arrived_attempt[returned]])
    rank = math.ceil(HEDGING_QUANTILE * len(returned)) - 1
    delay = max(
        LEAST_HEDGING_DELAY + HEDGING_FACTOR * state.reload_seconds,
        HEDGING_FACTOR * np.partition(latencies, rank)[rank],
    )
    if are_few:
        # The first few results say little about the rest.
        delay *= 2
    # While results keep coming, as under a small quota, the others are queued rather than lost.
    quiet_at = max(state.arrived_at[returned].max(), state.outage_ended_at) + LEAST_HEDGING_DELAY / 2
    overdue_at = np.maximum(state.sent_at[np.arange(n), state.attempts - 1] + delay, quiet_at)
    return np.where(state.phase == Phase.RUNNING, overdue_at, math.inf)


def _poll_interval(state: JobState, needed: np.ndarray) -> float:
    """Return the pause between polls. A LIST costs as much as a PUT, so it is short only when the end is near."""
    elapsed = state.polled_at
    idle = min(max(0.1, len(state.phase) / 1500, elapsed / 100), _LONGEST_POLL)
    returned = state.phase >= Phase.ARRIVED
    recent = state.sizes[returned & (state.arrived_at > elapsed - 2 * idle)].sum()
    half_of_the_rest = idle * np.maximum(0, needed - state.count(returned)).sum() / recent if recent else math.inf
    return max(_SHORTEST_POLL, min(idle, elapsed / 2, max(half_of_the_rest, idle / 5)))


def _next_kill_check(state: JobState) -> float:
    if state.kills_checked_at is None:
        return _KILL_CHECK_SECONDS / 2
    return state.kills_checked_at + max(_KILL_CHECK_SECONDS, state.kills_checked_at / 20)
