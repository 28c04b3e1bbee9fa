"""What checking an answer needs to know of a matrix. It is worked out once, since a solver makes hundreds of calls."""

import math
from weakref import WeakKeyDictionary

import numpy as np

from polarlambda_core.arrays import centred
from polarlambda_core.coding import Accuracy
from polarlambda_core.stored import StoredMatrix

TYPICAL_ROWS = 8
NOTABLE_LOSS = 30
"""Mixing must cost at least this factor in accuracy before it is blamed for anything."""
DOUBLE = float(np.finfo(np.float64).eps)
# An `Accuracy` gives typical errors. These cover the unluckiest entry.
_NOISE_MARGIN, _ROUNDING_MARGIN = 8, 16


class MatrixStatistics:
    """The sizes of a matrix's rows and columns, derived from its summary."""

    def __init__(self, stored: StoredMatrix) -> None:
        summary, origin = stored.summary, stored.origin
        signs = centred("typical rows", TYPICAL_ROWS, stored.shape[1])
        # Rows as large as the real ones, but free of their cancellations, show how large rounding errors can be.
        self.trial_rows = np.vstack([summary.column_sizes * signs, summary.combinations])
        self.trial_rows.flags.writeable = False
        self.exponent_range = _exponent_range(stored)
        """The least and greatest exponent of the rows that are not zero. None if there are none."""
        self.largest_entries = _largest_entries(stored)
        """(columns,): no scaled row has more in that column."""
        weighted = _weighted_sizes(stored)
        is_uneven = (summary.column_sizes > NOTABLE_LOSS * weighted).any()
        self.large_rows = weighted * signs if is_uneven else None
        """Scaled rows like the largest ones, if those are far smaller in some column than the others are."""
        self.is_whole = (origin or stored).summary.is_whole
        self.inherited_error = _inherited_error(stored, origin) if origin else 0.0
        """By how much a scaled row may be off, in norm, because it was decoded from its transpose."""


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


def _largest_entries(stored: StoredMatrix) -> np.ndarray:
    # Below the floor, either the stored values or the squares behind `column_sizes` have lost digits.
    floor = max(float(np.finfo(stored.dtype).tiny), 1e-150)
    return math.sqrt(stored.shape[0]) * stored.summary.column_sizes + floor


def _weighted_sizes(stored: StoredMatrix) -> np.ndarray:
    summary = stored.summary
    if summary.weighted_sizes is not None:
        return summary.weighted_sizes
    # Release 1.0.0 left one hint: it stored all the plain blocks if some column would be swamped by rounding.
    return summary.column_sizes * (None in stored.manifest.plain)


def _inherited_error(stored: StoredMatrix, origin: StoredMatrix) -> float:
    if None not in origin.manifest.plain or (exponents := _exponent_range(origin)) is None:
        return 0.0
    accuracy = origin.codec.decoder(np.ones(origin.codec.n, bool), origin.dtype).accuracy
    used = stored.summary.weights[:, 0] != 0
    with np.errstate(over="ignore"):
        shares = np.ldexp(_largest_entries(origin), exponents[1] - stored.summary.exponents.astype(np.int32))
    return decoded_error(accuracy, storage_noise(origin.dtype)) * float(shares[used].max(initial=0))
