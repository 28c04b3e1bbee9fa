"""Encoding at rate 1/2 into about 500 MB of float64, beside a plain copy and the Gaussian MDS code."""

import tracemalloc

import numpy as np

from _measure import note, race, target
from polarlambda import MDSCode, PolarCode

OUTPUT_BYTES = 500e6


def compare(n: int, most_copies: float) -> None:
    k = n // 2
    blocks = np.random.default_rng(0).standard_normal((k, int(OUTPUT_BYTES / 8 / n)))
    paper, default, mds = PolarCode(n, k, checks=0), PolarCode(n, k), MDSCode(n, k)
    # The work is the same in every round, so the best round is the least disturbed.
    time = race(
        15,
        min,
        copy=lambda _: np.concatenate([blocks, blocks]),
        paper=lambda _: paper.encode(blocks),
        default=lambda _: default.encode(blocks),
        mds=lambda _: mds.encode(blocks),
    )
    note(f"n = {n}: " + ", ".join(f"{name} {value * 1e3:.0f} ms" for name, value in time.items()))
    target(f"n = {n}, the paper's code / copy", time["paper"] / time["copy"], at_most=most_copies)
    target(f"n = {n}, the default code / copy", time["default"] / time["copy"], at_most=most_copies)
    if n == 512:
        target("n = 512, with checks / without", time["default"] / time["paper"], at_most=1.3)
    note(f"MDSCode / the default code: {time['mds'] / time['default']:.2f}")
    tracemalloc.start()
    output = default.encode(blocks).nbytes
    note(f"peak memory / output: {tracemalloc.get_traced_memory()[1] / output:.3f}")
    tracemalloc.stop()


if __name__ == "__main__":
    compare(512, 2.5)
    compare(2048, 4)
