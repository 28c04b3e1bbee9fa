"""Experiment 1: how one density splits, level by level."""

import itertools
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev

from polarlambda import analysis
from polarlambda.experiments._drawing import curves, label, ridges, shades
from polarlambda.experiments._outcome import Claim, Outcome, Settings
from polarlambda.reports import new_figure

_KNOTS = np.linspace(0, 1, 5)


def run(settings: Settings, rng: np.random.Generator) -> Outcome:
    from scipy import stats

    t = np.linspace(0, 1, 801)
    triangle = _bimodal_triangle()
    uniform = {n: analysis.polarized_pdf(stats.uniform(), n, t) for n in (1, 2, 4, 8, 16, 32, 64)}
    bimodal = {n: analysis.polarized_pdf(triangle, n, t) for n in (1, 2, 4, 8)}

    figure: Any = new_figure(11, 12)
    top, middle, bottom = figure.subfigures(3, height_ratios=[4.4, 2.4, 4.2])
    top.suptitle("The tree of densities of Uniform[0,1]: each splits into a maximum and a minimum")
    grid = top.add_gridspec(3, 8)
    for level in range(3):
        for index, path in enumerate(itertools.product(["max", "min"], repeat=level)):
            centre = (2 * index + 1) * 4 // 2**level
            axes = top.add_subplot(grid[level, centre - 1 : centre + 1])
            axes.fill_between(t, uniform[2**level][:, index], color=shades(2**level)[index], alpha=0.8, linewidth=0)
            axes.set(xlim=(0, 1), ylim=(0, 4), xticks=[0, 0.5, 1])
            label(axes, ", then ".join(path) or "one worker", "Time" * (level == 2), "Density" * (index == 0))
    middle.suptitle("The bimodal triangle")
    for axes, (n, densities) in zip(middle.subplots(1, 4), bimodal.items(), strict=True):
        curves(axes, t, densities)
        label(axes, f"N = {n}", "Time", "Density" * (n == 1))
    bottom.suptitle("Densities from Uniform[0,1], each scaled to its own peak")
    for axes, n in zip(bottom.subplots(1, 4), (8, 16, 32, 64), strict=True):
        ridges(axes, t, uniform[n], height=0.95 * max(1, n / 24))
        label(axes, f"N = {n}", "Time", "Input, in decoding order" * (n == 8))

    imbalance = max(
        np.abs(family[n].reshape(len(t), -1, 2).mean(axis=2) - family[n // 2]).max()
        for family in (uniform, bimodal)
        for n in list(family)[1:]
    )
    closed = np.column_stack([4 * t**3, 4 * t * (1 - t) * (1 + t), 4 * t * (1 - t) * (2 - t), 4 * (1 - t) ** 3])
    mismatch = np.abs(uniform[4] - closed).max()
    fits = {degree: _polynomial_error(triangle, 4, degree) for degree in (7, 8)}
    slower = uniform[2][:, 0]
    printed, swapped, halved = (np.abs(slower - guess).max() for guess in (2 * (1 - t), 2 * t, t))
    claims = [
        Claim("Two children average to their parent.", f"They differ by at most {imbalance:.0e}.", imbalance < 1e-9),
        Claim(
            "At N = 4 the densities are 4t³, 4t(1−t)(1+t), 4t(1−t)(2−t) and 4(1−t)³.",
            f"They differ by at most {mismatch:.0e}.",
            mismatch < 1e-9,
        ),
        Claim(
            "A piecewise polynomial CDF of degree q gives ones of degree at most qN.",
            f"For the triangle (q = 2, N = 4), degree 8 fits to {fits[8]:.0e} and degree 7 to {fits[7]:.0e}.",
            fits[8] < 1e-11,
        ),
        Claim(
            "As printed, the slower child has the density 2p(1 − F), and the tree's first level shows t.",
            f"Its density is off 2p(1 − F) by {printed:.2g}, off t by {halved:.2g}, and off 2pF = 2t by {swapped:.0e}.",
            max(printed, halved) < 1e-9,
        ),
    ]
    numbers = {
        "t": t[::20],
        "uniform_densities": {n: densities[::20].T for n, densities in uniform.items()},
        "triangle_densities": {n: densities[::20].T for n, densities in bimodal.items()},
        "martingale_error": imbalance,
        "closed_form_error": mismatch,
        "polynomial_error_by_degree": fits,
    }
    return Outcome(figure, "Computed from the recursion.", numbers, claims)


def _bimodal_triangle() -> Any:
    """Build the distribution whose density is two equal triangles, on [0, ½] and [½, 1]."""
    from scipy import stats

    halves = stats.triang(0.5, 0, 0.5), stats.triang(0.5, 0.5, 0.5)

    class Bimodal(stats.rv_continuous):
        def _pdf(self, t: np.ndarray) -> np.ndarray:
            return (halves[0].pdf(t) + halves[1].pdf(t)) / 2

        def _cdf(self, t: np.ndarray) -> np.ndarray:
            return (halves[0].cdf(t) + halves[1].cdf(t)) / 2

        def _ppf(self, p: np.ndarray) -> np.ndarray:
            return np.where(p < 0.5, halves[0].ppf(2 * p), halves[1].ppf(2 * p - 1))

    return Bimodal(a=0, b=1)()


def _polynomial_error(runtimes: Any, n: int, degree: int) -> float:
    """Return the worst residual of a least-squares polynomial, over all inputs and pieces."""
    worst = 0.0
    for start, end in itertools.pairwise(_KNOTS):
        t = np.linspace(start, end, 60)
        for cdf in analysis.polarized_cdf(runtimes, n, t).T:
            worst = max(worst, np.abs(Chebyshev.fit(t, cdf, degree)(t) - cdf).max())
    return worst
