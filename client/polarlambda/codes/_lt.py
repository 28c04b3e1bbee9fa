"""Builds a Luby transform code, whose coded blocks are sparse sums that are decoded by peeling."""

import math
from functools import cached_property

import numpy as np

from polarlambda.codes._base import Code
from polarlambda_core.arrays import unit_interval
from polarlambda_core.coding import LTCodec, Peeling

# The robust soliton's parameters c and δ.
_SPREAD, _FAILURE = 0.03, 0.5


def robust_soliton(k: int) -> np.ndarray:
    """Return the probabilities of the degrees 1 to k."""
    degrees = np.arange(1, k + 1)
    ideal = np.append(1 / k, 1 / (degrees[1:] * (degrees[1:] - 1.0)))
    ripple = _SPREAD * math.log(k / _FAILURE) * math.sqrt(k)
    spike = min(k, round(k / ripple))
    extra = np.where(degrees < spike, ripple / (degrees * k), 0.0)
    extra[spike - 1] = max(0.0, ripple * math.log(ripple / _FAILURE) / k)
    return (ideal + extra) / (ideal + extra).sum()


class LTCode(Code):
    """A Luby transform code: each of `n` coded blocks is the sum of a few of the `k` blocks.

    Their number follows the robust soliton distribution with c = 0.03 and δ = 0.5. Peeling needs many more than `k`
    results, but all `n` always decode.

    Examples
    --------
    >>> pl.LTCode(n=16, k=8).decodable(np.ones(16, bool))
    True
    """

    @cached_property
    def _codec(self) -> LTCodec:
        thresholds = np.cumsum(robust_soliton(self.k))[:-1]
        degrees = 1 + np.searchsorted(thresholds, unit_interval("degrees", self.n))
        sums = [_sample(f"sum {worker}", self.k, int(degree)) for worker, degree in enumerate(degrees)]
        return LTCodec(self.k, _repaired(sums, self.k))

    def _not_before(self, times: np.ndarray) -> float:
        peeling = Peeling(self.k)
        for worker in np.argsort(times).tolist():
            peeling.add([(worker, self._codec.sums[worker])])
            if len(peeling.steps) == self.k:
                return times[worker]
        return math.inf


def _sample(label: str, k: int, count: int) -> list[int]:
    """Draw `count` distinct blocks, by Floyd's algorithm."""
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
        peeling = Peeling(k)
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
