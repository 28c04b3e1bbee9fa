"""Decoding from the first set that decodes, with a new erasure pattern on every run, beside a dense solve."""

import tracemalloc
from collections.abc import Callable

import numpy as np

from _measure import note, race, seconds, target
from polarlambda import Code, MDSCode, PolarCode

rng = np.random.default_rng(0)


def decoder(code: Code, blocks: np.ndarray, rounds: int, errors: list[float]) -> Callable[[int], object]:
    """Decodes round i's pattern. The code has not seen it just before, so its analysis is part of the time."""
    coded, patterns = code.encode(blocks), []
    for _ in range(rounds + 1):
        times = rng.random(code.n)
        patterns.append({worker: coded[worker] for worker in np.flatnonzero(times <= code.finish_time(times))})
        errors.append(np.linalg.norm(code.decode(patterns[-1]) - blocks) / np.linalg.norm(blocks))
    return lambda round_: code.decode(patterns[round_])


def against_solve(n: int, k: int, width: int, at_most: float) -> None:
    blocks, system, rounds = rng.standard_normal((k, width)), rng.standard_normal((k, k)), 15
    errors: dict[str, list[float]] = {"default": [], "paper": [], "mds": []}
    codes = {"default": PolarCode(n, k), "paper": PolarCode(n, k, checks=0), "mds": MDSCode(n, k)}
    rivals = {name: decoder(code, blocks, rounds, errors[name]) for name, code in codes.items()}
    time = race(rounds, np.median, solve=lambda _: np.linalg.solve(system, blocks), **rivals)
    case = f"n = {n}, k = {k}, {width:,} floats"
    note(f"{case}: " + ", ".join(f"{name} {value * 1e3:.1f} ms" for name, value in time.items()))
    note("median (worst) error: " + ", ".join(f"{c} {np.median(e):.0e} ({max(e):.0e})" for c, e in errors.items()))
    target(f"{case}, decode / solve", time["default"] / time["solve"], at_most=at_most)
    note(f"MDSCode / the default code: {time['mds'] / time['default']:.2f}")


def growth(n: int) -> None:
    k, errors = n // 2, [0.0]
    built = seconds(lambda: PolarCode(n, k))
    code = PolarCode(n, k)
    decode = decoder(code, rng.standard_normal((k, 100)), 3, errors)
    time = race(3, np.median, decode=decode)["decode"]
    tracemalloc.start()
    decode(0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    note(
        f"n = {n:>6,}, {code.checks:>3} checks: build {built * 1e3:.0f} ms, decode {time * 1e3:.0f} ms, "
        f"peak {peak / 1e6:.0f} MB (an n × k matrix is {n * k * 8 / 1e6:.0f} MB), worst error {max(errors):.0e}"
    )


if __name__ == "__main__":
    against_solve(4096, 2048, 100, 0.5)
    against_solve(512, 256, 20_000, 1)
    for size in (1024, 2048, 4096, 8192, 16_384):
        growth(size)
