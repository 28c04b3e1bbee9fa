"""A Luby transform code: sparse sums, decoded by peeling."""

import heapq
import math
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property

import numpy as np

from polarlambda.codes._base import Code, stored_array
from polarlambda.codes._decoder import NO_INDICES, Decoder, Shortfall
from polarlambda.codes._random import unit_interval
from polarlambda_worker._errors import Damaged

# The robust soliton's parameters c and δ.
_SPREAD, _FAILURE = 0.03, 0.5


def robust_soliton(k: int) -> np.ndarray:
    """The probabilities of the degrees 1 to k."""
    degrees = np.arange(1, k + 1)
    ideal = np.append(1 / k, 1 / (degrees[1:] * (degrees[1:] - 1.0)))
    ripple = _SPREAD * math.log(k / _FAILURE) * math.sqrt(k)
    spike = min(k, round(k / ripple))
    extra = np.where(degrees < spike, ripple / (degrees * k), 0.0)
    extra[spike - 1] = max(0.0, ripple * math.log(ripple / _FAILURE) / k)
    return (ideal + extra) / (ideal + extra).sum()


class _Peeling:
    """Resolves blocks as workers are added, always through the worker that passes on the least noise."""

    def __init__(self, k: int) -> None:
        self.steps: list[tuple[int, int]] = []
        """(worker, the block it reveals), in order."""
        self.variance: dict[int, float] = {}
        self._holders: list[list[int]] = [[] for _ in range(k)]
        self._open: dict[int, set[int]] = {}
        self._noise: dict[int, float] = {}

    def add(self, sums: Iterable[tuple[int, list[int]]]) -> None:
        ripple = []
        for worker, blocks in sums:
            self._open[worker] = {block for block in blocks if block not in self.variance}
            self._noise[worker] = sum(1 + self.variance.get(block, 0) for block in blocks)
            for block in self._open[worker]:
                self._holders[block].append(worker)
            if len(self._open[worker]) == 1:
                ripple.append((self._noise[worker], worker))
        heapq.heapify(ripple)
        while ripple:
            noise, worker = heapq.heappop(ripple)
            if not self._open[worker]:
                continue
            (block,) = self._open[worker]
            self.steps.append((worker, block))
            self.variance[block] = noise
            for holder in self._holders[block]:
                self._open[holder].discard(block)
                self._noise[holder] += noise
                if len(self._open[holder]) == 1:
                    heapq.heappush(ripple, (self._noise[holder], holder))


class LTCode(Code):
    """Each worker holds the sum of a few blocks; their number follows the robust soliton distribution."""

    @cached_property
    def _sums(self) -> list[list[int]]:
        thresholds = np.cumsum(robust_soliton(self.k))[:-1]
        degrees = 1 + np.searchsorted(thresholds, unit_interval("degrees", self.n))
        sums = [_sample(f"sum {worker}", self.k, int(degree)) for worker, degree in enumerate(degrees)]
        return _repaired(sums, self.k)

    def _spelled_out(self) -> dict[str, np.ndarray]:
        edges = [(worker, block) for worker, blocks in enumerate(self._sums) for block in blocks]
        return {"edges": np.array(edges, np.int32)}

    def _adopt(self, arrays: Mapping[str, np.ndarray]) -> None:
        edges = stored_array(arrays, "edges", "i", (None, 2))
        if ((edges < 0) | (edges >= (self.n, self.k))).any() or len(np.unique(edges[:, 0])) != self.n:
            raise Damaged("The code's edges do not fit its size.")
        self._sums = [[] for _ in range(self.n)]
        for worker, block in edges.tolist():
            self._sums[worker].append(block)

    def _encode(self, data: np.ndarray, coded: np.ndarray) -> None:
        for worker, blocks in enumerate(self._sums):
            coded[worker] = data[blocks].sum(axis=0, dtype=np.float64)

    def _candidates(self, returned: np.ndarray, precision: np.dtype) -> Iterator[Decoder]:
        peeling = _Peeling(self.k)
        peeling.add((worker, self._sums[worker]) for worker in np.flatnonzero(returned).tolist())
        steps = peeling.steps
        if len(steps) < self.k:
            # One lucky result can restart the ripple, so far fewer are missing than blocks.
            raise Shortfall(int(returned.sum()), math.isqrt(self.k - len(steps)))

        def solve(results: np.ndarray) -> np.ndarray:
            blocks = np.zeros_like(results)
            for result, (worker, block) in zip(results, steps, strict=True):
                blocks[block] = result - blocks[self._sums[worker]].sum(axis=0)
            return blocks

        workers = np.array([worker for worker, _ in steps])
        yield Decoder(workers=workers, copied=NO_INDICES, solved=np.arange(self.k), solve=solve, probe=self._probe)

    def _not_before(self, times: np.ndarray) -> float:
        peeling = _Peeling(self.k)
        for worker in np.argsort(times).tolist():
            peeling.add([(worker, self._sums[worker])])
            if len(peeling.steps) == self.k:
                return times[worker]
        return math.inf


def _sample(label: str, k: int, count: int) -> list[int]:
    """`count` distinct blocks, by Floyd's algorithm."""
    chosen: set[int] = set()
    for limit, draw in zip(range(k - count, k), unit_interval(label, count), strict=True):
        block = int(draw * (limit + 1))
        chosen.add(limit if block in chosen else block)
    return sorted(chosen)


def _repaired(sums: list[list[int]], k: int) -> list[list[int]]:
    """Make all n results peel, and accurately. Where they would not, a spare worker gets one plain block."""
    # Peeling errors are correlated, so this estimate stays well below what single precision allows.
    most_variance = 400
    while True:
        peeling = _Peeling(k)
        peeling.add(enumerate(sums))
        for block in range(k):
            if block not in peeling.variance:
                busy = {worker for worker, _ in peeling.steps}
                spare = max(set(range(len(sums))) - busy, key=lambda worker: (len(sums[worker]), worker))
                sums[spare] = [block]
                peeling.add([(spare, [block])])
        noisy = [(worker, block) for worker, block in peeling.steps if peeling.variance[block] > most_variance]
        if not noisy:
            return sums
        for worker, block in noisy[: 1 + len(noisy) // 50]:
            sums[worker] = [block]
