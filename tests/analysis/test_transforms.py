import itertools

import numpy as np
import pytest
from scipy import integrate, special, stats

from polarlambda import InvalidInput, analysis

pytestmark = pytest.mark.filterwarnings("error")


def exponential_extremes(n, s):
    """E exp(sT) for the slowest and the fastest of n unit exponentials, whose gaps are exponential too."""
    rates = np.arange(1, n + 1)
    return [np.prod(rates / (rates - s)), n / (n - s)]


@pytest.mark.parametrize("lam", [-300, -2, 0, 0.5, 0.9])
def test_laplace_transform_of_exponential_extremes(lam):
    ours = analysis.laplace_transform(stats.expon(), 16, lam)
    np.testing.assert_allclose(ours[[0, -1]], exponential_extremes(16, lam), rtol=1e-7)


@pytest.mark.parametrize("lam", [-50, 3, 400])
def test_laplace_transform_of_uniform_extremes(lam):
    ours = analysis.laplace_transform(stats.uniform(), 27, lam, kernel=3)
    np.testing.assert_allclose(ours[[0, -1]], special.hyp1f1([27, 1], 28, lam), rtol=1e-7)


def test_log_laplace_transform_does_not_overflow():
    lam = 1e5
    assert analysis.laplace_transform(stats.uniform(), 1, lam, log=True) == pytest.approx([lam - np.log(lam)], abs=1e-6)


@pytest.mark.parametrize(
    ("model", "lam", "expected"),
    [
        (stats.norm(10, 2), 1.5, np.exp(15 + 4.5)),
        (stats.poisson(3), 1.0, np.exp(3 * (np.e - 1))),
        (stats.gamma(0.5), 0.5, 2**0.5),
        (stats.triang(0.3), 2.0, 2 * (0.7 - np.exp(0.6) + 0.3 * np.exp(2)) / (0.3 * 0.7 * 4)),
    ],
)
def test_laplace_transform_is_a_martingale(model, lam, expected):
    assert analysis.laplace_transform(model, 32, lam).mean() == pytest.approx(expected, rel=1e-6)


def test_moments_are_infinite_from_the_tail_rate_on():
    # Each minimum doubles the tail rate, and a maximum keeps it.
    rates = np.array([2 ** bin(index).count("1") for index in range(16)])
    np.testing.assert_array_equal(np.isinf(analysis.laplace_transform(stats.expon(), 16, 4)), rates <= 4)
    for heavy in (stats.lognorm(0.5), stats.pareto(3), stats.weibull_min(0.8), [1, np.inf]):
        assert np.isinf(analysis.laplace_transform(heavy, 4, 0.01)).all()


def test_transforms_of_observed_times_match_enumeration():
    workers = [[1, 2, 2], [0.5, 3], [2, 7], [1, 2, 3]]
    times, s = analysis.virtual_times(list(itertools.product(*workers))), np.array([-2.0, 0.0, 1.5])
    exponents = s[:, None, None] * times
    np.testing.assert_allclose(analysis.laplace_transform(workers, 4, s), np.exp(exponents).mean(axis=1))
    np.testing.assert_allclose(analysis.characteristic_function(workers, 4, s), np.exp(1j * exponents).mean(axis=1))


def test_a_lost_task_adds_nothing_to_a_falling_exponential():
    assert analysis.laplace_transform([2, np.inf], 2, -1) == pytest.approx(np.exp(-2) * np.array([0.25, 0.75]))


@pytest.mark.parametrize("v", [-3, 0, 0.5, 40, 1e4])
def test_characteristic_function_of_exponential_extremes(v):
    ours = analysis.characteristic_function(stats.expon(), 8, v)
    np.testing.assert_allclose(ours[[0, -1]], exponential_extremes(8, 1j * v), atol=1e-9)


def test_characteristic_function_with_a_heavy_tail():
    model = stats.pareto(1.5)
    real, imaginary = (integrate.quad(model.pdf, 1, np.inf, weight=kind, wvar=2)[0] for kind in ("cos", "sin"))
    assert analysis.characteristic_function(model, 8, 2).mean() == pytest.approx(real + 1j * imaginary, abs=1e-6)


def test_bad_input_is_named():
    with pytest.raises(InvalidInput, match=r"50\.0% of the times"):
        analysis.characteristic_function([1, np.inf], 2, 1)
    with pytest.raises(InvalidInput, match="power-law tail"):
        analysis.laplace_transform(stats.yulesimon(2), 2, -1)
    with pytest.raises(InvalidInput, match="lam holds inf"):
        analysis.laplace_transform([1, 2], 2, np.inf)
