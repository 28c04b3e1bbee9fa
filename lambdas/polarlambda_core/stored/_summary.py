"""What the client keeps of a matrix: each row's scale, and a few random combinations of the rows."""

import mmap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from polarlambda_core import Damaged
from polarlambda_core.arrays import times_power_of_two

COMBINATIONS = 4
BY_COLUMN = ("combinations", "column_sizes", "weighted_sizes")
"""The arrays that grow with the columns. Together they are six times as large as an operand."""
_WINDOW_VALUES = 1 << 16
WHOLE = {"is_whole": np.ones(1, bool)}


@dataclass(frozen=True)
class Summary:
    """What it takes to unscale, check and bound an answer without reading the matrix."""

    exponents: np.ndarray
    """(rows,) int16. Row i is stored divided by 2**exponents[i], which brings its norm into [1/2, 1)."""
    weights: np.ndarray
    """(rows, COMBINATIONS) int8, of size 64 to 127. Zero marks a row of zeros."""
    combinations: np.ndarray
    """(COMBINATIONS, columns): weights.T @ scaled rows."""
    column_sizes: np.ndarray
    """(columns,): the root mean square of each column of the scaled rows."""
    weighted_sizes: np.ndarray | None = None
    """(columns,): as `column_sizes`, but each row counts by its true size. Release 1.0.0 did not store it."""
    is_whole: bool = False
    """Whether every value is known to be a whole number."""
    mappings: tuple[mmap.mmap, ...] = ()
    """The temporary files behind a very wide matrix's arrays."""

    @classmethod
    def from_arrays(
        cls,
        arrays: Mapping[str, np.ndarray],
        rows: int,
        columns: int,
        dtype: np.dtype,
        mappings: tuple[mmap.mmap, ...] = (),
    ) -> "Summary":
        """Check the stored arrays against the matrix's shape and type. Raises Damaged."""
        expected = {
            "exponents": ((rows,), np.dtype(np.int16)),
            "weights": ((rows, COMBINATIONS), np.dtype(np.int8)),
            "combinations": ((COMBINATIONS, columns), np.result_type(dtype, np.float64)),
            "column_sizes": ((columns,), np.dtype(np.float64)),
        }
        if "weighted_sizes" in arrays:
            expected["weighted_sizes"] = expected["column_sizes"]
        for name, form in expected.items():
            if name not in arrays or (arrays[name].shape, arrays[name].dtype) != form:
                raise Damaged(f"Its {name} do not fit a {rows} × {columns} matrix.")
        return cls(
            **{name: arrays[name] for name in expected}, is_whole=WHOLE.keys() <= arrays.keys(), mappings=mappings
        )

    def windows(self, width: int = 1) -> Iterator[slice]:
        """Yield ranges of columns that suit an operand of this width, and let each one's pages go after its use."""
        step = max(256, _WINDOW_VALUES // width)
        for start in range(0, len(self.column_sizes), step):
            yield slice(start, start + step)
            for mapping in self.mappings if hasattr(mmap, "MADV_DONTNEED") and start % _WINDOW_VALUES < step else ():
                mapping.madvise(mmap.MADV_DONTNEED)

    def scaled(self, window: np.ndarray, top: int, step: int) -> np.ndarray:
        """Return the rows `top`, `top + step`, ... as they are stored. They may reach into the padding."""
        exponents = np.zeros((len(window), 1), np.int32)
        known = self.exponents[top::step][: len(window)]
        exponents[: len(known), 0] = -known
        return times_power_of_two(window, exponents)

    def unscale(self, window: np.ndarray, top: int, extra_exponents: np.ndarray | int = 0) -> None:
        """Undo the scaling in place, for (m, ...) values that belong to the rows from `top` on."""
        rows = slice(top, top + len(window))
        exponents, is_zero = self.exponents[rows], self.weights[rows, 0] == 0
        step = max(256, _WINDOW_VALUES // max(1, window[:1].size))
        for start in range(0, len(window), step):
            some = slice(start, start + step)
            if is_zero[some].any():
                window[some][is_zero[some]] = 0
            powers = exponents[some].astype(np.int32).reshape(-1, *[1] * (window.ndim - 1)) + extra_exponents
            times_power_of_two(window[some], powers, out=window[some])
