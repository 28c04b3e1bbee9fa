import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from polarlambda import InvalidInput, PolarCode, analysis

pytestmark = pytest.mark.filterwarnings("error")
UNIFORM = stats.uniform()
T = np.linspace(0, 1, 11)


@given(st.integers(1, 40), st.data())
def test_equal_workers_have_the_closed_forms(n, data):
    k = data.draw(st.integers(1, n))
    copies = np.bincount(np.arange(n) % k)
    np.testing.assert_allclose(analysis.uncoded_cdf(UNIFORM, k, T), T**k)
    np.testing.assert_allclose(analysis.repetition_cdf(UNIFORM, n, k, T), (1 - (1 - T[:, None]) ** copies).prod(axis=1))
    np.testing.assert_allclose(analysis.mds_cdf(UNIFORM, n, k, T), stats.beta(k, n + 1 - k).cdf(T))


def test_unequal_workers_match_enumeration():
    shared = [1, 4, 5]
    workers = [shared, [2, np.inf], shared, [3, 1], [2, 2, 6]]
    times, t = np.array(list(itertools.product(*workers))), np.arange(8)[:, None]
    copies = np.maximum(times[:, ::2].min(axis=1), times[:, 1::2].min(axis=1))
    for ours, finish in [
        (analysis.uncoded_cdf(workers, 5, t[:, 0]), times.max(axis=1)),
        (analysis.repetition_cdf(workers, 5, 2, t[:, 0]), copies),
        (analysis.mds_cdf(workers, 5, 3, t[:, 0]), np.sort(times)[:, 2]),
    ]:
        np.testing.assert_allclose(ours, (finish <= t).mean(axis=1), atol=1e-15)


def test_a_million_workers_stay_accurate():
    n = 2**20
    assert analysis.mds_cdf(UNIFORM, n, n, 0.5, log=True) == pytest.approx(-n * np.log(2))
    assert analysis.mds_cdf(UNIFORM, n, n // 2, 0.499) == pytest.approx(stats.binom(n, 0.499).sf(n // 2 - 1))
    assert analysis.repetition_cdf(UNIFORM, n, n // 2, 1e-30, log=True) == pytest.approx(n / 2 * np.log(2e-30))
    assert analysis.union_bound(UNIFORM, n, [n - 1], 0.5, log=True) == pytest.approx(-n * np.log(2))


def test_the_mds_time_approaches_its_normal_limit():
    def distance(n):
        limit = analysis.mds_normal_limit(stats.expon(scale=3), n, 3 * n // 4)
        shares = np.linspace(0.02, 0.98, 9)
        return np.abs(analysis.mds_cdf(stats.expon(scale=3), n, 3 * n // 4, limit.ppf(shares)) - shares).max()

    assert distance(6400) < distance(64) / 8


@pytest.mark.parametrize(("n", "k", "kernel"), [(64, 32, 2), (81, 50, 3)])
def test_the_bounds_enclose_simulated_jobs(n, k, kernel, rng):
    code, t = PolarCode(n, k, checks=0, kernel=kernel), np.linspace(0.1, 0.8, 15)
    missed = (code.finish_time(rng.random((20_000, n))) > t[:, None]).mean(axis=1)
    upper = analysis.union_bound(UNIFORM, n, code.data_positions, t, kernel=kernel)
    assert (missed <= upper + 0.005).all()
    assert upper[-1] < 2 * missed[-1] + 0.001
    assert (analysis.lower_bound(UNIFORM, n, k, t) <= 1 - analysis.mds_cdf(UNIFORM, n, k, t)).all()


def test_the_bounds_have_the_closed_forms():
    assert analysis.union_bound(UNIFORM, 4, [2, 3], 0.3) == pytest.approx(1 - (0.6 - 0.09) ** 2 + 0.7**4)
    assert analysis.lower_bound(UNIFORM, 100, 50, [0.5 * (1 - 0.2), 0.9]) == pytest.approx([0.2 - 1 / 50, 0])


@pytest.mark.parametrize("rule", ["quantile", "laplace"])
def test_best_inputs_are_those_of_the_code(rule):
    code = PolarCode(256, 128, checks=0, rule=rule, runtimes=UNIFORM)
    np.testing.assert_array_equal(analysis.best_inputs(UNIFORM, 256, 128, rule=rule), code.data_positions)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: analysis.mds_cdf(UNIFORM, 4, 5, 0.5), "k is 5"),
        (lambda: analysis.uncoded_cdf(UNIFORM, 0, 0.5), "is 0"),
        (lambda: analysis.union_bound(UNIFORM, 4, [3, 3], 0.5), "distinct inputs"),
        (lambda: analysis.union_bound(UNIFORM, 4, [4], 0.5), "from 0 to 3"),
        (lambda: analysis.union_bound(UNIFORM, 4, 2, 0.5), "best_inputs"),
        (lambda: analysis.mds_normal_limit(UNIFORM, 4, 4), "Use mds_cdf"),
        (lambda: analysis.mds_normal_limit([1.0, 2.0], 4, 2), "no density"),
        (lambda: analysis.mds_normal_limit([UNIFORM] * 4, 4, 2), "one is needed"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InvalidInput, match=message):
        call()
