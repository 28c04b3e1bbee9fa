"""The mean number of results that equal workers must return (simulated), and why n is reached by puncturing."""

import numpy as np

from _measure import note, target
from polarlambda import PolarCode

rng = np.random.default_rng(0)
NAMED = [(16, 12), (64, 40), (100, 80), (512, 256), (512, 448), (600, 512), (1000, 900), (4096, 2048)]
JUST_ABOVE = [(65, 20), (129, 64), (257, 200), (513, 256), (1025, 100), (2049, 1800), (8193, 4000), (16_384, 8192)]


def arrivals(n: int) -> np.ndarray:
    """With arrival ranks for times, a finishing time is a count of results."""
    return rng.permuted(np.tile(np.arange(1, n + 1), (min(400, max(4, 100_000 // n)), 1)), axis=1)


def single_precision(code: PolarCode, ranks: np.ndarray) -> int:
    count = code.k
    while not code.decodable(ranks <= count, np.float32):
        count += 1 + (count - code.k) // 8
    return count


def sum_of_powers(n: int, k: int, ranks: np.ndarray, checks: int | None) -> float:
    """The paper's suggestion: one code for each power of two in n, sharing the blocks in proportion."""
    edges = np.cumsum([0, *(1 << bit for bit in reversed(range(n.bit_length())) if n >> bit & 1)])
    shares = np.diff(np.round(edges * k / n).astype(int))
    parts = [
        PolarCode(int(stop - start), int(share), checks=checks).finish_time(ranks[:, start:stop])
        for start, stop, share in zip(edges, edges[1:], shares, strict=False)
        if share
    ]
    return float(np.max(parts, axis=0).mean())


if __name__ == "__main__":
    for n, k in NAMED + JUST_ABOVE:
        code, ranks = PolarCode(n, k), arrivals(n)
        what = f"({n}, {k}), {code.checks} checks, {len(ranks)} jobs, results beyond k"
        target(what, code.finish_time(ranks).mean() - k, at_most=round(0.01 * k + 1, 2))
        single = np.mean([single_precision(code, each) for each in ranks[: max(2, len(ranks) // 4)]])
        paper = PolarCode(n, k, checks=0).finish_time(ranks).mean()
        note(f"in float32 {single - k:.1f}; the paper's code {paper - k:.1f}")
    for n, k in [(100, 80), (600, 512), (1000, 900)]:
        ranks = arrivals(n)
        for checks, label in [(None, "with checks"), (0, "without")]:
            punctured = PolarCode(n, k, checks=checks).finish_time(ranks).mean() - k
            summed = sum_of_powers(n, k, ranks, checks) - k
            note(f"({n}, {k}) {label}, results beyond k: punctured {punctured:.1f}, summed powers of two {summed:.1f}")
