"""Which row of a matrix lies where in its data blocks."""

from dataclasses import dataclass

import numpy as np


def rows_per_block(rows: int, k: int) -> int:
    return max(1, -(-rows // k))


@dataclass(frozen=True)
class RowLayout:
    """Maps rows to their blocks and positions. A stripe is a range of positions in all k blocks."""

    rows: int
    k: int
    cyclic: bool
    """Whether block b holds rows b, b + k, ..., so that a stripe is one range of rows. If not, a block is one."""

    @property
    def height(self) -> int:
        return rows_per_block(self.rows, self.k)

    def first_row_and_step(self, block: int) -> tuple[int, int]:
        return (block, self.k) if self.cyclic else (block * self.height, 1)

    def count(self, positions: slice) -> int:
        """Return how many rows a stripe holds, without the padding."""
        if self.cyclic:
            return min(positions.stop * self.k, self.rows) - positions.start * self.k
        full_blocks, rest = divmod(self.rows, self.height)
        return full_blocks * (positions.stop - positions.start) + max(0, min(positions.stop, rest) - positions.start)

    def rows_at(self, positions: slice) -> slice | np.ndarray:
        """Return the rows of a stripe, ascending."""
        if self.cyclic or positions.stop - positions.start == self.height:
            return slice(positions.start * self.k, positions.start * self.k + self.count(positions))
        rows = np.arange(self.k)[:, None] * self.height + np.arange(positions.start, positions.stop)
        return rows.ravel()[: self.count(positions)]

    def in_order(self, stripe: np.ndarray, start: int = 0) -> np.ndarray:
        """Turn (k, positions, ...), from position `start` on, into the (rows, ...) that `rows_at` names."""
        length = stripe.shape[1]
        rows = (stripe.swapaxes(0, 1) if self.cyclic else stripe).reshape(self.k * length, *stripe.shape[2:])
        return rows[: self.count(slice(start, start + length))]

    def places(self, indices: slice, length: int) -> tuple[np.ndarray, np.ndarray]:
        """Return where `in_order` finds these of its rows in a stripe of that length: their blocks and positions."""
        high, low = np.divmod(np.arange(indices.start, indices.stop), self.k if self.cyclic else length)
        return (low, high) if self.cyclic else (high, low)
