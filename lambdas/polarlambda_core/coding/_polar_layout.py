"""What a polar code puts on each input of the transform."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True, kw_only=True)
class Layout:
    """The positions of a polar code's blocks and checks among the inputs, and of its coded blocks among the outputs."""

    kernel: int
    levels: int
    rows: np.ndarray
    """(n,): each coded block's row of the transform, in Sylvester order."""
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
    def active(self) -> np.ndarray:
        """(size,): the inputs that the coded blocks' results must reveal."""
        active = np.zeros(self.size, bool)
        active[np.delete(self.data_positions, self.reliable)] = True
        active[self.check_positions] = True
        return active
