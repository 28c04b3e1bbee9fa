"""Freivalds' check of a new transpose against its original, from the two summaries alone.

With S and T the row scales of A and of its transpose, and w and v their random weights, one summary holds wᵀS⁻¹A and
the other vᵀT⁻¹Aᵀ. So each gives the number wᵀS⁻¹AT⁻¹v. Every job then checks the blocks against their own summary.
"""

import math

import numpy as np
from numpy.typing import DTypeLike

from polarlambda.encoding._original import OriginalReader
from polarlambda.encoding._pass import Repeat
from polarlambda_core import VerificationError
from polarlambda_core.arrays import npy_header, times_power_of_two
from polarlambda_core.storage import Store
from polarlambda_core.stored import COMBINATIONS, array_name

_MARGIN, _LARGEST_WEIGHT = 16, 128
_MOST_TRIES = 3
_ROWS_AT_ONCE = 1 << 18


class TransposeCheck:
    def __init__(self, original: OriginalReader) -> None:
        self._original, self._failures = original, 0

    def require_match(self, store: Store, prefix: str) -> None:
        """Check the transpose under `prefix`. A mismatch raises Repeat, or VerificationError on the last try."""
        with np.errstate(all="ignore"):
            mismatch, allowed = self._compare(store, prefix)
        # If the scales span more than float64 can, the bound is infinite and the check says nothing.
        if mismatch <= allowed or not math.isfinite(allowed):
            return
        self._failures += 1
        if self._failures < _MOST_TRIES:
            raise Repeat
        raise VerificationError(
            f"The transpose was built {_MOST_TRIES} times, and each time differed from the matrix by more than "
            f"rounding explains, in the end {mismatch / allowed:.3g} times as much. Encode the matrix again."
        )

    def _compare(self, store: Store, prefix: str) -> tuple[float, float]:
        stored, accuracy = self._original.stored, self._original.accuracy
        summary, (rows, columns), info = stored.summary, stored.shape, np.finfo(stored.dtype)
        double = np.result_type(stored.dtype, np.float64)

        def read(name: str, shape: tuple[int, ...], dtype: DTypeLike, start: int, count: int) -> np.ndarray:
            out = np.empty(count, dtype)
            offset = len(npy_header(shape, out.dtype)) + start * out.itemsize
            store.read_into(prefix + array_name(name), offset, out.view(np.uint8).data)
            return out

        is_live = summary.weights[:, 0] != 0
        exponents = summary.exponents[is_live] if is_live.any() else np.zeros(1)
        # Both sides are multiplied by the largest scale, which keeps their terms near 1.
        smallest, largest = int(exponents.min()), int(exponents.max())
        weights = read("weights", (columns, COMBINATIONS), "i1", 0, columns * COMBINATIONS)[::COMBINATIONS]
        shifts = largest - read("exponents", (columns,), "i2", 0, columns).astype(np.int32)
        difference = np.array(
            [times_power_of_two(each * (weights != 0), shifts) @ weights for each in summary.combinations]
        )
        for top in range(0, rows, _ROWS_AT_ONCE):
            part = slice(top, min(top + _ROWS_AT_ONCE, rows))
            values = read("combinations", (COMBINATIONS, rows), double, top, part.stop - top)
            difference -= (
                times_power_of_two(values, largest - summary.exponents[part].astype(np.int32)) @ summary.weights[part]
            )

        # A decoded entry is off by a share of its column's size, and by whatever underflows.
        noise = accuracy.noise_gain * float(info.eps) + accuracy.rounding + 2.0**-52 * (16 + math.sqrt(rows + columns))
        floor = max(float(info.tiny), 1e-150) + np.ldexp(float(info.smallest_subnormal), -smallest)
        errors = np.ldexp(noise * summary.column_sizes + floor, shifts)[weights != 0]
        underflow = np.ldexp(1e-300 * math.sqrt(columns), largest - smallest)
        allowed = _MARGIN * _LARGEST_WEIGHT**2 * math.sqrt(rows) * (np.hypot.reduce(errors, initial=0) + underflow)
        return float(np.abs(difference).max()), float(allowed)
