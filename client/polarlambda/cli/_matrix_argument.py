"""Turns the argument A of `multiply` and `svd` into a coded matrix."""

import glob
import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

from polarlambda import InvalidInput
from polarlambda.cli import _console
from polarlambda.cli._files import Inputs, is_file
from polarlambda.cli._options import Place

if TYPE_CHECKING:
    from polarlambda import Client, CodedMatrix

T = TypeVar("T")


def check_inputs_survive(output: str, a: str, *others: str) -> None:
    """Refuse an output that is one of the input files, or one of A's shards."""
    from polarlambda.files import split_array_name
    from polarlambda.sources import is_location

    shards = glob.glob(os.path.expanduser(a), recursive=True) if is_location(a) else []
    for source in (split_array_name(path)[0] for path in (a, *others, *shards)):
        if os.path.exists(source) and os.path.exists(output) and os.path.samefile(source, output):
            raise InvalidInput(f"The output {output} would replace the input {source}. Choose another name.")


def open_matrix(
    client: "Client",
    a: str,
    place: Place,
    inputs: Inputs,
    header: bool | None,
    options: dict[str, Any],
    prepare: Callable[[tuple[int, ...]], T],
) -> tuple["CodedMatrix", T, str]:
    """Encode A with these `options` of `Client.encode`, or open it if it is the name of a stored matrix.

    `prepare` gets A's shape first, so that a mistake in the other arguments costs no encoding. Returned are the
    matrix, what `prepare` returned, and a line to print about the encoding, which may be empty.
    """
    from polarlambda.sources import is_location, locate

    if is_file(a):
        array = inputs.matrix(a, header)
        prepared = prepare(array.shape)
        if os.path.basename(a) == a and a in client.names():
            inputs.note(f"Used the file {a}, not the stored matrix of that name.")
        return client.encode(array, **options), prepared, ""
    if is_location(a) and a not in client.names():
        located = locate(a, place.session() if place.stack else None)
        prepared = prepare(located.shape)
        matrix = client.encode(located, **options)
        _console.keep(encoding=matrix.encoding and matrix.encoding.to_dict())
        return matrix, prepared, f"{matrix.encoding}\n"
    matrix = _stored(client, a, place, options)
    return matrix, prepare(matrix.shape), ""


def _stored(client: "Client", name: str, place: Place, options: dict[str, Any]) -> "CodedMatrix":
    if name not in client.names():
        raise InvalidInput(
            f"{name!r} is neither a file nor a matrix stored {place}. Check the path, or see polarlambda ls."
        )
    if options["code"] is not None:
        raise InvalidInput(f"The stored matrix {name} already has its code. Leave out --code, -n and -k.")
    matrix = client.open(name)
    if options["dtype"] not in (None, matrix.dtype.name):
        raise InvalidInput(f"The matrix {name} is stored as {matrix.dtype}. Leave out --dtype, or encode it again.")
    return matrix
