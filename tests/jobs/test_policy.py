"""The policy is handed the time, so these scripts never sleep."""

import numpy as np
import pytest

from polarlambda.jobs._policy import decide
from polarlambda.jobs._state import JobState, Phase


def dispatched(n=16, k=12, order=None):
    state = JobState(np.arange(n) if order is None else np.array(order), k, deadline=900.0)
    state.may_start[:] = True
    invoke(state, decide(state, 0.0).invoke, 0.0)
    return state


def invoke(state, workers, now):
    for worker in workers:
        state.sent(worker, state.invoking(worker), now)


def fetched(state, workers, now):
    for worker in workers:
        state.arrived(worker, 0, now)
        state.phase[worker] = Phase.FETCHED


def test_nothing_is_invoked_before_the_job_is_open():
    assert decide(JobState(np.arange(4), 2, 9.0), 0.0).invoke == []


def test_no_decoding_is_tried_before_k_and_no_more_than_k_are_fetched():
    state = dispatched(order=range(15, -1, -1))
    for worker in range(11):
        state.arrived(worker, 0, 1.0)
    assert not decide(state, 1.0).test_selection
    for worker in range(11, 16):
        state.arrived(worker, 0, 2.0)
    decision = decide(state, 2.0)
    assert (decision.fetch, decision.test_selection) == ([*range(10, -1, -1), 15], [0])


def test_a_shortfall_fetches_what_is_missing_and_is_not_tested_twice():
    state = dispatched()
    fetched(state, range(12), 1.0)
    state.fell_short(2)
    assert not decide(state, 1.0).test_selection
    for worker in range(12, 16):
        state.arrived(worker, 0, 2.0)
    assert decide(state, 2.0).fetch == [12, 13]


def test_known_losses_within_reach_are_not_invoked_again():
    state = dispatched()
    for worker in range(4):
        state.failed(worker, 0, "crashed", permanent=False)
    assert decide(state, 500.0).invoke == []
    state.failed(4, 0, "crashed", permanent=False)
    assert decide(state, 500.0).invoke == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(("latency", "overdue"), [(0.5, 4.0), (10.0, 30.0)])
def test_overdue_tasks_run_again_a_bounded_number_of_times(latency, overdue):
    state, lost = dispatched(), list(range(9, 16))
    fetched(state, range(9), latency)
    for now in overdue * np.arange(1, 4):
        assert decide(state, now - 0.01).invoke == []
        assert decide(state, now).invoke == lost
        invoke(state, lost, now)
    assert decide(state, 899.0).invoke == []
    assert decide(state, 900.0).end == "timeout"


def test_a_queue_that_keeps_moving_is_left_alone():
    state = dispatched(64, 56)
    for worker in range(55):
        fetched(state, [worker], 0.5 + worker)
        assert decide(state, 1.4 + worker).invoke == []


def test_deaths_are_weighed_once_each():
    state = dispatched()
    state.failed(3, 0, "raised", permanent=True)
    assert decide(state, 1.0).test_survivors
    state.deaths_weighed[0] = 1
    assert not decide(state, 1.0).test_survivors


def polls_until_k_are_seen(finish, k):
    state, now, polls = dispatched(len(finish), k), 0.0, 0
    while True:
        decision = decide(state, now)
        if decision.test_selection:
            return polls, now
        polls += decision.poll + decision.check_kills
        if decision.check_kills:
            state.kills_checked_at = now
        if decision.poll:
            state.polled_at = now
            for worker in np.flatnonzero(finish <= now):
                state.arrived(worker, 0, now)
        if not (decision.poll or decision.check_kills):
            now = decision.wake_at


@pytest.mark.parametrize("spread", [0.0, 0.5, 2.0])
def test_polling_is_cheap_for_long_jobs_and_prompt_for_small_ones(spread, rng):
    assert polls_until_k_are_seen(10 + spread * rng.standard_normal(512), 448)[0] <= 65
    finish = 5 + spread * rng.random(64)
    assert polls_until_k_are_seen(finish, 56)[1] - np.sort(finish)[55] <= 0.1


@pytest.mark.parametrize("blindness", [{"outage": "no route"}, {"is_polling": True}, {"poll_error": "reset"}])
def test_nothing_is_overdue_while_we_cannot_see(blindness):
    state = dispatched()
    fetched(state, range(9), 0.5)
    assert decide(state, 60.0).invoke == list(range(9, 16))
    vars(state).update(blindness)
    assert decide(state, 60.0).invoke == []


def test_after_an_outage_replies_get_a_moment_to_come():
    state = dispatched()
    fetched(state, range(9), 0.5)
    state.outage_ended_at = 60.0
    assert (decide(state, 61.0).invoke, decide(state, 62.0).invoke) == ([], list(range(9, 16)))


def test_an_early_bird_does_not_make_open_connections_overdue():
    state = dispatched()
    state.polls, state.reports_losses = False, True
    fetched(state, range(5), 0.1)
    decision = decide(state, 800.0)
    assert (decision.invoke, decision.poll, decision.check_kills, decision.wake_at) == ([], False, False, 900.0)


def test_evicted_workers_get_the_time_to_reload():
    state = dispatched()
    state.reload_seconds = 6.0
    fetched(state, range(9), 0.05)
    assert (decide(state, 21.0).invoke, decide(state, 22.0).invoke) == ([], list(range(9, 16)))
