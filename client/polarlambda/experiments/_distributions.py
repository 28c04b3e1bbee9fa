"""Experiment 2: all 32 polarized distributions, and how they compare with sorting."""

from typing import Any

import numpy as np

from polarlambda import analysis
from polarlambda.experiments._drawing import BLUE, RED, curves, label
from polarlambda.experiments._outcome import Claim, Outcome, Settings
from polarlambda.reports import new_figure

_N = 32
_SIZES = (8, 32, 128)


def run(settings: Settings, rng: np.random.Generator) -> Outcome:
    from scipy import stats

    figure: Any = new_figure(11, 9)
    top, bottom = figure.subfigures(2, height_ratios=[2.3, 1])
    top.suptitle(f"The {_N} virtual workers, from first (dark) to last (light) in decoding order")
    bases = {"Uniform[0,1]": (stats.uniform(), 1), "Exponential(1)": (stats.expon(), 4)}
    numbers: dict[str, Any] = {}
    for (left, right), (name, (base, end)) in zip(top.subplots(2, 2), bases.items(), strict=True):
        t = np.linspace(0, end, 1201)
        cdfs, densities = analysis.polarized_cdf(base, _N, t), analysis.polarized_pdf(base, _N, t)
        curves(left, t, cdfs)
        curves(right, t, densities)
        right.set_ylim(0, 12)
        label(left, f"{name}: CDFs", "Time", "P[T ≤ t]")
        label(right, f"{name}: densities, cut off at 12", "Time", "Density")
        numbers[name] = {
            "t": t[::30],
            "cdfs": cdfs[::30].T,
            "densities": densities[::30].T,
            "crossing_pairs": _crossing_pairs(base, t[1:-1]),
            "median_distance_from_normal": {n: _distance_from_normal(base, n) for n in _SIZES},
        }

    bottom.suptitle("Uniform[0,1]: polarized times against order statistics")
    t = np.linspace(0, 1, 401)
    *plots, last = bottom.subplots(1, 5)
    polarized = analysis.polarized_pdf(stats.uniform(), 4, t)
    ordered = stats.beta([4, 3, 2, 1], [1, 2, 3, 4]).pdf(t[:, None])
    for index, axes in enumerate(plots):
        axes.plot(t, polarized[:, index], color=BLUE, label="polarized")
        axes.plot(t[::20], ordered[::20, index], "+", color=RED, label="sorted")
        axes.set_ylim(0, 4.2)
        label(axes, f"N = 4, input {index}", "Time", "Density" * (index == 0))
    plots[0].legend(frameon=False)
    means = np.sort(np.trapezoid(analysis.polarized_sf(stats.uniform(), _N, t), t, axis=0))
    sorted_means = np.arange(1, _N + 1) / (_N + 1)
    last.plot(range(1, _N + 1), means, color=BLUE)
    last.plot(range(1, _N + 1), sorted_means, "+", color=RED, markersize=4)
    label(last, f"N = {_N}, means", "Rank", "Mean time")

    gaps, mean_gap = np.abs(polarized - ordered).max(axis=0), np.abs(means - sorted_means).max()
    crossings = [numbers[name]["crossing_pairs"] for name in bases]
    distances = np.array([list(numbers[name]["median_distance_from_normal"].values()) for name in bases])
    numbers |= {"density_gaps_at_4": gaps, "polarized_means": means, "order_statistic_means": sorted_means}
    claims = [
        Claim(
            "Some CDFs cross at N = 32, so the virtual workers have no total order.",
            f"Of {_N * (_N - 1) // 2} pairs, {crossings[0]} cross (uniform) and {crossings[1]} (exponential).",
            min(crossings) > 0,
        ),
        Claim(
            "At N = 4 the outer two densities are those of order statistics, and the inner two are not.",
            f"The largest gaps are {', '.join(f'{gap:.2g}' for gap in gaps)}.",
            max(gaps[0], gaps[3]) < 1e-9 < min(gaps[1], gaps[2]),
        ),
        Claim(
            "Polarized times approximate the order statistics (our test: means within 0.1 on [0,1]).",
            f"At N = {_N} the means differ by at most {mean_gap:.3f}.",
            mean_gap < 0.1,
        ),
        Claim(
            "The distributions look more normal as N grows.",
            f"The median Kolmogorov distance from a normal at N = {', '.join(map(str, _SIZES))} is "
            + " and ".join(
                f"{', '.join(f'{value:.3f}' for value in row)} for {name}"
                for name, row in zip(bases, distances, strict=True)
            )
            + ".",
            (np.diff(distances) < 0).all(),
        ),
    ]
    return Outcome(figure, "Computed from the recursion.", numbers, claims)


def _crossing_pairs(base: Any, t: np.ndarray) -> int:
    """Count the pairs of CDFs that cross. Log-odds are compared, since the CDFs themselves round to 0 and 1."""
    odds = analysis.polarized_cdf(base, _N, t, log=True) - analysis.polarized_sf(base, _N, t, log=True)
    ahead = (odds[:, :, None] - odds[:, None, :] > 1e-6).any(axis=0)
    return int((ahead & ahead.T).sum()) // 2


def _distance_from_normal(base: Any, n: int) -> float:
    """Return the median over the inputs of the largest gap to the normal CDF of the same mean and variance."""
    from scipy.special import expit, ndtr

    t = base.ppf(expit(np.linspace(-16, 16, 1601)))
    cdfs = analysis.polarized_cdf(base, n, t)
    masses, middles = np.diff(cdfs, axis=0), (t[1:] + t[:-1]) / 2
    mean = middles @ masses
    deviation = np.sqrt(((middles[:, None] - mean) ** 2 * masses).sum(axis=0))
    return float(np.median(np.abs(cdfs - ndtr((t[:, None] - mean) / deviation)).max(axis=0)))
