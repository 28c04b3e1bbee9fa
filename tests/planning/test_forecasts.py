import json
import math

import numpy as np
import pytest
from scipy import stats

from polarlambda import InvalidInput, PolarCode, Prices, RepetitionCode, Uncoded, plan


def option(result, strategy):
    return next(each for each in result.alternatives if each.strategy == strategy)


def exponential_wait(n, k):
    """The mean of the k-th of n times that are 1 plus a unit exponential."""
    return 1 + sum(1 / i for i in range(n - k + 1, n + 1))


@pytest.mark.parametrize(("k", "limit"), [(1, 5), (10, 30), (400, 512)])
def test_the_choice_matches_the_closed_form(k, limit):
    result = plan(stats.expon(loc=1), k, max_workers=limit)
    fewest = next(n for n in range(k, limit + 1) if exponential_wait(n, k) <= 1.02 * exponential_wait(limit, k))
    assert (type(result.code), result.code.n, result.code.k) == (PolarCode, fewest, k)
    assert result.mean_seconds == pytest.approx(exponential_wait(fewest, k), rel=1e-3)
    uncoded = option(result, "uncoded")
    assert uncoded.mean_seconds == pytest.approx(exponential_wait(k, k), rel=1e-3)
    assert uncoded.p99_seconds == pytest.approx(1 - math.log(1 - 0.99 ** (1 / k)), rel=5e-3)
    assert max(each.workers for each in result.alternatives) == limit


@pytest.mark.parametrize(
    ("runtime", "k", "trials"),
    [(stats.expon(loc=0.2), 8, 400), (stats.pareto(1.5), 100, 60), (stats.lognorm(1), 1000, 15)],
)
def test_the_forecast_is_within_five_percent_of_simulating_the_code(rng, runtime, k, trials):
    result = plan(runtime, k)
    waits = result.code.finish_time(runtime.rvs((trials, result.code.n), random_state=rng))
    assert result.mean_seconds == pytest.approx(waits.mean(), rel=0.05)


def test_repetition_matches_its_code(rng):
    times = rng.lognormal(size=500)
    waits = RepetitionCode(50, 20).finish_time(rng.choice(times, (20_000, 50)))
    forecast = option(plan(times, 20, max_workers=50), "repetition")
    assert forecast.mean_seconds == pytest.approx(waits.mean(), rel=0.02)


@pytest.mark.parametrize(("name", "share", "factor"), [("backups-cubed", 0.5, 3), ("backups-spark", 0.75, 1.5)])
def test_backups_match_a_plain_simulation(rng, name, share, factor):
    runtime, k = stats.lognorm(1), 41
    first, second = runtime.rvs((2, 10_000, k), random_state=rng)
    start = np.maximum(np.sort(first)[:, math.ceil(share * k) - 1], factor * np.median(first, axis=1))
    waits = np.minimum(first, start[:, None] + second).max(axis=1)
    forecast = option(plan(runtime, k), name)
    assert forecast.mean_seconds == pytest.approx(waits.mean(), rel=0.02)
    assert forecast.p99_seconds == pytest.approx(np.quantile(waits, 0.99), rel=0.05)


@pytest.mark.parametrize("runtimes", [stats.uniform(10, 0.1), [3.0], [0, 0]])
def test_steady_workers_need_no_code(runtimes):
    result = plan(runtimes, 100)
    assert isinstance(result.code, Uncoded) and result.code.k == 100
    assert "does not pay" in str(result)


@pytest.mark.parametrize(("seconds", "overdue"), [(1, 4), (10, 30)])
def test_a_lost_task_waits_to_be_invoked_again(seconds, overdue):
    result = plan([seconds] * 9 + [np.inf], 20)
    rounds = sum(1 - (1 - 0.1**losses) ** 20 for losses in range(1, 20))
    assert option(result, "uncoded").mean_seconds == pytest.approx(seconds + overdue * rounds)
    assert stats.binom.cdf(19, result.code.n, 0.9) < 0.01
    assert f"after {overdue} s" in str(result)
    json.dumps(result.to_dict(), allow_nan=False)


def test_the_risk_of_running_out_of_attempts_is_stated():
    risk = 1 - (1 - 0.5**4) ** 10
    assert f"{risk:.1%} of jobs would fail" in str(plan([1, np.inf], 10, max_workers=10))


def test_dollars_follow_the_prices():
    prices = Prices(gb_second_arm64=1, invocation=0.5, s3_write=0, s3_read=0, log_gb=0)
    result = plan([2.0], 10, prices=prices)
    assert result.dollars == pytest.approx(10 * (2 * 1769 / 1024 + 0.5))
    assert option(result, "repetition").dollars == pytest.approx(2 * result.dollars)


@pytest.mark.parametrize(
    ("runtimes", "k", "options", "message"),
    [
        ([1], 0, {}, "k, the number of blocks, is 0"),
        ([1], 2.5, {}, "is 2.5"),
        ([1], 8, {"max_workers": 7}, "max_workers is 7"),
        ([1], 8, {"prices": {}}, "Prices"),
        ([], 8, {}, "not empty"),
        ([1, np.nan], 8, {}, "is nan"),
        ([1, -1], 8, {}, "is -1"),
        ([np.inf], 8, {}, "no task ever returned"),
        ([1] + [np.inf] * 19, 8, {}, "95.0% of the tasks"),
        (None, 8, {}, "is None"),
        ("absent.csv", 8, {}, "no file"),
    ],
)
def test_refusals(runtimes, k, options, message):
    with pytest.raises(InvalidInput, match=message):
        plan(runtimes, k, **options)
