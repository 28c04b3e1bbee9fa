import itertools
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from polarlambda import InvalidInput
from polarlambda.codes import polarize, rank_inputs
from polarlambda.codes._polarization import digit_reversal, virtual_times
from polarlambda.codes._ranking import RULES, laplace_slack
from polarlambda.runtimes import as_runtime, as_worker_runtimes

pytestmark = pytest.mark.filterwarnings("error")
SHAPES = [(1, 2), (2, 2), (16, 2), (3, 3), (27, 3)]


def plain_network(times, kernel):
    if len(times) == 1:
        return list(times)
    groups = [sorted(times[i : i + kernel], reverse=True) for i in range(0, len(times), kernel)]
    return [t for child in zip(*groups, strict=True) for t in plain_network(child, kernel)]


def exact_cdfs(shares):
    if len(shares) == 1:
        return list(shares)
    pairs = list(zip(shares[::2], shares[1::2], strict=True))
    return exact_cdfs([a * b for a, b in pairs]) + exact_cdfs([a + b - a * b for a, b in pairs])


def best(n, k, **options):
    return sorted(rank_inputs(n, 2, np.arange(n), k, **options)[:k])


@given(st.sampled_from(SHAPES), st.data())
def test_network_matches_a_plain_recursion(shape, data):
    size, kernel = shape
    times = data.draw(st.lists(st.floats(min_value=0), min_size=size, max_size=size))
    assert virtual_times(times, kernel).tolist() == plain_network(times, kernel)


def test_network_takes_batches_larger_than_a_tile(rng):
    times = rng.random((3, 1500, 8))
    before = times.copy()
    np.testing.assert_array_equal(virtual_times(times), np.apply_along_axis(plain_network, -1, times, 2))
    np.testing.assert_array_equal(times, before)


