"""Implements `polarlambda demo`."""

import math
import tempfile
from typing import TYPE_CHECKING, Any

import click

from polarlambda import VerificationError
from polarlambda.cli import _console, _options
from polarlambda.cli._files import check_plot, save_plot

if TYPE_CHECKING:
    from polarlambda import Code, Job, Report

_N, _K = 16, 12
_SHAPE, _COLUMNS = (2400, 300), 8
_SLOW = {2: 1.0, 7: 2.0}
_LOST = 9
_EVICTED, _WARM_SECONDS, _RELOAD_SECONDS = 5, 0.07, 1.5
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
    """Run one product on this machine, uncoded and coded, against simulated stragglers and then an eviction."""
    import numpy as np

    from polarlambda import PolarCode, Uncoded

    check_plot(plot)
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=_SHAPE), rng.normal(size=(_SHAPE[1], _COLUMNS))
    expected, runs = a @ b, {}
    slow = " and ".join(f"{seconds:g} s" for seconds in _SLOW.values())
    scenes = {
        "": f"Multiplying {_console.shape(a.shape)} by {_console.shape(b.shape)} on this machine.\n\n"
        f"Simulated stragglers: two workers take {slow}, and one task is lost.",
        "warm_": "Now the workers keep their blocks in memory, and one of them is evicted. Its reload takes a "
        f"simulated {_RELOAD_SECONDS:g} s.",
    }
    for prefix, scene in scenes.items():
        _console.say(f"{scene}\n")
        pair = {}
        for name, code in {"uncoded": Uncoded(_K), "coded": PolarCode(_N, _K)}.items():
            job = _run(a, b, code, is_warm=bool(prefix))
            error = float(np.linalg.norm(job.result() - expected) / np.linalg.norm(expected))
            if not error <= _TOLERANCE:
                raise VerificationError(f"The {name} product differs from NumPy's by {error:.1e}, relatively.")
            pair[name] = runs[prefix + name] = job.report, error
        _compare(pair)

    save_plot(plot, runs["coded"][0].plot)
    _console.keep(**{name: {"relative_error": runs[name][1], "report": runs[name][0].to_dict()} for name in runs})
    _console.say("With your own data: polarlambda multiply A.npy x.npy -o y.npy")


def _run(a: Any, b: Any, code: "Code", *, is_warm: bool) -> "Job":
    from polarlambda import Client, ops
    from polarlambda.backends.local import LocalBackend
    from polarlambda.jobs import Session
    from polarlambda.planning import DEFAULT_ARCHITECTURE, DEFAULT_MEMORY_MB

    evicted: set[int] = set()

    def warm_delay(worker: int, attempt: int) -> float:
        return _RELOAD_SECONDS if worker in evicted else _WARM_SECONDS

    with (
        tempfile.TemporaryDirectory(prefix="polarlambda-", ignore_cleanup_errors=True) as root,
        _console.progress_bars() as progress,
    ):
        delay = warm_delay if is_warm else _delay
        backend = LocalBackend(root, delay, memory_mb=DEFAULT_MEMORY_MB, architecture=DEFAULT_ARCHITECTURE)
        with Client(Session(backend, None, progress, None)) as client:
            matrix = client.encode(a, code=code)
            if is_warm:
                matrix.warm(workers=code.n)
                backend.evict(_EVICTED)
                evicted.add(_EVICTED)
            job = matrix.submit(ops.MatMul(b))
            job.result()
    return job


def _compare(pair: dict[str, tuple["Report", float]]) -> None:
    rows = [
        (name, str(report.n), str(report.stragglers_skipped), f"{report.wait_seconds:.2f} s", f"{error:.1e}")
        for name, (report, error) in pair.items()
    ]
    _console.table(("Job", "Workers", "Not waited for", "Wait", "Error against NumPy"), rows, marked=1)
    ratio = pair["uncoded"][0].wait_seconds / pair["coded"][0].wait_seconds
    _console.say(f"\nThe uncoded job needed every worker, and took {ratio:.1f} times as long.\n")
