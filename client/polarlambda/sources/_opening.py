"""Opening whatever `encode` is given."""

import os
from typing import Any

from polarlambda.notices import warn
from polarlambda.sources._arrays import array_of
from polarlambda.sources._attributes import packing_attributes
from polarlambda.sources._located import locate
from polarlambda.sources._naming import is_location
from polarlambda_core import InvalidInput
from polarlambda_worker.sources import Array, Source


def open_source(matrix: Any, aws_session: Any = None) -> Source:
    """Return it as a source, of which only the headers have been read. `aws_session` serves an S3 URL."""
    if is_location(matrix):
        matrix = locate(matrix, aws_session)
    elif isinstance(matrix, str | os.PathLike):
        from polarlambda.files import read_array

        loaded = read_array(matrix)
        for note in loaded.notes:
            warn(note)
        matrix = loaded.array
    array = matrix if isinstance(matrix, Array) else array_of(matrix)
    if len(array.shape) != 2 or array.shape[1] == 0:
        raise InvalidInput(
            f"{array.place} has the shape {array.shape}, but must have two axes and at least one column. "
            "Reshape it to (rows, columns)."
        )
    if packing := packing_attributes(array.attributes):
        warn(f"{array.place} has {' and '.join(packing)} among its attributes, but is used as it is stored.")
    return Source(array)
