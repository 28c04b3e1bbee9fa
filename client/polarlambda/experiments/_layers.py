"""Experiment 4: simulated times after each layer of a network of 16 workers."""

from typing import Any

import numpy as np

from polarlambda import analysis
from polarlambda.experiments._drawing import label, ridges
from polarlambda.experiments._outcome import Claim, Outcome, Settings
from polarlambda.reports import new_figure

_LAYERS, _TRIALS = 4, 500
_N = 2**_LAYERS
_SIGNIFICANCE = 0.001


def run(settings: Settings, rng: np.random.Generator) -> Outcome:
    from scipy import stats

    figure: Any = new_figure(11, 9)
    bases = {"Uniform[0,1]": (stats.uniform(), 1), "Exponential with mean 0.5": (stats.expon(scale=0.5), 2.5)}
    numbers, p_values, drift = {}, [], 0.0
    for part, (name, (base, end)) in zip(figure.subfigures(2), bases.items(), strict=True):
        part.suptitle(f"{name}: one histogram for each wire, scaled to its own peak")
        times, edges = base.rvs((_TRIALS, _N), random_state=rng), np.linspace(0, end, 41)
        layers = [_after(times, layer) for layer in range(_LAYERS + 1)]
        counts = np.array([[np.histogram(wire, edges)[0] for wire in layer.T] for layer in layers])
        for layer, axes in enumerate(part.subplots(1, _LAYERS + 1, sharey=True)):
            ridges(axes, edges, np.pad(counts[layer], ((0, 0), (0, 1))).T, height=0.9, step="post")
            axes.locator_params(axis="x", nbins=3)
            label(axes, f"After layer {layer}" if layer else "Workers", "Time", "Wire" * (layer == 0))
        # A variable's own CDF makes it uniform.
        levels = analysis.polarized_cdf(base, _N, layers[-1]).diagonal(axis1=1, axis2=2)
        p_values += [stats.kstest(wire, "uniform").pvalue for wire in levels.T]
        drift = max(drift, np.ptp([layer.mean(axis=1) for layer in layers], axis=0).max())
        numbers[name] = {
            "bin_edges": edges,
            "counts": counts,
            "mean_variance_of_a_wire": [layer.var(axis=0).mean() for layer in layers],
        }

    variances = np.array([numbers[name]["mean_variance_of_a_wire"] for name in bases])
    claims = [
        Claim("Every layer keeps the mean time.", f"In no trial does it move by more than {drift:.0e}.", drift < 1e-12),
        Claim(
            "The wires grow narrower with every layer.",
            "Their mean variance goes "
            + " and ".join(
                f"from {row[0]:.3f} to {row[-1]:.3f} ({name})" for name, row in zip(bases, variances, strict=True)
            )
            + ".",
            (np.diff(variances) < 0).all(),
        ),
        Claim(
            "The times follow the CDF recursion.",
            f"The least of {len(p_values)} Kolmogorov–Smirnov p-values is {min(p_values):.2g}; "
            f"one below {_SIGNIFICANCE / len(p_values):.0e} would reject it.",
            min(p_values) > _SIGNIFICANCE / len(p_values),
        ),
    ]
    return Outcome(figure, f"Simulated: {_TRIALS} trials.", {**numbers, "p_values": p_values}, claims)


def _after(times: np.ndarray, layer: int) -> np.ndarray:
    """Return the (trials, N) times after that many layers, with those of one distribution next to each other."""
    return analysis.virtual_times(times.reshape(len(times), -1, 2**layer)).swapaxes(1, 2).reshape(times.shape)
