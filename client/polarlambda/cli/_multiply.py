"""Implements `polarlambda multiply`."""

import glob
import os
from typing import TYPE_CHECKING, Any

import click

from polarlambda import InvalidInput, PolarLambdaError
from polarlambda.cli import _console, _options
from polarlambda.cli._files import Inputs, check_plot, is_file, save_plot
from polarlambda.cli._options import Place

if TYPE_CHECKING:
    from polarlambda import Client, Code, CodedMatrix, Prices


@click.command(short_help="Compute A @ B and save it.")
@click.argument("a")
@click.argument("b")
@click.option("-o", "--output", required=True, metavar="FILE", help="Where the result goes: .npy or .csv.")
@_options.code_options
@_options.dtype_option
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
    from polarlambda.sources import is_location, locate

    check_output(output, OUTPUT_SUFFIXES)
    shards = glob.glob(os.path.expanduser(a)) if is_location(a) else []
    for source in (a, b, *shards):
        if os.path.exists(source) and os.path.exists(output) and os.path.samefile(source, output):
            raise InvalidInput(f"The output {output} would replace the input {source}. Choose another name.")
    check_plot(plot)
    inputs, summary = Inputs(decimal), ""

    with _console.progress_bars() as progress, place.client(progress=progress, prices=prices) as client:
        if is_file(a):
            array = inputs.matrix(a, headers[0])
            operation = _operation(inputs, b, headers[1], a, array.shape)
            if os.path.basename(a) == a and a in client.names():
                inputs.note(f"Used the file {a}, not the stored matrix of that name.")
            matrix = client.encode(array, code=code, dtype=dtype)
        elif is_location(a) and a not in client.names():
            located = locate(a, place.session() if place.stack else None)
            operation = _operation(inputs, b, headers[1], a, located.shape)
            matrix = client.encode(located, code=code, dtype=dtype)
            if matrix.encoding:
                _console.keep(encoding=matrix.encoding.to_dict())
                summary = f"{matrix.encoding}\n"
        else:
            matrix = _stored(client, a, place, code, dtype)
            operation = _operation(inputs, b, headers[1], a, matrix.shape)
        job = matrix.submit(operation, timeout=timeout)
        try:
            result = job.result()
            write_array(output, result)
        except PolarLambdaError:
            # The timeline matters most when the job went wrong.
            _console.keep(report=job.report.to_dict())
            save_plot(plot, job.report)
            raise
        report = job.report

    _console.keep(output=output, shape=result.shape, dtype=str(result.dtype), report=report.to_dict())
    save_plot(plot, report)
    if _console.wants_json():
        _console.document()
    else:
        click.echo(f"{summary}Wrote {output}: {_console.shape(result.shape)} {result.dtype}\n{report}")


def _stored(client: "Client", name: str, place: Place, code: "Code | None", dtype: str | None) -> "CodedMatrix":
    if name not in client.names():
        raise InvalidInput(
            f"{name!r} is neither a file nor a matrix stored {place}. Check the path, or see polarlambda ls."
        )
    if code is not None:
        raise InvalidInput(f"The stored matrix {name} already has its code. Leave out --code, -n and -k.")
    matrix = client.open(name)
    if dtype not in (None, matrix.dtype.name):
        raise InvalidInput(f"The matrix {name} is stored as {matrix.dtype}. Leave out --dtype, or encode it again.")
    return matrix


def _operation(inputs: Inputs, path: str, header: bool | None, matrix: str, shape: tuple[int, ...]) -> Any:
    """Read and check the operand. This comes first, since a mistake in it should not cost an upload."""
    from polarlambda import ops

    operand = inputs.array(path, header, vector=shape[1])
    if operand.ndim not in (1, 2) or operand.shape[0] != shape[1]:
        raise InvalidInput(
            f"{matrix} has the shape {shape} and {path} has {operand.shape}. "
            f"Give a vector of {shape[1]} numbers, or a matrix with {shape[1]} rows."
        )
    try:
        return ops.MatMul(operand)
    except InvalidInput as error:
        raise InvalidInput(f"{path}: {error}") from None
