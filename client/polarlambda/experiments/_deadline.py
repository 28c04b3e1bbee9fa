"""Experiment 7: the chance that a job at rate ½ on Uniform[0,1] workers is still running at 0.65."""

from typing import Any

import numpy as np

from polarlambda import PolarCode, analysis
from polarlambda.experiments._drawing import COLOURS, DEFAULT, GREEN, MDS, PAPER, label
from polarlambda.experiments._outcome import Claim, Outcome, Settings
from polarlambda.experiments._simulation import results_needed
from polarlambda.reports import new_figure

_DEADLINE = 0.65
_DEFAULT_LEVELS, _SIMULATED_LEVELS, _BOUNDED_LEVELS = 8, 12, 20
_FIRST_FITTED_LEVEL = 10


def run(settings: Settings, rng: np.random.Generator) -> Outcome:
    from scipy import stats

    base = stats.uniform()
    jobs, orders = (2_000, 60) if settings.quick else (40_000, 1_000)
    rows = [_simulated(base, 2**level, jobs, rng) for level in range(1, _SIMULATED_LEVELS + 1)]
    paper = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    sizes = 2 ** np.arange(1, _SIMULATED_LEVELS + 1)
    error = np.sqrt(paper["missed"] * (1 - paper["missed"]) / jobs)
    mds = np.array([-np.expm1(analysis.mds_cdf(base, n, n // 2, _DEADLINE, log=True)) for n in sizes.tolist()])
    # Given the number of results needed, the chance is binomial. That reaches rarer misses than counting does.
    default = [
        stats.binom(n, _DEADLINE).cdf(results_needed(PolarCode(n, n // 2), orders, rng) - 1).mean()
        for n in sizes[:_DEFAULT_LEVELS]
    ]
    all_sizes = 2 ** np.arange(1, _BOUNDED_LEVELS + 1)
    log_bounds, log_worst, log_tuned = np.array([_log_bounds(base, n) for n in all_sizes.tolist()]).T
    bounds, tuned = np.exp(log_bounds), np.exp(log_tuned)

    figure = new_figure(11, 4.4)
    left, right = figure.subplots(1, 2, width_ratios=[3, 2])
    seen, colour = paper["missed"] > 0, COLOURS[PAPER]
    left.plot(all_sizes, np.minimum(bounds, 1), "--", color=colour, label="Its union bound")
    left.plot(all_sizes, np.minimum(tuned, 1), ":", color=GREEN, label=f"Bound, ranked at {_DEADLINE}")
    left.errorbar(sizes[seen], paper["missed"][seen], error[seen], fmt="o", color=colour, label=f"{PAPER}, ± 1 s.d.")
    left.plot(sizes[: len(default)], default, "s", color=COLOURS[DEFAULT], label=DEFAULT)
    left.plot(sizes, mds, color=COLOURS[MDS], linewidth=1, label="MDS, exact")
    left.set(yscale="log", ylim=(1e-7, 1.5))
    label(left, f"Missing the deadline {_DEADLINE}", "Workers N", "Probability")
    handles, names = left.get_legend_handles_labels()
    left.legend(handles[-1:] + handles[:-1], names[-1:] + names[:-1], frameon=False, loc="lower left", fontsize="small")
    right.plot(sizes, paper["mean_quantile"], "o-", color=colour, label="Quantile rule")
    right.plot(sizes, paper["mean_laplace"], "x:", color=GREEN, label="Laplace rule")
    right.plot(sizes, sizes / 2 / (sizes + 1), color=COLOURS[MDS], linewidth=1, label="MDS, exact")
    label(right, "Mean job time, without checks", "Workers N", "Time")
    right.legend(frameon=False, loc="lower right")
    for axes in (left, right):
        axes.set_xscale("log", base=2)
    left.set_xticks(all_sizes[1::2])
    right.set_xticks(sizes[1::2])

    fitted = np.arange(_FIRST_FITTED_LEVEL, _BOUNDED_LEVELS + 1)
    exponents = -log_worst[fitted - 1] / np.log(2)
    growth = np.polyfit(fitted, np.log2(exponents), 1)[0]
    constants = exponents / 2 ** (fitted / 2)
    excess = (paper["missed"] - 4 * error - bounds[: len(sizes)]).max()
    ratio = np.max(default / mds[: len(default)])
    last, late_means = rows[-1], np.array([paper["mean_quantile"][-4:], paper["mean_laplace"][-4:]])
    claims = [
        Claim(
            "The probability falls to zero as N grows (our test: the union bound gets below 0.001).",
            f"It is {paper['missed'][5]:.2f} at N = {sizes[5]}, {paper['missed'][8]:.2f} at {sizes[8]} and "
            f"{last['missed']:.3f} at {sizes[-1]:,}. At 2^{_BOUNDED_LEVELS} the union bound is {bounds[-1]:.0e}.",
            bounds[-1] < 1e-3,
        ),
        Claim(
            "The union bound holds, read as Σ (1 − Fᵢ) over the fastest inputs.",
            f"At N = {sizes[8]} it is {bounds[8]:.3f} against {paper['missed'][8]:.3f} simulated.",
            excess <= 1 / jobs,
        ),
        Claim(
            "As printed, it falls with data on the inputs of smallest Fᵢ(t*), and so does the bound Σ Fᵢ.",
            f"Those are the slowest inputs: at N = {sizes[-1]:,}, {last['missed_as_printed']:.0%} of jobs miss. "
            f"The sum is {last['bound_as_printed']:.3g}.",
            last["missed_as_printed"] < paper["missed_as_printed"].max() / 2,
        ),
        Claim(
            "The probability is at most 2^(−c√N) (our test: the exponent grows as fast as √N).",
            f"From N = 2^{fitted[0]} to 2^{fitted[-1]} the worst data input's exponent grows as N^{growth:.2f}, and c "
            f"can be at most {constants[0]:.2f}, then {constants[-1]:.2f}.",
            growth >= 0.5,
        ),
        Claim(
            "Under either rule the mean job time falls towards F⁻¹(R) = 0.5.",
            f"From N = {sizes[-4]} to {sizes[-1]:,} it goes from {late_means[0, 0]:.3f} to {late_means[0, -1]:.3f} "
            f"(quantile), and from {late_means[1, 0]:.3f} to {late_means[1, -1]:.3f} (Laplace).",
            (np.diff(late_means) < 0).all() and late_means.min() > 0.5,
        ),
        Claim(
            "No code finishes before F⁻¹(R(1 − β)) except with probability 1 − β + 1/k.",
            f"Even MDS is late more often than that bound demands, by at least {paper['lower_bound_slack'].min():.3f}.",
            paper["lower_bound_slack"].min() >= 0,
        ),
        Claim(
            "With checks, the polar code misses at most twice as often as MDS.",
            f"Up to N = {sizes[len(default) - 1]} the ratio is at most {ratio:.2f}.",
            ratio <= 2,
            by="polarlambda",
        ),
    ]
    numbers = {
        "n": sizes,
        "paper_code": paper,
        "default_code_missed": default,
        "mds_missed": mds,
        "union_bound_by_n": dict(zip(all_sizes.tolist(), bounds, strict=True)),
        "union_bound_ranked_at_deadline_by_n": dict(zip(all_sizes.tolist(), tuned, strict=True)),
        "worst_input_exponent_by_level": dict(zip(fitted.tolist(), exponents, strict=True)),
    }
    source = (
        f"Uniform[0,1], rate ½. Points are simulated: {jobs:,} jobs without checks, "
        f"{orders:,} orders of arrival with. Bounds and MDS are computed."
    )
    return Outcome(figure, source, numbers, claims)


def _simulated(base: Any, n: int, jobs: int, rng: np.random.Generator) -> dict[str, float]:
    k = n // 2
    fastest = analysis.best_inputs(base, n, k)
    slowest = np.argsort(analysis.polarized_cdf(base, n, 0.5, log=True), kind="stable")[:k]
    choices = fastest, analysis.best_inputs(base, n, k, rule="laplace"), slowest
    batches = []
    for start in range(0, jobs, 500):
        times = analysis.virtual_times(rng.random((min(500, jobs - start), n)))
        batches.append([times.take(inputs, axis=1).max(axis=1) for inputs in choices])
    quantile, laplace, printed = np.hstack(batches)
    early = np.linspace(0.02, 0.5, 25)
    return {
        "missed": (quantile > _DEADLINE).mean(),
        "mean_quantile": quantile.mean(),
        "mean_laplace": laplace.mean(),
        "missed_as_printed": (printed > _DEADLINE).mean(),
        "bound_as_printed": analysis.polarized_cdf(base, n, _DEADLINE)[slowest].sum(),
        "lower_bound_slack": (1 - analysis.mds_cdf(base, n, k, early) - analysis.lower_bound(base, n, k, early)).min(),
    }


def _log_bounds(base: Any, n: int) -> tuple[float, float, float]:
    """Return the logarithms of the union bound, its largest term, and the least union bound of any k inputs."""
    late = analysis.polarized_sf(base, n, _DEADLINE, log=True)
    data = late[analysis.best_inputs(base, n, n // 2)]
    return np.logaddexp.reduce(data), data.max(), np.logaddexp.reduce(np.sort(late)[: n // 2])
