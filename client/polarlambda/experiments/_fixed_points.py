"""Experiment 3: distributions that polarization leaves alone, and the joint density of a kernel's outputs."""

from typing import Any

import numpy as np

from polarlambda import analysis
from polarlambda.experiments._drawing import BLUE, GREEN, ORANGE, label
from polarlambda.experiments._outcome import Claim, Outcome, Settings
from polarlambda.reports import new_figure

_GOLDEN = (1 + 5**0.5) / 2
_LEVELS = (0, 1, 3, 4, 5)
_CYCLE_LEVELS = 12
_CELLS = 240


def run(settings: Settings, rng: np.random.Generator) -> Outcome:
    figure: Any = new_figure(11, 10)
    top, bottom = figure.subfigures(2, height_ratios=[1, 2.2])
    cycle_numbers, cycle_claims = _cycles(top)
    joint_numbers, joint_claims = _joint(bottom, rng)
    source = "Computed from the recursion. The random path comes from the seed."
    return Outcome(figure, source, cycle_numbers | joint_numbers, cycle_claims + joint_claims)


def _two_point(early: float) -> Any:
    from scipy import stats

    return stats.rv_discrete(values=([1, 2], [early, 1 - early]))


def _alternating(early: float) -> list[float]:
    """Return F between the two jumps, at each level of the path max, min, max, min, ..."""
    path = "0" + "01" * _CYCLE_LEVELS
    runtimes = _two_point(early)
    return [analysis.polarized_cdf(runtimes, 2**j, 1.5)[int(path[: j + 1], 2)] for j in range(_CYCLE_LEVELS + 1)]


def _cycles(figure: Any) -> tuple[dict[str, Any], list[Claim]]:
    figure.suptitle("Fixed points and the two-cycle")
    fixed, cycle, orbit = figure.subplots(1, 3)
    t = np.linspace(0, 3, 301)
    children = analysis.polarized_cdf([1.5], 2, t)
    fixed.step(t, children[:, 0], color=BLUE, linewidth=3, where="post", label="max")
    fixed.step(t, children[:, 1], "--", color=ORANGE, where="post", label="min")
    label(fixed, "One jump: both children equal it", "Time", "P[T ≤ t]")

    base, once, twice = (
        analysis.polarized_cdf(_two_point(1 / _GOLDEN), n, t)[:, i] for n, i in ((1, 0), (2, 0), (4, 1))
    )
    cycle.step(t, base, color=BLUE, linewidth=3, where="post", label="start")
    cycle.step(t, once, color=GREEN, where="post", label="max")
    cycle.step(t, twice, "--", color=ORANGE, where="post", label="max, min")
    cycle.set_yticks([0, _GOLDEN**-2, 1 / _GOLDEN, 1], ["0", "1/φ²", "1/φ", "1"])
    label(cycle, "Two jumps: back after two steps", "Time")

    starts = {"1/φ + 0.01": 1 / _GOLDEN + 0.01, "1/φ": 1 / _GOLDEN, "1 − 1/φ": 1 - 1 / _GOLDEN}
    orbits = {name: _alternating(start) for name, start in starts.items()}
    for (name, values), colour in zip(orbits.items(), (ORANGE, BLUE, GREEN), strict=True):
        orbit.plot(values, ".-", color=colour, label=name)
    orbit.set_ylim(-0.03, 1.15)
    label(orbit, "Along max, min, max, min, …", "Level", "F between the jumps")
    for axes in (fixed, cycle):
        axes.legend(frameon=False, fontsize="small", loc="upper left")
    orbit.legend(frameon=False, fontsize="small", loc="upper left", ncols=3, columnspacing=0.8, handlelength=1.2)

    moved, returned = np.abs(children - (t >= 1.5)[:, None]).max(), np.abs(twice - base).max()
    printed = orbits["1 − 1/φ"]
    claims = [
        Claim("A single jump is a fixed point.", f"Its children differ from it by {moved:.1g}.", moved < 1e-12),
        Claim(
            "Two jumps with F = 1/φ between them return after a maximum and a minimum.",
            f"One step moves F by {np.abs(once - base).max():.3f}, and two steps by {returned:.1g}.",
            returned < 1e-12,
        ),
        Claim(
            "As printed, that cycle has the mass 1 − 1/φ on the earlier time.",
            f"From there F goes from {printed[0]:.3f} to {printed[2]:.3f}. Those masses need the minimum first.",
            abs(printed[2] - printed[0]) < 1e-12,
        ),
    ]
    return {"fixed_point_error": moved, "cycle_error": returned, "orbits": orbits}, claims


def _joint(figure: Any, rng: np.random.Generator) -> tuple[dict[str, Any], list[Claim]]:
    from scipy import stats

    figure.suptitle(
        "Joint density of a kernel's minimum u and maximum v from Uniform[0,1]; darkest at each plot's peak"
    )
    depth = max(_LEVELS)
    # A path of nearly all one step would only repeat another row.
    mixed = [path for path in range(2**depth) if 1 < path.bit_count() < depth - 1]
    paths = {"always min": 2**depth - 1, "random path": int(rng.choice(mixed)), "always max": 0}
    centres = (np.arange(_CELLS) + 0.5) / _CELLS
    u, v = centres, centres[:, None]
    # Half of each diagonal cell lies where u > v.
    cell = np.where(u == v, 0.5, 1) / _CELLS**2
    spreads: dict[str, list[float]] = {name: [] for name in paths}
    mean_error = 0.0
    for level, column in zip(_LEVELS, figure.subplots(3, 5, sharex=True, sharey=True).T, strict=True):
        n = 2 ** (level + 1)
        densities = analysis.joint_density(stats.uniform(), n, u, v)
        simulated = analysis.virtual_times(rng.random((20_000, n))).mean(axis=0)
        for axes, (name, path) in zip(column, paths.items(), strict=True):
            pair = path >> (depth - level)
            mass = densities[..., pair] * cell
            mean_u, mean_v = (mass * u).sum(), (mass * v).sum()
            spreads[name].append(np.sqrt((mass * ((u - mean_u) ** 2 + (v - mean_v) ** 2)).sum()))
            mean_error = max(mean_error, abs(mean_u - simulated[2 * pair + 1]), abs(mean_v - simulated[2 * pair]))
            axes.imshow(densities[..., pair], origin="lower", extent=(0, 1, 0, 1), cmap="Blues", aspect="auto")
            axes.set(xticks=[0, 0.5, 1], yticks=[0, 0.5, 1], xlim=(-0.03, 1.03), ylim=(-0.03, 1.03))
            title, x = f"Level {level}" * (axes is column[0]), "u" * (axes is column[-1])
            label(axes, title, x, f"{name}\nv" * (level == 0))
    claims = [
        Claim(
            "The joint density is 2 f(u) f(v) for u ≤ v, with f the parent's density.",
            f"Its means are within {mean_error:.4f} of 20,000 simulated networks.",
            mean_error < 0.01,
        ),
        Claim(
            "The joint density closes in on a point (our test: its radius halves in five levels).",
            "; ".join(f"{name}: {radii[0]:.3f} to {radii[-1]:.3f}" for name, radii in spreads.items()) + ".",
            all(radii[-1] < radii[0] / 2 for radii in spreads.values()),
        ),
    ]
    steps = ["min" if bit == "1" else "max" for bit in f"{paths['random path']:0{depth}b}"]
    return {"levels": _LEVELS, "random_path": steps, "rms_radius": spreads, "joint_mean_error": mean_error}, claims
