"""Checks the arguments of `A.norms`."""

from typing import Any

import numpy as np

from polarlambda_core import InvalidInput
from polarlambda_core.arrays import as_array, in_double, require_finite


def checked_axis(axis: Any) -> int:
    if isinstance(axis, bool) or not isinstance(axis, int | np.integer) or not -2 <= axis <= 1:
        raise InvalidInput(f"axis is {axis!r:.40}, but must be 0 for the columns' norms, or 1 for the rows'.")
    return int(axis) % 2


def checked_weights(weights: Any, shape: tuple[int, int], axis: int) -> np.ndarray | None:
    """Return the weights' magnitudes in float64, since a norm depends on nothing else."""
    if weights is None:
        return None
    array = as_array(weights, "weights")
    if array.shape != (shape[axis],):
        raise InvalidInput(
            f"weights has the shape {array.shape} and the matrix {shape}. With axis={axis}, give a vector with one "
            f"weight for each of the {shape[axis]:,} {('rows', 'columns')[axis]}."
        )
    require_finite(array, "weights")
    return np.abs(in_double(array))
