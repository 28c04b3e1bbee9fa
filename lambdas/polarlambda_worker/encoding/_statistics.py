"""Scaling a tile's rows, and adding up what the matrix's summary needs of them."""

import numpy as np

from polarlambda_core.arrays import in_double, largest_part, real_columns, times_power_of_two, unit_interval
from polarlambda_core.stored import COMBINATIONS

ROW_RECORDS, COLUMN_RECORDS = range(2), range(2, 4 + COMBINATIONS)
"""Which of `Statistics.records` have values for each row, and which for each column."""
# Squares that sum to less may have lost digits to underflow.
_SMALLEST_SUM = 1e-280
_NO_UNIT = -2000
# Stands for the logarithm of squares that have underflowed, since -inf means a column of zeros.
_TINY_LOG = -1e5


def log_squares(values: np.ndarray) -> np.ndarray:
    """Return log2 of each row's squared norm, which itself may lie beyond float64. A row of zeros gives -inf."""
    reals = real_columns(in_double(values), len(values))
    with np.errstate(all="ignore"):
        sums = np.einsum("ij,ij->i", reals, reals)
        logs = np.log2(sums)
        if (extreme := ~((sums > _SMALLEST_SUM) & (sums < np.inf))).any():
            coarse = np.frexp(largest_part(reals[extreme], axis=1))[1]
            reals = times_power_of_two(reals[extreme], -coarse[:, None])
            logs[extreme] = np.log2(np.einsum("ij,ij->i", reals, reals)) + 2 * coarse
    return logs


class Statistics:
    """Accumulates the statistics of one tile, a few rows at a time."""

    def __init__(self, columns: int, dtype: np.dtype) -> None:
        self._combinations = np.zeros((COMBINATIONS, columns), np.result_type(dtype, np.float64))
        self._scaled_squares, self._is_used = np.zeros(columns), np.zeros(columns, bool)
        # The squares of the values as they came may lie beyond float64, so they are kept in units of 4**unit.
        self._true_squares, self._unit = np.zeros(columns), _NO_UNIT
        self._exponents, self._weights = [np.zeros(0, np.int16)], [np.zeros((0, COMBINATIONS), np.int8)]

    def add(self, values: np.ndarray, weights: np.ndarray, logs: np.ndarray | None = None) -> np.ndarray:
        """Return the rows scaled, in double precision. If they are parts of longer rows, give those rows' `logs`."""
        values = np.ascontiguousarray(in_double(values))
        logs = log_squares(values) if logs is None else logs
        is_live = logs > -np.inf
        exponents = np.where(is_live, np.floor(logs / 2) + 1, 0).astype(np.int32)
        weights = weights * is_live[:, None]
        self._exponents.append(exponents.astype(np.int16))
        self._weights.append(weights)
        if not self._is_used.all():
            self._is_used |= values.any(axis=0)
        with np.errstate(under="ignore"):
            scaled = times_power_of_two(values, -exponents[:, None])
            self._combinations += weights.T.astype(np.float64) @ scaled
            unit = int(np.max(exponents, where=is_live, initial=self._unit))
            sizes = np.ldexp(is_live.astype(np.float64), 2 * (exponents - unit))
            squares = scaled.real**2 + scaled.imag**2 if scaled.dtype.kind == "c" else np.square(scaled)
            sums = np.stack([np.ones(len(sizes)), sizes]) @ squares
            self._scaled_squares += sums[0]
            self._true_squares, self._unit = 4.0 ** (self._unit - unit) * self._true_squares + sums[1], unit
        return scaled

    def records(self) -> list[np.ndarray]:
        """Return the rows' exponents and weights, and then the sums for each column.

        Those are the random combinations, the sum of the scaled squares, and log2 of the sum of the true squares.
        """
        with np.errstate(divide="ignore"):
            logs = np.where(self._is_used, np.maximum(np.log2(self._true_squares) + 2 * self._unit, _TINY_LOG), -np.inf)
        of_rows: list[np.ndarray] = [np.concatenate(self._exponents), np.concatenate(self._weights)]
        return [*of_rows, *self._combinations, self._scaled_squares, logs]


def add_sums(records: range, first: list[np.ndarray], second: list[np.ndarray]) -> list[np.ndarray]:
    """Add up these column records of two bands."""
    adders = [np.logaddexp2 if record == COLUMN_RECORDS[-1] else np.add for record in records]
    return [add(one, other) for add, one, other in zip(adders, first, second, strict=True)]


def log_scale_squares(exponents: np.ndarray, is_live: np.ndarray) -> float:
    """Return log2 of the sum of the squared scales, 4**exponents, of the rows that are not zero."""
    counts = np.bincount(exponents[is_live].astype(np.intp) - _NO_UNIT)
    (found,) = np.nonzero(counts)
    return float(np.logaddexp2.reduce(np.log2(counts[found]) + 2.0 * (found + _NO_UNIT), initial=-np.inf))


def draw_weights(top: int, count: int) -> np.ndarray:
    """Return the random weights of so many rows from `top` on. They are the same for every panel."""
    draws = unit_interval(f"weights {top}", count, COMBINATIONS) * 128 - 64
    return (np.trunc(draws) + 64 * np.sign(draws)).astype(np.int8)
