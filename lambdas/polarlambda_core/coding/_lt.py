"""Applying a Luby transform code: sparse sums, decoded by peeling."""

import heapq
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Self

import numpy as np

from polarlambda_core import Damaged
from polarlambda_core.coding._codec import Codec, stored_array
from polarlambda_core.coding._decoder import NO_INDICES, Decoder, Shortfall


class Peeling:
    """Resolves blocks as coded blocks are added, always through the one that passes on the least noise."""

    def __init__(self, k: int) -> None:
        self.steps: list[tuple[int, int]] = []
        """Each coded block with the block that it reveals, in order."""
        self.variance: dict[int, float] = {}
        self._holders: list[list[int]] = [[] for _ in range(k)]
        self._open: dict[int, set[int]] = {}
        self._noise: dict[int, float] = {}

    def add(self, sums: Iterable[tuple[int, list[int]]]) -> None:
        ripple = []
        for index, blocks in sums:
            self._open[index] = {block for block in blocks if block not in self.variance}
            self._noise[index] = sum(1 + self.variance.get(block, 0) for block in blocks)
            for block in self._open[index]:
                self._holders[block].append(index)
            if len(self._open[index]) == 1:
                ripple.append((self._noise[index], index))
        heapq.heapify(ripple)
        while ripple:
            noise, index = heapq.heappop(ripple)
            if not self._open[index]:
                continue
            (block,) = self._open[index]
            self.steps.append((index, block))
            self.variance[block] = noise
            for holder in self._holders[block]:
                self._open[holder].discard(block)
                self._noise[holder] += noise
                if len(self._open[holder]) == 1:
                    heapq.heappush(ripple, (self._noise[holder], holder))


class LTCodec(Codec):
    kind = "lt"

    def __init__(self, k: int, sums: list[list[int]]) -> None:
        """`sums` lists the blocks in each coded block."""
        super().__init__(len(sums), k)
        self.sums = sums

    def spelled_out(self) -> dict[str, np.ndarray]:
        edges = [(index, block) for index, blocks in enumerate(self.sums) for block in blocks]
        return {"edges": np.array(edges, np.int32)}

    @classmethod
    def restore(cls, n: int, k: int, arrays: Mapping[str, np.ndarray]) -> Self:
        edges = stored_array(arrays, "edges", "i", (None, 2))
        if ((edges < 0) | (edges >= (n, k))).any() or len(np.unique(edges[:, 0])) != n:
            raise Damaged("The code's edges do not fit its size.")
        sums: list[list[int]] = [[] for _ in range(n)]
        for index, block in edges.tolist():
            sums[index].append(block)
        return cls(k, sums)

    def _encode(self, data: np.ndarray, coded: np.ndarray) -> None:
        for index, blocks in enumerate(self.sums):
            coded[index] = data[blocks].sum(axis=0, dtype=np.float64)

    def _candidates(self, returned: np.ndarray, precision: np.dtype) -> Iterator[Decoder]:
        peeling = Peeling(self.k)
        peeling.add((index, self.sums[index]) for index in np.flatnonzero(returned).tolist())
        steps = peeling.steps
        if len(steps) < self.k:
            # One lucky result can restart the ripple, so far fewer are missing than blocks.
            raise Shortfall(int(returned.sum()), math.isqrt(self.k - len(steps)))

        def solve(results: np.ndarray) -> np.ndarray:
            blocks = np.zeros_like(results)
            for result, (index, block) in zip(results, steps, strict=True):
                blocks[block] = result - blocks[self.sums[index]].sum(axis=0)
            return blocks

        used = np.array([index for index, _ in steps])
        yield Decoder(coded_blocks=used, copied=NO_INDICES, solved=np.arange(self.k), solve=solve, probe=self._probe)
