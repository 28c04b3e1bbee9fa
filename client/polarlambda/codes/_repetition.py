"""Builds the codes that only copy blocks."""

from functools import cached_property

import numpy as np

from polarlambda.codes._base import Code, whole_number
from polarlambda_core.coding import MAX_WORKERS, Codec, RepetitionCodec, UncodedCodec


class RepetitionCode(Code):
    """A code that copies `k` blocks: coded block `w` of `n` is block `w % k`. It needs one result for each block.

    Examples
    --------
    >>> pl.RepetitionCode(n=5, k=2).encode([5, 7])
    array([5., 7., 5., 7., 5.])
    """

    @cached_property
    def _codec(self) -> Codec:
        return RepetitionCodec(self.n, self.k)

    def _finish_times(self, times: np.ndarray) -> np.ndarray:
        padded = np.pad(times, ((0, 0), (0, -self.n % self.k)), constant_values=np.inf)
        return padded.reshape(len(times), padded.shape[1] // self.k, self.k).min(axis=1).max(axis=1)


class Uncoded(RepetitionCode):
    """The baseline without redundancy: its coded blocks are the `k` blocks, and a job waits for all of them.

    Examples
    --------
    >>> print(pl.Uncoded(k=3).finish_time([1.0, 9.0, 2.0]))
    9.0
    """

    def __init__(self, k: int) -> None:
        super().__init__(whole_number("k", k, 1, MAX_WORKERS), k)

    @cached_property
    def _codec(self) -> Codec:
        return UncodedCodec(self.n, self.k)

    def __repr__(self) -> str:
        return f"Uncoded(k={self.k})"
