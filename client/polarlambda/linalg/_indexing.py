"""Turns a NumPy index into one job that fetches whole rows or whole columns."""

from collections.abc import Callable
from typing import Any

import numpy as np

from polarlambda_core import InvalidInput

_NAMES = ("row", "column")


class InvalidIndex(InvalidInput, IndexError):
    """An index breaks a rule that the message names. It is also an `IndexError`, as NumPy's would be."""


def select(shape: tuple[int, int], dtype: np.dtype, key: Any, fetch: Callable[[int, np.ndarray], np.ndarray]) -> Any:
    """Return `matrix[key]`, where `fetch(axis, indices)` returns `np.take(matrix, indices, axis)`."""
    keys = [_checked(part, shape[axis], axis) for axis, part in enumerate(_one_for_each_axis(key))]
    try:
        np.broadcast_shapes(*(part.shape for part in keys if not isinstance(part, slice)))
    except ValueError:
        raise InvalidIndex(
            f"The row indices have the shape {np.shape(keys[0])} and the column indices {np.shape(keys[1])}, which "
            "do not pair up. For every combination of them, write A[np.ix_(rows, columns)]."
        ) from None
    needed = [
        np.arange(*part.indices(length)) if isinstance(part, slice) else np.unique(part)
        for part, length in zip(keys, shape, strict=True)
    ]
    # The smaller download wins. A tie goes to the columns, which need no transpose.
    axis = int(len(needed[1]) * shape[0] <= len(needed[0]) * shape[1])
    if len(needed[axis]):
        fetched = fetch(axis, needed[axis])
    else:
        fetched = np.empty((shape[0], 0) if axis else (0, shape[1]), dtype)
    keys[axis] = slice(None) if isinstance(keys[axis], slice) else np.searchsorted(needed[axis], keys[axis])
    return fetched[tuple(keys)]


def _one_for_each_axis(key: Any) -> list[Any]:
    parts = list(key) if isinstance(key, tuple) else [key]
    at = next((index for index, part in enumerate(parts) if part is Ellipsis), len(parts))
    before, after = parts[:at], parts[at + 1 :]
    if (count := len(before) + len(after)) > 2:
        raise InvalidIndex(f"The index has {count} parts, but a matrix has two axes. Write A[rows] or A[:, columns].")
    return [*before, *[slice(None)] * (2 - count), *after]


def _checked(key: Any, length: int, axis: int) -> Any:
    """Return a valid slice as it is, and any other index as an array of integers from 0."""
    name = _NAMES[axis]
    try:
        if isinstance(key, slice):
            key.indices(length)
            return key
        indices = np.asarray(key)
    except (TypeError, ValueError) as error:
        raise InvalidIndex(f"The {name} index is {key!r:.60}, which is not valid: {error}") from None
    if indices.dtype == bool and indices.ndim:
        if indices.shape != (length,):
            raise InvalidIndex(
                f"The {name} mask has the shape {indices.shape}, but must have one entry for each of the {length:,} "
                f"{name}s."
            )
        return np.flatnonzero(indices)
    if np.ma.is_masked(key) or (indices.dtype.kind not in "iu" and indices.size):
        raise InvalidIndex(
            f"The {name} index is {key!r:.60}, but must be an integer, a slice, a list of integers or a boolean mask."
        )
    for index in indices[(indices < -length) | (indices >= length)][:1]:
        raise InvalidIndex(f"The {name} index {index} is out of range. Use one from {-length:,} to {length - 1:,}.")
    return indices.astype(np.intp) % length
