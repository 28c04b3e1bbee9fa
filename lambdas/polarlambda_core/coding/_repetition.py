"""Applying the codes that only copy."""

from collections.abc import Iterator, Mapping
from typing import Self

import numpy as np

from polarlambda_core.coding._codec import Codec
from polarlambda_core.coding._decoder import NO_INDICES, Decoder, Shortfall


class RepetitionCodec(Codec):
    kind = "repetition"

    @classmethod
    def restore(cls, n: int, k: int, arrays: Mapping[str, np.ndarray]) -> Self:
        return cls(n, k)

    def _encode(self, data: np.ndarray, coded: np.ndarray) -> None:
        for start in range(0, self.n, self.k):
            coded[start : start + self.k] = data[: self.n - start]

    def _candidates(self, returned: np.ndarray, precision: np.dtype) -> Iterator[Decoder]:
        present = np.flatnonzero(returned)
        blocks, first = np.unique(present % self.k, return_index=True)
        if len(blocks) < self.k:
            raise Shortfall(len(present), self.k - len(blocks))
        yield Decoder(coded_blocks=present[first], copied=blocks, solved=NO_INDICES)


class UncodedCodec(RepetitionCodec):
    kind = "uncoded"

    def __repr__(self) -> str:
        return f"Uncoded(k={self.k})"