def test_digit_reversal():
    assert digit_reversal(8, 2).tolist() == [int(f"{i:03b}"[::-1], 2) for i in range(8)]
    assert digit_reversal(9, 3).tolist() == [3 * (i % 3) + i // 3 for i in range(9)]


@pytest.mark.parametrize(("size", "kernel"), [(8, 2), (9, 3)])
def test_polarize_matches_enumeration_with_certain_workers(size, kernel, rng):
    shares = np.concatenate([[0.0, 1.0], rng.random(size - 2)])
    late = np.array(list(itertools.product([0, 1], repeat=size)))
    expected = np.where(late, 1 - shares, shares).prod(axis=1) @ [plain_network(list(row), kernel) for row in late]
    with np.errstate(divide="ignore"):
        logs = np.log(shares), np.log1p(-shares)
    np.testing.assert_allclose(np.exp(polarize(*logs, kernel)), [1 - expected, expected], atol=1e-14)


@pytest.mark.parametrize(("n", "k"), [(8, 4), (64, 40), (512, 256)])
def test_quantile_rule_matches_exact_arithmetic(n, k):
    cdfs = exact_cdfs([Fraction(k, n)] * n)
    assert best(n, k) == sorted(sorted(range(n), key=cdfs.__getitem__)[-k:])


def test_unequal_workers_are_ranked_where_the_mean_cdf_is_the_rate(rng):
    scales = 4 + rng.integers(0, 30, 32)
    moment = Fraction(1, 8) * 32 / sum(Fraction(1, int(scale)) for scale in scales)
    assert moment < scales.min()
    cdfs = exact_cdfs([moment / int(scale) for scale in scales])
    ranking = rank_inputs(32, 2, np.arange(32), 4, runtimes=[stats.uniform(0, scale) for scale in scales])
    assert ranking.tolist() == sorted(range(32), key=cdfs.__getitem__, reverse=True)


def test_laplace_rule_matches_moments_by_enumeration():
    seconds, n, k = np.array([1.0, 2.0, 7.0]), 8, 4
    rate = np.log(k) / laplace_slack(as_worker_runtimes(seconds, n))
    moments = np.exp(rate * virtual_times(list(itertools.product(seconds, repeat=n)))).mean(axis=0)
    ranking = rank_inputs(n, 2, np.arange(n), k, rule="laplace", runtimes=seconds)
    assert ranking.tolist() == np.argsort(moments).tolist()


def test_laplace_rule_differs_from_the_quantile_rule_but_not_with_the_unit():
    in_seconds = best(256, 128, rule="laplace", runtimes=stats.uniform(1, 2))
    assert in_seconds == best(256, 128, rule="laplace", runtimes=stats.uniform(1000, 2000))
    assert in_seconds == best(256, 128, rule="laplace")
    assert in_seconds != best(256, 128)


@pytest.mark.parametrize(
    "runtimes",
    [
        stats.lognorm(1),
        stats.pareto(2),
        stats.yulesimon(2),
        [3.0, 3.0],
        [1.0, 2.0, np.inf, np.inf, np.inf],
        [[5.0] for _ in range(64)],
    ],
)
@pytest.mark.parametrize("rule", RULES)
def test_infinite_moments_and_tied_times_leave_the_quantile_order(rule, runtimes):
    assert best(64, 40, rule=rule, runtimes=runtimes) == best(64, 40)


@given(st.sampled_from([(16, 2), (27, 3)]), st.sampled_from(RULES), st.data())
def test_hopeless_inputs_rank_last(shape, rule, data):
    size, kernel = shape
    slots = np.array(data.draw(st.lists(st.integers(0, size - 1), min_size=1, unique=True)))
    k = data.draw(st.integers(1, len(slots)))
    runtimes = data.draw(st.sampled_from([None, [[1.0 + w, np.inf] for w in range(len(slots))]]))
    times = [0 if position in slots else np.inf for position in range(size)]
    ranking = rank_inputs(size, kernel, slots, k, rule=rule, runtimes=runtimes)
    assert sorted(ranking) == list(range(size))
    assert np.array(plain_network(times, kernel))[ranking].tolist() == sorted(times)


@pytest.mark.parametrize(
    "model", [stats.gamma(2), stats.poisson(3), stats.rv_discrete(values=([1.5, 4], [0.3, 0.7])), [1, 2, 2, np.inf]]
)
def test_samples_follow_the_cdf(model, rng):
    runtime = as_runtime(model)
    assert np.mean(runtime.sample(rng, 20_000) <= 2.5) == pytest.approx(runtime.cdf(2.5), abs=0.015)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs SciPy's newer random variables")
def test_newer_random_variables():
    t = [0.5, 2.0, 3.7]
    np.testing.assert_allclose(as_runtime(stats.Normal(mu=3, sigma=1)).cdf(t), stats.norm(3).cdf(t))
    np.testing.assert_allclose(as_runtime(stats.Binomial(n=9, p=0.3)).cdf(t), stats.binom(9, 0.3).cdf(t))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rule": "best"}, "rule is 'best'"),
        ({"runtimes": stats.expon}, "family expon"),
        ({"runtimes": stats.expon(scale=-1)}, "median nan"),
        ({"runtimes": stats.expon(scale=[1, 2])}, r"shape \(2,\)"),
        ({"runtimes": [stats.expon()] * 3}, "3 workers but n is 4"),
        ({"runtimes": [stats.expon()] * 3 + [2.0]}, r"runtimes\[3\] is 2.0"),
        ({"runtimes": [1.0, -2.0]}, r"runtimes\[1\] is -2.0"),
        ({"runtimes": [np.nan]}, r"runtimes\[0\] is nan"),
        ({"runtimes": [np.inf]}, "no task ever returned"),
        ({"runtimes": []}, "not empty"),
        ({"runtimes": np.ones((2, 4))}, r"shape \(2, 4\)"),
        ({"runtimes": "expon"}, "is 'expon'"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InvalidInput, match=message):
        best(4, 2, **options)
