"""Simulates jobs on equal workers."""

import numpy as np

from polarlambda.codes import Code
from polarlambda_core.arrays import one_blas_thread


def results_needed(code: Code, trials: int, rng: np.random.Generator) -> np.ndarray:
    """Return for each trial how many results, arriving in random order, the code's own decoder waits for."""
    ranks = rng.permuted(np.tile(np.arange(1.0, code.n + 1), (trials, 1)), axis=1)
    with one_blas_thread():  # The systems are too small to gain from threads.
        return code.finish_time(ranks).astype(np.intp)


def finish_times(needed: np.ndarray, sorted_times: np.ndarray) -> np.ndarray:
    """Map (jobs, n) sorted worker times to (jobs,) job times. `needed` is independent of them, so it is reused."""
    return sorted_times[np.arange(len(sorted_times)), np.resize(needed, len(sorted_times)) - 1]


def summary(times: np.ndarray) -> dict[str, float]:
    median, p99 = np.quantile(times, [0.5, 0.99], method="inverted_cdf")
    return {"mean": times.mean(), "median": median, "p99": p99, "never_finish": np.isinf(times).mean()}
