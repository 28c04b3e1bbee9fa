"""Experiment 9: uncoded, polar and MDS jobs on recorded or modelled worker times."""

import numpy as np

from polarlambda import MDSCode, PolarCode
from polarlambda.experiments._drawing import DEFAULT, MDS, PAPER, UNCODED, histograms, label
from polarlambda.experiments._outcome import Claim, Outcome, Settings
from polarlambda.experiments._simulation import finish_times, results_needed, summary
from polarlambda.reports import new_figure
from polarlambda.runtimes import as_runtime
from polarlambda_core import InvalidInput

_MODEL = "Simulated, not AWS: a worker takes 1 s plus a lognormal delay (median 0.2 s, σ = 1)"


def run(settings: Settings, rng: np.random.Generator) -> Outcome:
    from scipy import stats

    n, k = settings.workers, settings.workers // 2
    orders, jobs = (60, 2_000) if settings.quick else (1_000, 10_000)
    recording = settings.recording
    runtime = as_runtime(recording.seconds if recording else stats.lognorm(1, loc=1, scale=0.2), "the trace")
    times = runtime.sample(rng, (jobs, n))
    sorted_times = np.sort(times)
    codes = {PAPER: PolarCode(n, k, checks=0), DEFAULT: PolarCode(n, k), MDS: MDSCode(n, k)}
    needed = {name: results_needed(code, jobs if name == PAPER else orders, rng) for name, code in codes.items()}
    # Blocks are the same size under every code, so the uncoded job has only k workers.
    samples = {UNCODED: times[:, :k].max(axis=1)}
    samples |= {name: finish_times(counts, sorted_times) for name, counts in needed.items()}
    summaries = {name: summary(sample) for name, sample in samples.items()}
    medians = {name: float(values["median"]) for name, values in summaries.items()}
    if np.isinf(medians[MDS]):
        raise InvalidInput(
            f"{runtime.lost:.0%} of the trace's tasks are lost, so most jobs at rate ½ never finish under any code. "
            "Use a trace in which more than half return."
        )

    figure = new_figure(11, 4.2)
    plots = {
        f"Uncoded, {k} workers": [UNCODED],
        f"Coded, {k} blocks on {n} workers (note the scale)": [PAPER, DEFAULT, MDS],
    }
    for axes, (title, names) in zip(figure.subplots(1, 2), plots.items(), strict=True):
        shown = {name: samples[name] for name in names}
        finite = np.concatenate([sample[np.isfinite(sample)] for sample in shown.values()])
        start, end = np.quantile(finite, [0, 0.99 if names == [UNCODED] else 0.999]) if len(finite) else (0, 1)
        histograms(axes, shown, np.histogram_bin_edges(finite, 45, (start, end)))
        captions = [_caption(name, summaries[name]) for name in names]
        axes.legend(axes.get_legend_handles_labels()[0], captions, frameon=False, loc="upper right")
        axes.set_ylim(0, 1.3 * max(axes.get_ylim()[1], 1))
        label(axes, title, "Seconds until enough workers have returned", "Percent of jobs")

    def against(name: str, rival: str) -> str:
        return f"The median job takes {medians[name]:#.4g} s against {medians[rival]:#.4g} s."

    claims = [
        Claim("Polar jobs end sooner than uncoded ones.", against(PAPER, UNCODED), medians[PAPER] < medians[UNCODED]),
        Claim(
            "Polar jobs are very close to MDS (our test: within 10%).",
            against(PAPER, MDS),
            medians[PAPER] <= 1.1 * medians[MDS],
        ),
        Claim(
            "With checks, the polar code is within 1% of MDS.",
            against(DEFAULT, MDS),
            medians[DEFAULT] <= 1.01 * medians[MDS],
            by="polarlambda",
        ),
    ]
    numbers = {
        "n": n,
        "k": k,
        "job_seconds": summaries,
        "results_needed_over_k": {name: counts.mean() / k for name, counts in needed.items()},
    }
    origin = f"{recording.source}, resampled independently" if recording else _MODEL
    return Outcome(figure, f"{origin}. {jobs:,} jobs; coding and transfer are not counted.", numbers, claims)


def _caption(name: str, values: dict[str, float]) -> str:
    if values["never_finish"]:
        return f"{name}: {values['never_finish']:.1%} never finish"
    return f"{name}: median {values['median']:#.3g} s"
