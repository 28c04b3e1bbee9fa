"""Turns the argument A of `multiply` and `svd` into a coded matrix."""

import glob
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

from polarlambda import InvalidInput
from polarlambda.cli import _console
from polarlambda.cli._files import Inputs, is_file
from polarlambda.cli._options import Place

if TYPE_CHECKING:
    from polarlambda import Client, Code, CodedMatrix

T = TypeVar("T")


def check_inputs_survive(output: str, a: str, *others: str) -> None:
    """Refuse an output that is one of the input files, or one of A's shards."""
    from polarlambda.files import split_array_name
    from polarlambda.sources import is_location

    shards = glob.glob(os.path.expanduser(a), recursive=True) if is_location(a) else []
    for source in (split_array_name(path)[0] for path in (a, *others, *shards)):
        if os.path.exists(source) and os.path.exists(output) and os.path.samefile(source, output):
            raise InvalidInput(f"The output {output} would replace the input {source}. Choose another name.")


@dataclass(frozen=True, kw_only=True)
class MatrixArgument:
    """The text given for A, and the options that say how to read and encode it."""

    text: str
    header: bool | None
    field: dict[str, Any]
    dtype: str | None
    code: "Code | None" = None

    def open(
        self, client: "Client", place: Place, inputs: Inputs, prepare: Callable[[tuple[int, ...]], T]
    ) -> tuple["CodedMatrix", T, str]:
        """Encode A, or open it if it is the name of a stored matrix.

        `prepare` gets A's shape first, so that a mistake in the other arguments costs no encoding. Returned are the
        matrix, what `prepare` returned, and a line to print about the encoding, which may be empty.
        """
        from polarlambda.sources import is_location, open_source

        a = self.text
        if is_file(a):
            array = inputs.array(a, self.header)
            if array.ndim < 2:
                raise InvalidInput(f"{a} has the shape {array.shape}, but a matrix has two dimensions. Reshape it.")
            source = open_source(array, **self.field)
            if os.path.basename(a) == a and a in client.names():
                inputs.note(f"Used the file {a}, not the stored matrix of that name.")
        elif is_location(a) and a not in client.names():
            source = open_source(a, place.session() if place.stack else None, **self.field)
        else:
            matrix = self._stored(client, place)
            return matrix, prepare(matrix.shape), ""
        prepared = prepare(source.shape)
        matrix = client.encode(source, code=self.code, dtype=self.dtype)
        if is_file(a) or matrix.encoding is None:
            return matrix, prepared, ""
        _console.keep(encoding=matrix.encoding.to_dict())
        return matrix, prepared, f"{matrix.encoding}\n"

    def _stored(self, client: "Client", place: Place) -> "CodedMatrix":
        if (name := self.text) not in client.names():
            raise InvalidInput(
                f"{name!r} is neither a file nor a matrix stored {place}. Check the path, or see polarlambda ls."
            )
        if self.code is not None:
            raise InvalidInput(f"The stored matrix {name} already has its code. Leave out --code, -n and -k.")
        # --unpack may be meant for the operand.
        if (self.field["row_axes"], self.field["fill"]) != (None, None):
            raise InvalidInput(f"The matrix {name} is already stored. Give --row-axes and --fill to encode instead.")
        matrix = client.open(name)
        if self.dtype not in (None, matrix.dtype.name):
            raise InvalidInput(f"The matrix {name} is stored as {matrix.dtype}. Leave out --dtype, or encode it again.")
        return matrix
