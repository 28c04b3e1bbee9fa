import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from polarlambda import InvalidInput, analysis

pytestmark = pytest.mark.filterwarnings("error")
UNIFORM = stats.uniform()
UNEQUAL = [stats.gamma(2, scale=0.5 + w / 4) for w in range(9)]


def test_four_uniform_workers_have_the_closed_forms():
    t = np.linspace(0, 1, 21)
    cdfs = [t**4, 2 * t**2 - t**4, (2 * t - t**2) ** 2, 1 - (1 - t) ** 4]
    densities = [4 * t**3, 4 * t * (1 - t) * (1 + t), 4 * t * (1 - t) * (2 - t), 4 * (1 - t) ** 3]
    np.testing.assert_allclose(analysis.polarized_cdf(UNIFORM, 4, t).T, cdfs, atol=1e-14)
    np.testing.assert_allclose(1 - analysis.polarized_sf(UNIFORM, 4, t).T, cdfs, atol=1e-14)
    np.testing.assert_allclose(analysis.polarized_pdf(UNIFORM, 4, t).T, densities, atol=1e-14)


def test_one_ternary_kernel_gives_the_order_statistics():
    t, order = np.linspace(0, 1, 9), stats.beta([3, 2, 1], [1, 2, 3])
    np.testing.assert_allclose(analysis.polarized_pdf(UNIFORM, 3, t, kernel=3), order.pdf(t[:, None]), atol=1e-14)


@given(st.floats(0.01, 8), st.sampled_from([2, 3]), st.integers(0, 4))
def test_children_average_to_their_parent(t, kernel, level):
    for function in (analysis.polarized_cdf, analysis.polarized_pdf):
        parents, children = (function(UNEQUAL[0], kernel**j, t, kernel=kernel) for j in (level, level + 1))
        np.testing.assert_allclose(children.reshape(-1, kernel).mean(axis=1), parents, rtol=1e-10, atol=1e-300)


@pytest.mark.parametrize(("n", "kernel"), [(8, 2), (9, 3)])
def test_unequal_workers_match_simulation_and_their_densities_integrate(n, kernel, rng):
    workers, t = UNEQUAL[:n], np.linspace(0, 3, 601)
    times = np.column_stack([worker.rvs(20_000, random_state=rng) for worker in workers])
    cdf = analysis.polarized_cdf(workers, n, 3.0, kernel=kernel)
    np.testing.assert_allclose(cdf, (analysis.virtual_times(times, kernel=kernel) <= 3).mean(axis=0), atol=0.015)
    assert cdf.sum() == pytest.approx(sum(worker.cdf(3) for worker in workers))
    densities = analysis.polarized_pdf(workers, n, t, kernel=kernel)
    np.testing.assert_allclose(integrate.simpson(densities, x=t, axis=0), cdf, atol=1e-6)


def test_a_million_workers_keep_both_tails():
    n, t = 2**20, 0.3
    cdf, sf = (function(UNIFORM, n, t, log=True) for function in (analysis.polarized_cdf, analysis.polarized_sf))
    assert np.isfinite([cdf, sf]).all()
    # The second input is the minimum of two maxima over n / 2.
    np.testing.assert_allclose(cdf[:2], [n * np.log(t), np.log(2) + n / 2 * np.log(t)], rtol=1e-12)
    np.testing.assert_allclose(sf[-2:], [np.log(2) + n / 2 * np.log1p(-t), n * np.log1p(-t)], rtol=1e-12)
    assert np.exp(cdf).mean() == pytest.approx(t, rel=1e-12)


def test_a_probability_near_one_keeps_its_distance_from_one():
    assert analysis.polarized_cdf(stats.expon(), 4, 50, log=True)[-1] == pytest.approx(-np.exp(-200), rel=1e-12, abs=0)


def test_lost_tasks_are_late_for_ever():
    np.testing.assert_allclose(analysis.polarized_sf([1, 2, 3, np.inf], 2, np.inf), [7 / 16, 1 / 16])


def test_a_pole_in_the_density_gives_no_nan():
    assert not np.isnan(analysis.polarized_pdf(stats.gamma(0.5), 4, [0, 1, np.inf])).any()


def test_joint_density_has_the_closed_form_and_the_polarized_marginals():
    assert analysis.joint_density(UNIFORM, 4, 0.2, 0.7) == pytest.approx([8 * 0.2 * 0.7, 8 * 0.8 * 0.3])
    assert not analysis.joint_density(UNIFORM, 4, 0.7, 0.2).any()
    u = np.linspace(0, 2, 401)
    slower = integrate.simpson(analysis.joint_density(UNEQUAL[:8], 8, u, 2.0), x=u, axis=0)
    np.testing.assert_allclose(slower, analysis.polarized_pdf(UNEQUAL[:8], 8, 2.0)[::2], rtol=1e-6)


def test_joint_mass_matches_enumeration():
    workers = [[1, 2, 2], [1, 3, np.inf], [2, 3], [1, 2, 3]]
    values = np.array([1, 1.5, 2, 3, np.inf])
    times = analysis.virtual_times(list(itertools.product(*workers)))
    expected = [[((times[:, 1::2] == u) & (times[:, ::2] == v)).mean(axis=0) for v in values] for u in values]
    np.testing.assert_allclose(analysis.joint_mass(workers, 4, values[:, None], values), expected, atol=1e-15)


def test_joint_mass_follows_the_matrix_recursion():
    model, values = stats.binom(5, 0.4), np.arange(6)
    marginal = model.pmf(values)
    for axis in (0, 1, 1):  # The minimum, then the maximum twice: pair 0b100 of 16 workers.
        outer = np.outer(marginal, marginal)
        marginal = np.tril(2 * outer - np.diag(np.diag(outer))).sum(axis=axis)
    outer = np.outer(marginal, marginal)
    ours = analysis.joint_mass(model, 16, values, values[:, None])[..., 0b100]
    np.testing.assert_allclose(ours, np.tril(2 * outer - np.diag(np.diag(outer))), atol=1e-15)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: analysis.polarized_cdf(UNIFORM, 6, 0.5), "power of 2 workers, but got 6. Use 8"),
        (lambda: analysis.polarized_cdf(UNIFORM, 4.0, 0.5), "is 4.0"),
        (lambda: analysis.polarized_cdf(UNIFORM, 4, 0.5, kernel=4), "kernel is 4"),
        (lambda: analysis.polarized_cdf(UNIFORM, 4, np.nan), "t holds nan"),
        (lambda: analysis.polarized_cdf(UNIFORM, 4, "soon"), "t is 'soon'"),
        (lambda: analysis.polarized_pdf([1.0, 2.0], 4, 0.5), "no density"),
        (lambda: analysis.virtual_times(1.0), "single number"),
        (lambda: analysis.virtual_times([[1, 2], [3]]), "unequal length"),
        (lambda: analysis.joint_mass(UNIFORM, 4, 0, 1), "Use joint_density"),
        (lambda: analysis.joint_density(UNIFORM, 1, 0, 1), "at least 2"),
        (lambda: analysis.joint_density(UNIFORM, 2, [0, 1], [0, 1, 2]), "do not broadcast"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InvalidInput, match=message):
        call()
