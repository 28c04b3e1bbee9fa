"""Implements `polarlambda doctor`."""

from dataclasses import asdict

import click

from polarlambda.cli import _console, _options
from polarlambda.cli._options import Place

_COLOURS = {"ok": "green", "warning": "yellow", "failed": "red", "skipped": None}
_WORKERS, _OUTPUT = 64, "polarlambda-benchmark.json"


@click.command(short_help="Check the set-up, and say how to fix it.")
@click.option("--benchmark", is_flag=True, help="Then measure the workers. It states its price first.")
@click.option(
    "-n",
    "--workers",
    type=click.IntRange(2, 1000),
    metavar="N",
    help=f"With --benchmark: the size of its jobs.  [default: {_WORKERS}, or the quota]",
)
@click.option(
    "-o",
    "--output",
    metavar="FILE",
    help=f"With --benchmark: its report. The trace goes beside it, as .csv.  [default: {_OUTPUT}]",
)
@_options.timeout_option
@_options.job_place_options
@_options.json_option
def doctor(benchmark: bool, workers: int | None, output: str | None, timeout: float | None, place: Place) -> None:
    """Check credentials, the stack, permissions, versions and the quota, then run tiny jobs and a tiny encoding.

    Without --stack, check the local store and run the jobs on this machine.

    --benchmark goes on to measure how often a warm worker is found again, a job's wait against its k-th arrival, coded
    against uncoded jobs, and a worker's read rate. Its report names no account, stack or bucket, so it can be shared.
    """
    from polarlambda.cli._benchmark import Benchmark
    from polarlambda.cli._checks import examine

    if not benchmark and (workers or output is not None):
        raise click.UsageError("--workers and --output are for --benchmark. Add it, or leave them out.")
    planned = Benchmark(place, workers or _WORKERS, _OUTPUT if output is None else output) if benchmark else None
    if planned:
        planned.state_price()
    findings = []
    for finding in examine(place, timeout):
        findings.append(finding)
        status = click.style(f"{finding.status:<8}", fg=_COLOURS[finding.status])
        _console.say(f"{status} {finding.name:<12} {finding.detail}")
    _console.keep(checks=[asdict(finding) for finding in findings])
    if failed := [finding.name for finding in findings if finding.status == "failed"]:
        _console.fail("PolarLambdaError", f"Checks that failed: {', '.join(failed)}.", _console.FAILED)
    if planned:
        planned.run(timeout)
