"""Implements `polarlambda multiply`."""

from typing import TYPE_CHECKING, Any

import click

from polarlambda import InvalidInput, PolarLambdaError
from polarlambda.cli import _console, _options
from polarlambda.cli._files import Inputs, check_plot, save_plot
from polarlambda.cli._matrix_argument import MatrixArgument, check_inputs_survive
from polarlambda.cli._options import Place

if TYPE_CHECKING:
    from polarlambda import Code, Prices


@click.command(short_help="Compute A @ B and save it.")
@click.argument("a")
@click.argument("b")
@click.option("-o", "--output", required=True, metavar="FILE", help="Where the result goes: .npy or .csv.")
@_options.code_options
@_options.dtype_option
@_options.field_options
@_options.decimal_option
@_options.headers_option
@_options.timeout_option
@_options.prices_option
@_options.plot_option
@_options.job_place_options
@_options.json_option
def multiply(
    a: str,
    b: str,
    output: str,
    code: "Code | None",
    dtype: str | None,
    field: dict[str, Any],
    decimal: str | None,
    headers: list[bool | None],
    timeout: float | None,
    prices: "Prices | None",
    plot: str | None,
    place: Place,
) -> None:
    """Compute A @ B and save it.

    A is anything that encode takes, or the name of a matrix stored by it. B is a file with a vector or a matrix.
    Files are .npy, .npz, .mat, HDF5, netCDF, Matrix Market or text tables such as CSV. FILE:NAME picks one of several
    arrays.
    """
    from polarlambda.files import OUTPUT_SUFFIXES, check_output, write_array

    check_output(output, OUTPUT_SUFFIXES)
    check_inputs_survive(output, a, b)
    check_plot(plot)
    inputs, argument = Inputs(decimal), MatrixArgument(text=a, header=headers[0], field=field, dtype=dtype, code=code)

    with _console.progress_bars() as progress, place.client(progress=progress, prices=prices) as client:
        matrix, operation, summary = argument.open(
            client,
            place,
            inputs,
            lambda shape: _operation(inputs.operand(b, headers[1], shape[1], field["unpack"]), b, a, shape),
        )
        job = matrix.submit(operation, timeout=timeout)
        try:
            result = job.result()
            write_array(output, result)
        except PolarLambdaError:
            # The timeline matters most when the job went wrong.
            _console.keep(report=job.report.to_dict())
            save_plot(plot, job.report.plot)
            raise
        report = job.report

    _console.keep(output=output, shape=result.shape, dtype=str(result.dtype), report=report.to_dict())
    save_plot(plot, report.plot)
    _console.say(f"{summary}Wrote {output}: {_console.shape(result.shape)} {result.dtype}\n{report}")


def _operation(operand: Any, path: str, matrix: str, shape: tuple[int, ...]) -> Any:
    """Check the operand against the matrix's shape, and return the product with it as an operation."""
    from polarlambda import ops

    if operand.ndim not in (1, 2) or operand.shape[0] != shape[1]:
        raise InvalidInput(
            f"{matrix} has the shape {shape} and {path} has {operand.shape}. "
            f"Give a vector of {shape[1]} numbers, or a matrix with {shape[1]} rows."
        )
    try:
        return ops.MatMul(operand)
    except InvalidInput as error:
        raise InvalidInput(f"{path}: {error}") from None
