"""`polarlambda demo`."""

import math
import tempfile

import click

from polarlambda import VerificationError
from polarlambda.cli import _console, _options
from polarlambda.cli._files import check_plot, save_plot

_N, _K = 16, 12
_SHAPE, _COLUMNS = (2400, 300), 8
_SLOW = {2: 1.0, 7: 2.0}
_LOST = 9
_TOLERANCE = 1e-9


def _delay(worker: int, attempt: int) -> float:
    usual = 0.2 + 0.01 * (7 * worker % _N)
    if attempt > 0:
        return usual
    return math.inf if worker == _LOST else _SLOW.get(worker, usual)


@click.command(short_help="See coding beat simulated stragglers. Needs no account.")
@_options.plot_option
@_options.json_option
def demo(plot: str | None) -> None:
    """Run one product on this machine, uncoded and then coded, against the same simulated stragglers."""
    import numpy as np

    from polarlambda import Client, PolarCode, Uncoded, ops

    check_plot(plot)
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=_SHAPE), rng.normal(size=(_SHAPE[1], _COLUMNS))
    expected = a @ b
    if not _console.wants_json():
        slow = " and ".join(f"{seconds:g} s" for seconds in _SLOW.values())
        click.echo(f"Multiplying {_console.shape(a.shape)} by {_console.shape(b.shape)} on this machine, twice.")
        click.echo(f"Simulated stragglers: two workers take {slow}, and one task is lost.\n")

    reports, errors = {}, {}
    for name, code in {"uncoded": Uncoded(_K), "coded": PolarCode(_N, _K)}.items():
        with (
            tempfile.TemporaryDirectory(prefix="polarlambda-", ignore_cleanup_errors=True) as root,
            _console.progress_bars() as progress,
            Client.local(root, delay=_delay, progress=progress) as client,
        ):
            job = client.encode(a, code=code).submit(ops.MatMul(b))
            errors[name] = float(np.linalg.norm(job.result() - expected) / np.linalg.norm(expected))
        reports[name] = job.report
        if not errors[name] <= _TOLERANCE:
            raise VerificationError(f"The {name} product differs from NumPy's by {errors[name]:.1e}, relatively.")

    save_plot(plot, reports["coded"])
    if _console.wants_json():
        _console.document(
            **{name: {"relative_error": errors[name], "report": reports[name].to_dict()} for name in reports}
        )
        return
    rows = [
        (name, str(report.n), str(report.stragglers_skipped), f"{report.wait_seconds:.2f} s", f"{errors[name]:.1e}")
        for name, report in reports.items()
    ]
    _console.table(("Job", "Workers", "Not waited for", "Wait", "Error against NumPy"), rows, marked=1)
    ratio = reports["uncoded"].wait_seconds / reports["coded"].wait_seconds
    click.echo(f"\nThe uncoded job needed every worker, and took {ratio:.1f} times as long.")
    click.echo("With your own data: polarlambda multiply A.npy x.npy -o y.npy")
