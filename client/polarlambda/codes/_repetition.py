"""Codes that only copy."""

from collections.abc import Iterator

import numpy as np

from polarlambda.codes._base import MAX_WORKERS, Code, whole_number
from polarlambda.codes._decoder import NO_INDICES, Decoder, Shortfall


class RepetitionCode(Code):
    """Worker `w` holds block `w % k`."""

    def _encode(self, data: np.ndarray, coded: np.ndarray) -> None:
        for start in range(0, self.n, self.k):
            coded[start : start + self.k] = data[: self.n - start]

    def _candidates(self, returned: np.ndarray, precision: np.dtype) -> Iterator[Decoder]:
        workers = np.flatnonzero(returned)
        blocks, first = np.unique(workers % self.k, return_index=True)
        if len(blocks) < self.k:
            raise Shortfall(len(workers), self.k - len(blocks))
        yield Decoder(workers=workers[first], copied=blocks, solved=NO_INDICES)

    def _finish_times(self, times: np.ndarray) -> np.ndarray:
        padded = np.pad(times, ((0, 0), (0, -self.n % self.k)), constant_values=np.inf)
        return padded.reshape(len(times), padded.shape[1] // self.k, self.k).min(axis=1).max(axis=1)


class Uncoded(RepetitionCode):
    """`k` workers with one block each. The job waits for all of them."""

    def __init__(self, k: int) -> None:
        super().__init__(whole_number("k", k, 1, MAX_WORKERS), k)

    def __repr__(self) -> str:
        return f"Uncoded(k={self.k})"
