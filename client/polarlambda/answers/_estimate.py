"""How far an answer may be from the truth, and whether that would mislead."""

import math
import sys

import numpy as np

from polarlambda.answers._dry_run import DryRun, column_sizes
from polarlambda.answers._statistics import DOUBLE, NOTABLE_LOSS, decoded_error, statistics_of, storage_noise
from polarlambda_core.arrays import in_double
from polarlambda_core.coding import TOLERANCE, Accuracy
from polarlambda_core.operations import Computation
from polarlambda_core.stored import StoredMatrix

_IN_DOUBLE = 'encode(..., dtype="float64")'


class ErrorEstimate:
    """Bounds the error of an answer, from the decoder's accuracy and the sizes of the matrix and the operand."""

    def __init__(self, stored: StoredMatrix, operation: Computation, dry_run: DryRun, accuracy: Accuracy) -> None:
        self._stored, self._operation, self._dry_run, self._accuracy = stored, operation, dry_run, accuracy
        self._stats, self._info = statistics_of(stored), np.finfo(stored.dtype)
        noise = storage_noise(stored.dtype) + DOUBLE * stored.shape[1] / 64 + dry_run.own_rounding
        self._scaled_bound = decoded_error(accuracy, noise) * dry_run.reach + self._stats.inherited_error * dry_run.norm
        self.bound = 0.0
        """A bound on the absolute error of any entry."""
        if self._stats.exponent_range is not None:
            largest = float(self._bounds(self._stats.exponent_range[1]).max())
            self.bound = min(largest + float(self._info.smallest_subnormal), sys.float_info.max)

    @property
    def proves_whole(self) -> bool:
        return self._stats.is_whole and self._operation.is_whole and self.bound < 0.5

    def round_proven(self, answer: np.ndarray) -> None:
        """If the matrix and operand hold integers, round in place each entry whose error bound is below 1/2."""
        if not (self._stats.is_whole and self._operation.is_whole):
            return
        exponents = self._stored.summary.exponents.astype(np.int32).reshape(-1, *[1] * (answer.ndim - 1))
        np.rint(answer, out=answer, where=self.proves_whole or self._bounds(exponents) < 0.5)
        # Rounding a tiny negative error leaves -0.
        answer += 0

    def underflow(self, dtype: np.dtype) -> str | None:
        """Return a warning if the type's smallest step is coarser than the accuracy that some row is promised."""
        if self._stats.exponent_range is None:
            return None
        info, norm = self._info, self._dry_run.norm
        exponents = np.frexp(norm)[1] + self._operation.exponents + self._stats.exponent_range[0]
        smallest = int(np.min(exponents, where=norm > 0, initial=0))
        if smallest - 2 + math.log2(TOLERANCE[info.dtype]) >= info.minexp - info.nmant - 1:
            return None
        return (
            f"Some of the answer is too small for {dtype}, which loses digits below {info.tiny:.3g}, "
            f"so it may have become 0. Scale the matrix or the operand up{f', or {_IN_DOUBLE}' * (info.bits == 32)}."
        )

    def swamping(self, scaled: np.ndarray) -> str | None:
        """Return a warning if large rows with small scaled values are swamped by the rounding of the other rows.

        An answer that is small by cancellation, as a solver's residual is, does not count: NumPy's would be no better.
        """
        stats, summary = self._stats, self._stored.summary
        if self._dry_run.large_sizes is None or stats.exponent_range is None or self.proves_whole:
            return None
        used = summary.weights[:, 0] != 0
        values = np.abs(in_double(scaled.reshape(len(scaled), -1)[used]))
        shares = np.ldexp(1.0, summary.exponents[used].astype(np.int32) - stats.exponent_range[1])
        mixed = np.maximum(self._dry_run.typical_sizes, column_sizes(values))
        true = np.maximum(self._dry_run.large_sizes, column_sizes(values * shares[:, None]) / column_sizes(shares))
        if not self._operation.splits:
            mixed, true = mixed.max(keepdims=True), true.max(keepdims=True)
        with np.errstate(all="ignore"):
            loss = float(np.max(mixed / true, where=mixed > 0, initial=0))
        error = loss * (self._accuracy.noise_gain * float(self._info.eps) / 2 + self._accuracy.rounding)
        if loss < NOTABLE_LOSS or error <= TOLERANCE[self._info.dtype]:
            return None
        # In powers of ten, so that Python shows a solver's many warnings as a few.
        return (
            f"The answer may be inaccurate: its estimated error is {_power_of_ten(min(error, 1))} of its size, and "
            f"at most {_power_of_ten(self.bound)} in any entry. Some rows are large in columns that hardly count here, "
            f"and coding scales up the rounding of the other rows to their size. {self._remedy(error)}"
        )

    def _remedy(self, error: float) -> str:
        if not self._operation.splits:
            remedy = "Encode with a RepetitionCode, which mixes no rows"
        elif self._stored.origin is None:
            remedy = "With s = abs(matrix).max(axis=0), or 1 where that is 0, encode matrix / s and multiply by s * x"
        else:
            remedy = (
                "With s = abs(matrix).max(axis=1), or 1 where that is 0, encode matrix / s[:, None] and multiply its "
                "transpose by s * x"
            )
        # Beyond 1, the answer is all noise and hides how much was lost.
        return f"{remedy}{f', or {_IN_DOUBLE}' * (self._info.bits == 32 and error < 1)}."

    def _bounds(self, row_exponents: np.ndarray | int) -> np.ndarray:
        with np.errstate(over="ignore", under="ignore"):
            return np.ldexp(self._scaled_bound, row_exponents + self._operation.exponents)


def _power_of_ten(value: float) -> str:
    return f"1e{math.ceil(math.log10(value))}"
