"""Experiment 5: how fast one level's CDF approaches the next, for Uniform[0,1]."""

import math

import numpy as np

from polarlambda import analysis
from polarlambda.experiments._drawing import BLUE, GREEN, ORANGE, RED, label
from polarlambda.experiments._outcome import Claim, Outcome, Settings
from polarlambda.reports import new_figure

_DEPTH, _FULL_DEPTH = 40, 8
_POWERS = {0.25: GREEN, 0.5: BLUE, 2: ORANGE}
_RHOS = {0.8: RED, 0.9: BLUE}


def run(settings: Settings, rng: np.random.Generator) -> Outcome:
    paths = 500 if settings.quick else 10_000
    levels = np.arange(_DEPTH + 1)
    distances = path_distances(rng.random((paths, _DEPTH)) < 0.5, list(_POWERS))
    means = {p: values.mean(axis=1) for p, values in distances.items()}
    # The integral of (t (1 - t)) ** p is a Beta function.
    proved = {p: 0.75 ** (p * levels) * math.gamma(p + 1) ** 2 / math.gamma(2 * p + 2) for p in (0.25, 0.5)}

    def exceeding(threshold: float) -> np.ndarray:
        return (distances[0.5] > threshold ** levels[:, None]).mean(axis=1)

    def printed(rho: float) -> np.ndarray:
        return (0.75 / rho) ** (levels / 2) * math.pi / 8

    sups, peaks = _suprema()

    figure = new_figure(12, 4.4)
    norms, tails, uniform = figure.subplots(1, 3)
    for p, colour in _POWERS.items():
        norms.semilogy(levels, means[p], color=colour, label=f"p = {p}")
        if p in proved:
            norms.semilogy(levels, proved[p], "--", color=colour, label=f"p = {p}, proved bound")
    label(norms, "Mean distance between levels", "Level n", r"Mean of $\int |F_{n+1} - F_n|^p\,dt$")
    norms.set_ylim(bottom=means[2][-1] / 10)
    for rho, colour in _RHOS.items():
        tails.plot(levels, exceeding(rho), color=colour, label=f"ρ = {rho}")
        tails.plot(levels, printed(rho), "--", color=colour, label=f"ρ = {rho}, printed bound")
    label(tails, r"Paths whose distance exceeds $\rho^n$, p = ½", "Level n", "Share of paths")
    tails.set_ylim(-0.03, 1)
    uniform.plot(
        [sup.max() for sup in sups], "o", color=BLUE, fillstyle="none", markersize=9, label="largest over paths"
    )
    uniform.plot([sup.min() for sup in sups], ".", color=ORANGE, label="smallest over paths")
    uniform.set_ylim(0, 0.3)
    label(uniform, "The sup norm", "Level n", r"$\sup_t |F_{n+1} - F_n|$")
    for axes, corner in ((norms, "lower left"), (tails, "upper left"), (uniform, "lower left")):
        axes.legend(frameon=False, fontsize="small", loc=corner)

    noise = 2 / math.sqrt(paths)  # Four standard deviations of a share, at worst.
    rates = {p: (mean[-1] / mean[_DEPTH // 2]) ** (2 / _DEPTH) for p, mean in means.items()}
    sup_error = max(np.abs(sup - 0.25).max() for sup in sups)
    corrected = max((exceeding(rho**0.5) - printed(rho)).max() for rho in _RHOS)
    claims = [
        Claim(
            "The L₂ distance between levels goes to zero.",
            f"Its mean square shrinks by a factor {rates[2]:.3f} a level, to {means[2][-1]:.1e} at level {_DEPTH}.",
            rates[2] < 0.99,
        ),
        Claim(
            "For p ≤ ½, the mean of ∫|Fₙ₊₁ − Fₙ|ᵖ shrinks by at least (3/4)ᵖ a level.",
            "; ".join(f"p = {p}: {rates[p]:.3f} against {0.75**p:.3f}" for p in proved) + ".",
            all((means[p][1:] <= bound[1:]).all() for p, bound in proved.items()),
        ),
        Claim(
            "As printed, that integral exceeds ρⁿ with probability at most (3/4ρ)ᵖⁿ π/8, for p = ½ and ¾ < ρ < 1.",
            f"At level {_DEPTH}, "
            + "; ".join(f"ρ = {rho}: {exceeding(rho)[-1]:.3f} against {printed(rho)[-1]:.3f}" for rho in _RHOS)
            + ".",
            all((exceeding(rho) <= printed(rho) + noise).all() for rho in _RHOS),
        ),
        Claim(
            "That bound holds for the threshold ρᵖⁿ, which is what Markov's inequality gives.",
            f"The share of paths minus the bound is at most {corrected:.3f}.",
            corrected <= noise,
            by="polarlambda",
        ),
        Claim(
            "The remark's ρ = 3/8 gives a probability of at most 2^(−n/2) π/8.",
            f"At level {_DEPTH} it is {exceeding(3 / 8)[-1]:.3f}.",
            (exceeding(3 / 8) <= 0.5 ** (levels / 2) * math.pi / 8 + noise).all(),
        ),
        Claim(
            "The sup norm stays at ¼ on every path.",
            f"To level {_FULL_DEPTH} it is within {sup_error:.0e} of ¼ on a grid.",
            sup_error < 1e-3,
        ),
        Claim(
            "That supremum is reached at the median of a worker's time.",
            f"At level {_FULL_DEPTH} it is reached at times from {peaks.min():.3f} to {peaks.max():.3f}.",
            np.abs(peaks - 0.5).max() < 0.01,
        ),
    ]
    numbers = {
        "mean_distance": means,
        "proved_bound": proved,
        "rate_per_level": rates,
        "share_exceeding": {rho: exceeding(rho) for rho in _RHOS},
        "printed_bound": {rho: printed(rho) for rho in _RHOS},
        "sup_norm_range": [[sup.min(), sup.max()] for sup in sups],
    }
    source = f"Uniform[0,1]. Simulated on {paths:,} random paths; the sup norm is computed on all paths."
    return Outcome(figure, source, numbers, claims)


def path_distances(takes_max: np.ndarray, powers: list[float]) -> dict[float, np.ndarray]:
    """Return ∫ (F (1 - F))^p dt for each p, as (depth + 1, paths). Level n follows the first n steps in reverse.

    Deep CDFs are too steep for a grid of times. So fix a grid of probabilities and pull it back through the steps,
    carrying t and 1 - t apart to keep both tails. Reversing a random path leaves its distribution alone.
    """
    odds = np.sinh(np.linspace(-5, 5, 401))
    middles = (odds[1:] + odds[:-1]) / 2
    heights = (0.25 / np.cosh(middles / 2) ** 2)[:, None] ** np.array(powers)
    t, rest = (np.tile(1 / (1 + np.exp(sign * odds)), (len(takes_max), 1)) for sign in (-1, 1))
    integrals = [np.diff(t) @ heights]
    for is_max in takes_max.T[:, :, None]:
        root = np.sqrt(np.where(is_max, t, rest))
        other = np.where(is_max, rest, t) / (1 + root)
        t, rest = np.where(is_max, root, other), np.where(is_max, other, root)
        integrals.append(np.diff(t) @ heights)
    return dict(zip(powers, np.moveaxis(np.array(integrals), -1, 0), strict=True))


def _suprema() -> tuple[list[np.ndarray], np.ndarray]:
    """Return the sup norm of each step at each level, and the times at which the last level's steps reach it."""
    from scipy import stats

    t = np.sin(np.linspace(0, np.pi / 2, 2001)) ** 2
    parents, sups = t[:, None], []
    for level in range(_FULL_DEPTH + 1):
        children = analysis.polarized_cdf(stats.uniform(), 2 ** (level + 1), t)
        gaps = np.abs(children - np.repeat(parents, 2, axis=1))
        sups.append(gaps.max(axis=0))
        parents = children
    return sups, t[gaps.argmax(axis=0)]
