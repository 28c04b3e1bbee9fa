"""What a polar code puts on each input of the transform, and the fast encoder."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polarlambda.codes._cancellation import Tree
from polarlambda.codes._tiles import over_tiles
from polarlambda.codes._transform import factors, transform

_TILE_BYTES = 1 << 19


@dataclass(frozen=True, kw_only=True)
class Layout:
    kernel: int
    levels: int
    rows: np.ndarray
    """(n,): each worker's row of the transform, in Sylvester order."""
    data_positions: np.ndarray
    """(k,): the input that carries each block."""
    reliable: np.ndarray
    """The blocks whose results come from a reliable node."""
    check_positions: np.ndarray
    coefficients: np.ndarray
    """(checks, k): the combination of blocks on each check input."""

    @property
    def size(self) -> int:
        return self.kernel**self.levels

    @cached_property
    def tree(self) -> Tree:
        active = np.zeros(self.size, bool)
        active[np.delete(self.data_positions, self.reliable)] = True
        active[self.check_positions] = True
        return Tree(self.kernel, self.levels, active)

    def encode(self, data: np.ndarray, coded: np.ndarray) -> None:
        matrices = factors(self.kernel, self.levels, data.dtype)
        width = max(32, _TILE_BYTES // (self.size * data.itemsize))

        def work(tiles: list[slice]) -> None:
            for tile in tiles:
                blocks = data[:, tile]
                inputs = np.zeros((self.size, blocks.shape[1]), data.dtype)
                inputs[self.data_positions] = blocks
                inputs[self.check_positions] = self.coefficients @ blocks
                coded[:, tile] = transform(matrices, inputs)[self.rows]

        over_tiles(data.shape[1], width, work)
