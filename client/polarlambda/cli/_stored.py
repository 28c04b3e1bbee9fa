"""`polarlambda encode`, `ls` and `rm`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from polarlambda import InvalidInput, PolarLambdaError
from polarlambda.cli import _console, _options
from polarlambda.cli._files import Inputs, is_file
from polarlambda.cli._options import Place

if TYPE_CHECKING:
    from polarlambda import Client, Code, CodedMatrix


@click.command(short_help="Store a matrix for many products.")
@click.argument("file")
@click.option("--name", metavar="NAME", help="What to store it as.  [default: the file's name, less its extension]")
@_options.code_options
@_options.dtype_option
@_options.field_options
@_options.decimal_option
@_options.header_option
@_options.place_options
@_options.json_option
def encode(
    file: str,
    name: str | None,
    code: "Code | None",
    dtype: str | None,
    field: dict[str, Any],
    decimal: str | None,
    header: bool | None,
    place: Place,
) -> None:
    """Encode the matrix in FILE and store it, so that multiply can take its name and skip the upload.

    FILE may also be an s3:// URL, a quoted pattern of .npy shards or a Zarr array. FILE:NAME picks one of the arrays
    in a .mat, .npz, HDF5 or netCDF file.
    """
    from polarlambda.files import split_array_name
    from polarlambda.sources import is_location, stem_of

    inputs = Inputs(decimal)
    if is_location(file) and not is_file(file):
        source, stem = file, stem_of(file)
    else:
        source, stem = inputs.array(file, header), split_array_name(file)[1] or Path(file).stem
    label = stem if name is None else name
    with _console.progress_bars() as progress, place.client(progress=progress) as client:
        replaces = label in client.names()
        if replaces and name is None:
            raise InvalidInput(
                f"A matrix {label!r} is already stored. Give --name {label} to replace it, or a new name."
            )
        matrix = client.encode(source, code=code, name=label, dtype=dtype, **field)
        if replaces:
            inputs.note(f"Replaced the earlier matrix {label}.")
        summary, report = _summary(matrix), matrix.encoding
    _console.keep(**summary, encoding=report and report.to_dict())
    name, shape, dtype, described, size = _cells(summary)
    _console.say(f"Stored {name} {place}: {shape} {dtype}, {described}, {size}")
    if report:
        _console.say(report)


@click.command()
@_options.place_options
@_options.json_option
def ls(place: Place) -> None:
    """List the stored matrices."""
    with place.client() as client:
        matrices = [_look(client, name) for name in client.names()]
    _console.keep(matrices=matrices)
    if matrices:
        _console.table(("Name", "Shape", "Type", "Code", "Stored"), map(_cells, matrices), left=4)
    else:
        _console.say(f"No matrices are stored {place}. Add one with polarlambda encode.")


@click.command()
@click.argument("names", nargs=-1, required=True, metavar="NAME...")
@_options.place_options
@_options.json_option
def rm(names: tuple[str, ...], place: Place) -> None:
    """Delete stored matrices."""
    deleted: list[str] = []
    _console.keep(deleted=deleted)
    with place.client() as client:
        # Unlisted names go first, so that a slip stops the command early. They may be half-made uploads.
        for name in sorted(dict.fromkeys(names), key=set(client.names()).__contains__):
            try:
                client.delete(name)
            except InvalidInput:
                raise InvalidInput(f"No matrix {name!r} is stored {place}. See polarlambda ls.") from None
            deleted.append(name)
            _console.say(f"Deleted {name}")


def _look(client: "Client", name: str) -> dict[str, Any]:
    """One damaged matrix must not hide the others."""
    try:
        return _summary(client.open(name))
    except PolarLambdaError as error:
        _console.note(str(error), label="Warning")
        return {"name": name, "error": str(error)}


def _summary(matrix: "CodedMatrix") -> dict[str, Any]:
    return {
        "name": matrix.name,
        "shape": matrix.shape,
        "dtype": str(matrix.dtype),
        "code": repr(matrix.code),
        "n": matrix.code.n,
        "k": matrix.code.k,
        "stored_bytes": matrix.stored_bytes,
    }


def _cells(summary: dict[str, Any]) -> tuple[str, ...]:
    if "error" in summary:
        return summary["name"], "unreadable"
    shape, size = _console.shape(summary["shape"]), _console.size(summary["stored_bytes"])
    return summary["name"], shape, summary["dtype"], summary["code"], size
