"""Opening whatever `encode` is given, and checking the arguments that say how to read it."""

import contextlib
import math
import numbers
import os
from typing import Any

import numpy as np

from polarlambda.notices import warn
from polarlambda.sources._arrays import array_of, zarr_folder
from polarlambda.sources._attributes import packing_attributes, packing_of
from polarlambda.sources._located import locate
from polarlambda.sources._naming import is_location
from polarlambda_core import InvalidInput
from polarlambda_core.operations import Entries, EntriesDefinition
from polarlambda_core.threads import core_count
from polarlambda_worker.sources import Array, ComputedArray, Source


def open_source(
    matrix: Any,
    aws_session: Any = None,
    *,
    shape: Any = None,
    row_axes: Any = None,
    fill: Any = None,
    unpack: Any = None,
) -> Source:
    """Return it as a source, of which only the headers have been read. `aws_session` serves an S3 URL."""
    if isinstance(matrix, Source):
        return matrix
    if fill is not None and (isinstance(fill, bool) or not isinstance(fill, numbers.Real) or not math.isfinite(fill)):
        raise InvalidInput(f"fill is {fill!r:.60}, but must be a finite real number, or None to refuse missing values.")
    if not isinstance(unpack, bool | np.bool_ | None):
        raise InvalidInput(f"unpack is {unpack!r:.60}, but must be True, False or None.")
    if isinstance(matrix, Entries):
        array: Array = ComputedArray(matrix, _checked_shape(shape), threads=core_count(), allows_nan=fill is not None)
    else:
        _refuse_other_functions(matrix, shape)
        array = _open_array(matrix, aws_session, as_stored=unpack is not None)
    _require_matrix(array, row_axes)
    if unpack is None and (names := packing_attributes(array.attributes)):
        warn(
            f"{array.place} has {' and '.join(names)} among its attributes, but is used as it is stored. Pass "
            "unpack=True (--unpack) to apply them, or unpack=False (--no-unpack) if the stored values are meant."
        )
    packing = packing_of(array) if unpack else None
    if unpack and packing is None and not array.attributes and array.dtype.kind in "iu":
        warn(
            f"{array.place} has no attributes to unpack by, so its integers are used as they are stored. A Dask array "
            "loses them: pass the path, or the array that xarray or Zarr opens."
        )
    source = Source(array, int(row_axes or 1), packing, None if fill is None else float(fill))
    if fill is not None and abs(float(fill)) > float(np.finfo(source.dtype).max):
        raise InvalidInput(f"fill is {fill!r}, which the matrix's type {source.dtype} cannot hold. Use a smaller one.")
    return source


def _open_array(matrix: Any, aws_session: Any, *, as_stored: bool) -> Array:
    if is_location(matrix):
        return locate(matrix, aws_session)
    if folder := zarr_folder(matrix):
        # Our reader notices damage that zarr reads as zeros. But only zarr knows all codecs.
        with contextlib.suppress(InvalidInput):
            return locate(folder)
    if isinstance(matrix, str | os.PathLike):
        from polarlambda.files import read_array

        loaded = read_array(matrix)
        for note in loaded.notes:
            warn(note)
        matrix = loaded.array
    return matrix if isinstance(matrix, Array) else array_of(matrix, as_stored=as_stored)


def _refuse_other_functions(matrix: Any, shape: Any) -> None:
    if isinstance(matrix, EntriesDefinition):
        raise InvalidInput(f"Call {matrix.name} with its parameters, as in encode({matrix.name}(...), shape=(m, n)).")
    if hasattr(type(matrix), "matvec"):
        raise InvalidInput(
            f"{matrix!r:.80} is an operator. To encode a matrix, give its values or an @ops.entries function."
        )
    if callable(matrix):
        raise InvalidInput(f"The matrix is {matrix!r:.80}. Put it under @ops.entries, and call it with its parameters.")
    if shape is not None:
        raise InvalidInput(
            f"shape is {shape!r:.60}, but only an @ops.entries function takes one. To flatten an array, use row_axes."
        )


def _checked_shape(shape: Any) -> tuple[int, int]:
    if not (isinstance(shape, tuple | list) and len(shape) == 2 and all(_is_count(each) for each in shape)):
        raise InvalidInput(
            f"shape is {shape!r:.60}, but a computed matrix needs two whole numbers of 1 or more, as in shape=(m, n)."
        )
    return int(shape[0]), int(shape[1])


def _require_matrix(array: Array, row_axes: Any) -> None:
    shape, axes = array.shape, len(array.shape)
    if axes > 2 and row_axes is None:
        raise InvalidInput(
            f"{array.place} has the shape {shape}, but must have two axes. Say how many of its first axes make "
            f"the rows: client.encode(..., row_axes=1), or --row-axes 1, gives "
            f"{shape[0]:,} × {math.prod(shape[1:]):,}."
        )
    if axes >= 2 and row_axes is not None and not (_is_count(row_axes) and row_axes < axes):
        raise InvalidInput(
            f"row_axes is {row_axes!r:.60}, but must be a whole number from 1 to {axes - 1} for the shape {shape}, so "
            "that both rows and columns get an axis."
        )
    if axes < 2 or 0 in shape[row_axes or 1 :]:
        raise InvalidInput(
            f"{array.place} has the shape {shape}, but must have two axes and at least one column. "
            "Reshape it to (rows, columns)."
        )


def _is_count(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool) and int(value) >= 1
