"""A linear map from one set of results to the data blocks, and the test of its accuracy."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polarlambda_core import NotDecodable
from polarlambda_core.arrays import over_tiles

Solve = Callable[[np.ndarray], np.ndarray]

NO_INDICES = np.zeros(0, np.intp)
DATA_COLUMNS, NOISE_COLUMNS = 4, 16

TOLERANCE = {np.dtype(np.float32): 1e-4, np.dtype(np.float64): 1e-9}
# A result's relative error. In single precision, block and result are each computed in double and rounded once.
_RESULT_NOISE = {np.dtype(np.float32): 2.0**-24, np.dtype(np.float64): 2.0**-50}
# The probe measures typical errors from a few columns; these cover the unlucky ones.
_NOISE_MARGIN, _ROUNDING_MARGIN = 8, 16
_DENSE_ENTRIES = 1 << 21
_TILE_VALUES = 1 << 19


class Shortfall(NotDecodable):
    """The results that are present do not decode, and about `missing` more are needed."""

    def __init__(self, present: int, missing: int) -> None:
        super().__init__(present, max(1, missing))
        self.present, self.missing = self.args

    def __str__(self) -> str:
        return (
            f"These {self.present} results do not determine the answer accurately: about {self.missing} more "
            f"{'is' if self.missing == 1 else 'are'} missing. Wait for more workers, or run the lost ones again."
        )


@dataclass(frozen=True)
class Probe:
    """A code's test signal: random blocks of size about 1, and noise as large as each coded block."""

    data: np.ndarray
    """(k, DATA_COLUMNS)"""
    results: np.ndarray
    """(n, DATA_COLUMNS + NOISE_COLUMNS): the coded data, then the noise."""


@dataclass(frozen=True)
class Accuracy:
    """A decoder's errors in the worst block, relative to a typical block."""

    rounding: float
    """The error from the decoder's own arithmetic."""
    noise_gain: float
    """By how much it amplifies the results' relative errors."""

    def suffices(self, precision: np.dtype) -> bool:
        noise = _NOISE_MARGIN * self.noise_gain * _RESULT_NOISE[precision]
        return noise + _ROUNDING_MARGIN * self.rounding <= TOLERANCE[precision]


@dataclass(frozen=True, kw_only=True)
class Decoder:
    """Recovers the k blocks from the results of one set of coded blocks."""

    coded_blocks: np.ndarray
    """The coded blocks whose results it takes. The first `len(copied)` are data blocks as they stand."""
    copied: np.ndarray
    solved: np.ndarray
    solve: Solve | None = None
    """(len(coded_blocks), w) to (len(solved), w), in float64, leaving its argument as it is."""
    probe: Probe | None = None
    for_wide: Callable[[], Solve] | None = None
    """Makes another `solve`, which is quicker for wide results but may be less accurate."""

    @cached_property
    def accuracy(self) -> Accuracy:
        return Accuracy(0.0, 1.0) if self.solve is None else self._measure(self.solve)

    def apply(self, rows: Sequence[np.ndarray], out: np.ndarray) -> Accuracy:
        """Fill the (k, w) `out` from one real vector for each of `coded_blocks`, and say how accurately."""
        for block, row in zip(self.copied, rows, strict=False):
            out[block] = row
        solve, accuracy, width = self.solve, self.accuracy, out.shape[1]
        if solve is None:
            return accuracy
        is_dense, is_wide = False, width > 2 * len(rows)
        if is_wide and (quicker := self._quicker_solve(out.dtype)):
            solve, accuracy = quicker
        elif is_wide and len(rows) * len(self.solved) <= _DENSE_ENTRIES:
            # Decode the coefficients once, and let BLAS apply them.
            matrix = solve(np.eye(len(rows)))
            if (by_matrix := self._measure(matrix.__matmul__)).suffices(out.dtype):
                solve, accuracy, is_dense = matrix.__matmul__, by_matrix, True
        solved = slice(None) if len(self.solved) == len(out) and (np.diff(self.solved) > 0).all() else self.solved

        def work(tiles: list[slice]) -> None:
            for tile in tiles:
                pieces = rows if tile.stop - tile.start == width else [row[tile] for row in rows]
                out[solved, tile] = solve(np.concatenate(pieces, dtype=np.float64).reshape(len(rows), -1))

        tile = max(128, _TILE_VALUES // len(rows))
        if is_dense:
            # BLAS has threads of its own, and a job may not limit them.
            work([slice(start, min(start + tile, width)) for start in range(0, width, tile)])
        else:
            over_tiles(width, tile, work)
        return accuracy

    def _quicker_solve(self, precision: np.dtype) -> tuple[Solve, Accuracy] | None:
        with contextlib.suppress(np.linalg.LinAlgError):
            if self.for_wide and (accuracy := self._measure(solve := self.for_wide())).suffices(precision):
                return solve, accuracy
        return None

    def _measure(self, solve: Solve) -> Accuracy:
        assert self.probe is not None
        with np.errstate(all="ignore"):
            errors = solve(self.probe.results[self.coded_blocks])
            errors[:, :DATA_COLUMNS] -= self.probe.data[self.solved]
            parts = np.hsplit(np.nan_to_num(errors**2, nan=np.inf), [DATA_COLUMNS])
            rounding, gain = (float(np.sqrt(part.mean(axis=1).max())) for part in parts)
        return Accuracy(rounding, max(1.0, gain))
