"""Decoding a polar code by inverting its transform, which is orthogonal and so as quick to invert as to apply.

Missing outputs are first filled in from the code's parity checks, by least squares. That is quicker than successive
cancellation in two cases: to apply to wide results, and to prepare for each of a job's many panels.
"""

from functools import cached_property

import numpy as np

from polarlambda_core.coding._decoder import Solve
from polarlambda_core.coding._polar_encoding import runs
from polarlambda_core.coding._polar_layout import Layout
from polarlambda_core.coding._transform import kronecker_power

_TILE_VALUES = 1 << 18
# For a longer transform, making the dense parity checks takes longer than they save.
_LONGEST_FILLED = 1024
# Products of this size stay in the cache and in the calling thread.
_FILL_COLUMNS, _FILL_PRODUCTS = 56, 1 << 19


class PolarInverse:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        levels = layout.levels // 2, -(-layout.levels // 2)
        self._high, self._low = (np.ascontiguousarray(kronecker_power(layout.kernel, each).T) for each in levels)
        self.can_fill = layout.size <= _LONGEST_FILLED and len(layout.reliable) == 0

    def invert(self, coded: np.ndarray, out: np.ndarray) -> None:
        """Fill the real (k, w) `out` from the (n, w) `coded`, which must hold every output of the transform."""
        layout, low = self._layout, self._low
        high, by_output = self._high / layout.size, np.argsort(layout.rows).reshape(len(self._high), len(low))
        groups, within = np.divmod(layout.data_positions, len(low))
        # The second stage leaves out frozen inputs and checks, and writes each block in its place.
        wanted = [(group, rows, low[within[rows]]) for group, rows in runs(groups)]
        width = max(64, _TILE_VALUES // layout.size) - 8
        buffer = np.empty((*by_output.shape, min(width, out.shape[1])))
        for left in range(0, out.shape[1], width):
            tile, mixed = slice(left, left + width), buffer[..., : out.shape[1] - left]
            for offset, outputs in enumerate(by_output.T):
                np.matmul(high, coded[outputs, tile].astype(np.float64, copy=False), out=mixed[:, offset])
            for group, rows, matrix in wanted:
                np.matmul(matrix, mixed[group], out=out[rows, tile], casting="same_kind")

    def solver(self, present: np.ndarray) -> Solve:
        """Return the map from these coded blocks' results to the blocks. May raise LinAlgError if there is none."""
        layout, (checks, unused) = self._layout, self._parity_checks
        known, absent = layout.rows[present], np.delete(layout.rows, present)
        among_coded, for_unused = np.vsplit(checks[:, absent], [len(checks) - len(unused)])
        orthogonal, triangle = np.linalg.qr(among_coded)
        # From the checks' residuals to the absent outputs, and then to the unused ones.
        fill = np.zeros((len(absent) + len(unused), len(checks)))
        fill[: len(absent), : len(among_coded)] = np.linalg.solve(triangle, -orthogonal.T)
        fill[len(absent) :] = np.eye(len(checks))[len(among_coded) :] + _product(for_unused, fill[: len(absent)])
        filled, high = np.append(absent, unused), self._high / layout.size

        def solve(results: np.ndarray) -> np.ndarray:
            blocks = np.empty((len(layout.data_positions), results.shape[1]))
            for left in range(0, results.shape[1], _FILL_COLUMNS):
                given = results[:, left : left + _FILL_COLUMNS]
                outputs = np.zeros((layout.size, given.shape[1]))
                outputs[known] = given
                outputs[filled] = _product(fill, _product(checks, outputs))
                mixed = self._low @ outputs.reshape(len(high), len(self._low), -1)
                np.matmul(high, mixed.swapaxes(0, 1), out=outputs.reshape(mixed.shape).swapaxes(0, 1))
                blocks[:, left : left + _FILL_COLUMNS] = outputs[layout.data_positions]
            return blocks

        return solve

    @cached_property
    def _parity_checks(self) -> tuple[np.ndarray, np.ndarray]:
        """The (size - k, size) checks, and the unused outputs, which are no coded block.

        The first n - k checks are orthonormal and involve only coded blocks. Each of the others gives an unused output.
        """
        layout, inputs = self._layout, np.kron(self._high, self._low)
        combinations = layout.coefficients @ inputs[layout.data_positions] - inputs[layout.check_positions]
        checks = np.linalg.qr(np.vstack([inputs[~layout.active], combinations]).T)[0].T
        unused = np.delete(np.arange(layout.size), layout.rows)
        orthogonal, triangle = np.linalg.qr(checks[:, unused], mode="complete")
        checks = orthogonal.T @ checks
        for_unused = np.linalg.solve(triangle[: len(unused)], -checks[: len(unused)])
        return np.vstack([checks[len(unused) :], for_unused]), unused


def _product(matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return `matrix @ values`, a few rows at a time."""
    out, step = np.empty((len(matrix), values.shape[1])), max(4, _FILL_PRODUCTS // max(1, values.size) // 4 * 4)
    for top in range(0, len(matrix), step):
        np.matmul(matrix[top : top + step], values, out=out[top : top + step])
    return out
