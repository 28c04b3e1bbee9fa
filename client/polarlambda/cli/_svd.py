"""Implements `polarlambda svd`."""

from typing import TYPE_CHECKING, Any

import click

from polarlambda.cli import _console, _options
from polarlambda.cli._files import Inputs, check_plot, save_plot
from polarlambda.cli._matrix_argument import MatrixArgument, check_inputs_survive
from polarlambda.cli._options import Place

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@click.command(short_help="Find the largest singular values and their vectors.")
@click.argument("a")
@click.option("-k", type=int, required=True, metavar="K", help="How many singular values.")
@click.option("-o", "--output", required=True, metavar="FILE", help="Where U, s and Vt go: .npz.")
@click.option("--center", is_flag=True, help="Take off each column's mean, for principal components.")
@click.option("--tol", type=float, default=1e-6, metavar="ERROR", help="The values' relative error.  [default: 1e-6]")
@click.option("--seed", type=int, default=0, metavar="N", help="Of the random start.  [default: 0]")
@click.option("--plot", metavar="FILE", help="Draw the values and the leading vectors, as .png, .svg or .pdf.")
@_options.dtype_option
@_options.field_options
@_options.decimal_option
@_options.header_option
@_options.timeout_option
@_options.job_place_options
@_options.json_option
def svd(
    a: str,
    k: int,
    output: str,
    plot: str | None,
    dtype: str | None,
    field: dict[str, Any],
    decimal: str | None,
    header: bool | None,
    timeout: float | None,
    place: Place,
    **settings: Any,
) -> None:
    """Find the K largest singular values of A and their vectors, and save them as U, s and Vt.

    A is anything that encode takes, or the name of a matrix stored by it. Store it first to choose its code.
    """
    import numpy as np

    from polarlambda.files import check_output, replacing
    from polarlambda.linalg import check_svd_arguments

    check_output(output, (".npz",))
    check_inputs_survive(output, a)
    check_plot(plot)
    inputs, argument = Inputs(decimal), MatrixArgument(text=a, header=header, field=field, dtype=dtype)
    with _console.progress_bars() as progress, place.client(progress=progress, timeout=timeout) as client:
        matrix, _, summary = argument.open(
            client, place, inputs, lambda shape: check_svd_arguments(shape, k, **settings)
        )
        U, s, Vt = matrix.svd(k, **settings)
        with replacing(output) as file:
            np.savez(file, U=U, s=s, Vt=Vt)

    _console.keep(output=output, shape=matrix.shape, dtype=str(matrix.dtype), singular_values=s.tolist())
    save_plot(plot, lambda: _draw(U, s))
    _console.say(f"{summary}Wrote {output}: U {_console.shape(U.shape)}, s {k}, Vt {_console.shape(Vt.shape)}")
    _console.say(f"Singular values: {', '.join(f'{value:.6g}' for value in s)}")


def _draw(U: Any, s: Any) -> "Figure":
    """Draw the singular values, and beside them the rows in the plane of the first two components."""
    from polarlambda.reports import new_figure

    figure = new_figure(10, 4)
    values, rows = figure.subplots(1, 2)
    values.plot(range(1, len(s) + 1), s, "o-")
    values.set(title="Singular values", xlabel="Component", ylim=(0, None))
    values.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    # More points than these would only cover each other.
    step = -(-len(U) // 20_000)
    scores = (U[::step, :2] * s[:2]).real
    if len(s) == 1:
        rows.plot(range(0, len(U), step), scores[:, 0], ".", markersize=3, rasterized=True)
        rows.set(xlabel="Row", ylabel="Component 1")
    else:
        rows.plot(*scores.T, ".", markersize=3, rasterized=True)
        rows.set(xlabel="Component 1", ylabel="Component 2")
    rows.set_title(f"Rows of U × s{', real parts' * (U.dtype.kind == 'c')}{f', one in {step:,}' * (step > 1)}")
    return figure
