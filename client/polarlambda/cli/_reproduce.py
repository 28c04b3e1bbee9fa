"""Implements `polarlambda reproduce`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from polarlambda import InvalidInput, PolarLambdaError
from polarlambda.cli import _console, _options
from polarlambda.cli._options import Place

if TYPE_CHECKING:
    from polarlambda import Prices
    from polarlambda.experiments import Recording


@click.command(short_help="Check the paper's claims.")
@click.argument("names", nargs=-1, metavar="[NAME]...")
@click.option("-o", "--out", metavar="FOLDER", default="reproduction", show_default=True, help="Where to write.")
@click.option("--list", "listing", is_flag=True, help="Name the experiments and stop.")
@click.option("--seed", type=click.IntRange(0), metavar="N", default=0, help="Of the simulations.  [default: 0]")
@click.option("--quick", is_flag=True, help="Fewer trials and smaller matrices.")
@click.option("--trace", metavar="FILE", help="For aws: replay these worker times.")
@click.option("--stack", metavar="NAME", help="For aws: record worker times in real jobs, which costs money.")
@click.option("--profile", metavar="NAME", help="The AWS profile, with --stack.")
@click.option("--region", metavar="NAME", help="The AWS Region, with --stack.")
@click.option("--workers", type=click.IntRange(2, 4096), metavar="N", default=512, help="For aws.  [default: 512]")
@click.option("-y", "--yes", is_flag=True, help="Accept the estimated cost without being asked.")
@_options.prices_option
@_options.decimal_option
@_options.json_option
def reproduce(
    names: tuple[str, ...],
    out: str,
    listing: bool,
    seed: int,
    quick: bool,
    trace: str | None,
    stack: str | None,
    profile: str | None,
    region: str | None,
    workers: int,
    yes: bool,
    prices: "Prices | None",
    decimal: str | None,
) -> None:
    """Rerun the paper's experiments: all of them, or those with these names or numbers.

    Each writes a picture and its numbers. index.html puts every claim beside what we find.
    """
    from polarlambda.experiments import select

    chosen = select(names)
    if listing:
        _list(chosen)
        return
    place = Place(stack, None, profile, region)
    _check_options(chosen, out, trace, place)

    from polarlambda.experiments import PAGE, Settings, prepare, run_experiment

    folder = Path(out)
    recording = None if trace is None else _replay(trace, decimal)
    prepare(folder)
    if stack is not None:
        recording = _record(place, folder, workers, seed, prices, quick=quick, yes=yes)
    settings = Settings(seed=seed, quick=quick, workers=workers, recording=recording)
    summaries: list[dict[str, Any]] = []
    _console.keep(experiments=summaries)
    for name in chosen:
        record = run_experiment(name, folder, settings)
        files = {"picture": str(folder / f"{name}.png"), "numbers": str(folder / f"{name}.json")}
        summaries.append(record | files)
        _show(name, record["claims"])
    _console.keep(page=str(folder / PAGE))
    _console.say(f"Wrote {folder / PAGE}")


def _check_options(chosen: list[str], out: str, trace: str | None, place: Place) -> None:
    _options.refuse_empty(out=out, trace=trace)
    place.check()
    if place.stack and trace:
        raise click.UsageError("--stack records worker times and --trace replays them. Give one of them.")
    context = click.get_current_context()
    for option in ("stack", "trace", "workers"):
        if "aws" not in chosen and context.get_parameter_source(option) is not ParameterSource.DEFAULT:
            raise click.UsageError(f"--{option} is for the experiment aws. Name it too, or leave the option out.")
    if (workers := context.params["workers"]) % 2:
        raise click.UsageError(f"--workers is {workers}, but the rate is 1/2. Give an even number.")


def _list(names: list[str]) -> None:
    from polarlambda.experiments import TITLES

    rows = [(number, name, title) for number, (name, title) in enumerate(TITLES.items(), 1) if name in names]
    _console.keep(experiments=[{"number": row[0], "name": row[1], "title": row[2]} for row in rows])
    _console.say("\n".join(f"{number}  {name:<14} {title}" for number, name, title in rows))


def _show(name: str, claims: list[dict[str, Any]]) -> None:
    failed = [claim for claim in claims if not claim["holds"]]
    _console.say(f"{name}: {len(claims) - len(failed)} of {len(claims)} claims hold")
    for claim in failed:
        _console.say(f"  Does not hold: {claim['claim']}\n    {claim['found']}")


def _replay(path: str, decimal: str | None) -> "Recording":
    from polarlambda.experiments import Recording
    from polarlambda.files import read_trace

    seconds = read_trace(path, decimal=decimal)
    if (lost := (seconds == float("inf")).mean()) >= 0.5:
        raise InvalidInput(f"{lost:.0%} of the tasks in {path} are lost, but rate 1/2 needs more than half to return.")
    name = click.format_filename(path, shorten=True)
    return Recording(seconds, f"Replayed from {len(seconds):,} worker times in {name}")


def _record(
    place: Place, folder: Path, workers: int, seed: int, prices: "Prices | None", *, quick: bool, yes: bool
) -> "Recording":
    import numpy as np

    from polarlambda import Prices
    from polarlambda.experiments import Recording, Workload, record
    from polarlambda.files import read_trace

    workload = Workload.sized(workers, quick=quick)
    _console.note(workload.estimate(prices or Prices()))
    try:
        agreed = yes or click.confirm(f"Run them {place}?", err=True)
    except click.Abort:
        agreed = False
    if not agreed:
        raise PolarLambdaError("Nothing was run, since the cost was not accepted. --yes accepts it without asking.")
    with _console.progress_bars() as progress, place.client(progress=progress, prices=prices) as client:
        path = record(client, workload, folder, np.random.default_rng(seed))
    _console.keep(worker_times=str(path))
    _console.note(f"Saved the worker times in {path}. Replay them with --trace.")
    return Recording(read_trace(path), f"Recorded in {workload.jobs} jobs of {workers} workers {place}")
