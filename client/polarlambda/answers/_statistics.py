"""What checking an answer needs to know of a matrix. It is worked out once, since a solver makes hundreds of calls."""

import math
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from polarlambda_core.arrays import centred
from polarlambda_core.coding import Accuracy
from polarlambda_core.stored import StoredMatrix

TYPICAL_ROWS = 8
NOTABLE_LOSS = 30
"""The least factor of accuracy that coding must lose before a warning blames it."""
DOUBLE = float(np.finfo(np.float64).eps)
# An `Accuracy` gives typical errors. These cover the unluckiest entry.
_NOISE_MARGIN, _ROUNDING_MARGIN = 8, 16


class MatrixStatistics:
    """The sizes of a matrix's rows and columns, derived from its summary."""

    def __init__(self, stored: StoredMatrix) -> None:
        self._summary, origin = stored.summary, stored.origin
        self._hint = None in stored.manifest.plain
        self.exponent_range = _exponent_range(stored)
        """The least and greatest exponent of the rows that are not zero. None if there are none."""
        self.is_uneven = any(
            (self._summary.column_sizes[columns] > NOTABLE_LOSS * self.weighted_sizes(columns)).any()
            for columns in self._summary.windows()
        )
        """Whether the largest rows, once scaled, are far smaller in some column than the others are."""
        self.is_whole = (origin or stored).summary.is_whole
        self.inherited_error = _inherited_error(stored, origin) if origin else 0.0
        """By how much a scaled row may be off, in norm, because it was decoded from its transpose."""

    @cached_property
    def signs(self) -> np.ndarray:
        """Random rows of variance 1. Times the column sizes, they stand for typical rows of the matrix."""
        return centred("typical rows", TYPICAL_ROWS, len(self._summary.column_sizes))

    def weighted_sizes(self, columns: slice | np.ndarray) -> np.ndarray:
        """Return the sizes of these columns among the scaled rows, with each row counted by its true size."""
        if self._summary.weighted_sizes is not None:
            return self._summary.weighted_sizes[columns]
        # Release 1.0.0 stored none, but kept every block uncoded if rounding would swamp a column. Return 0 then.
        return self._summary.column_sizes[columns] * self._hint


_STATISTICS: WeakKeyDictionary[StoredMatrix, MatrixStatistics] = WeakKeyDictionary()


def statistics_of(stored: StoredMatrix) -> MatrixStatistics:
    return _STATISTICS.get(stored) or _STATISTICS.setdefault(stored, MatrixStatistics(stored))


def decoded_error(accuracy: Accuracy, noise: float) -> float:
    """Return a bound on the error of decoded values, from results of size 1 that are each off by about `noise`."""
    return _NOISE_MARGIN * accuracy.noise_gain * noise + _ROUNDING_MARGIN * accuracy.rounding


def storage_noise(dtype: np.dtype) -> float:
    return float(np.finfo(dtype).eps) + 2 * DOUBLE


def _exponent_range(stored: StoredMatrix) -> tuple[int, int] | None:
    exponents = stored.summary.exponents[stored.summary.weights[:, 0] != 0]
    return (int(exponents.min()), int(exponents.max())) if len(exponents) else None


def largest_entries(stored: StoredMatrix, sizes: np.ndarray, count: np.ndarray | float = 1.0) -> np.ndarray:
    """Bound a scaled row's entry in columns of these `sizes`, or a sum of such entries whose weights total `count`."""
    # Below the floor, either the stored values or the squares behind `column_sizes` have lost digits.
    floor = max(float(np.finfo(stored.dtype).tiny), 1e-150)
    return math.sqrt(stored.shape[0]) * sizes + floor * count


def _inherited_error(stored: StoredMatrix, origin: StoredMatrix) -> float:
    if None not in origin.manifest.plain or (exponents := _exponent_range(origin)) is None:
        return 0.0
    accuracy = origin.codec.decoder(np.ones(origin.codec.n, bool), origin.dtype).accuracy
    used = stored.summary.weights[:, 0] != 0
    with np.errstate(over="ignore"):
        largest = largest_entries(origin, origin.summary.column_sizes)
        shares = np.ldexp(largest, exponents[1] - stored.summary.exponents.astype(np.int32))
    return decoded_error(accuracy, storage_noise(origin.dtype)) * float(shares[used].max(initial=0))
