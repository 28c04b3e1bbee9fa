"""Computes the inputs' times and their distributions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from polarlambda.analysis._arguments import checked_network, from_logs, reals
from polarlambda.codes import log_counts, polarize, probability_step, propagate
from polarlambda.codes import virtual_times as apply_network
from polarlambda.runtimes import WorkerRuntimes
from polarlambda_core import InvalidInput


def virtual_times(times: ArrayLike, *, kernel: int = 2) -> np.ndarray:
    """Map (..., n) worker times to the (..., n) times at which each input follows from the earlier ones.

    Examples
    --------
    >>> pl.analysis.virtual_times([1, 2, 3, 4])
    array([4., 2., 3., 1.])
    """
    array = reals(times, "times")
    if array.ndim == 0:
        raise InvalidInput(f"times is the single number {array}. Give an array whose last axis runs over the workers.")
    return apply_network(array, kernel)


def polarized_cdf(runtimes: Any, n: int, t: ArrayLike, *, kernel: int = 2, log: bool = False) -> np.ndarray:
    """Return P[T ≤ t] for each input, with the shape (*t.shape, n).

    Examples
    --------
    >>> pl.analysis.polarized_cdf([1.0, 3.0], n=2, t=2)
    array([0.25, 0.75])
    """
    workers = checked_network(runtimes, n, kernel)
    return from_logs(polarize(*workers.log_tails(reals(t, "t")), kernel, kinds=workers.kinds)[0], log)


def polarized_sf(runtimes: Any, n: int, t: ArrayLike, *, kernel: int = 2, log: bool = False) -> np.ndarray:
    """Return P[T > t] for each input, with the shape (*t.shape, n).

    Examples
    --------
    >>> pl.analysis.polarized_sf([1.0, 3.0], n=2, t=2)
    array([0.75, 0.25])
    """
    workers = checked_network(runtimes, n, kernel)
    return from_logs(polarize(*workers.log_tails(reals(t, "t")), kernel, kinds=workers.kinds)[1], log)


def polarized_pdf(runtimes: Any, n: int, t: ArrayLike, *, kernel: int = 2, log: bool = False) -> np.ndarray:
    """Return each input's density at `t`, with the shape (*t.shape, n). The runtimes must be continuous.

    Examples
    --------
    >>> from scipy import stats
    >>> pl.analysis.polarized_pdf(stats.uniform(), n=2, t=0.25)
    array([0.5, 1.5])
    """
    return from_logs(log_densities(checked_network(runtimes, n, kernel), kernel, reals(t, "t")), log)


def log_densities(workers: WorkerRuntimes, kernel: int, t: np.ndarray) -> np.ndarray:
    log_pdf = np.stack([runtime.log_pdf(t) for runtime in workers.distinct], axis=-1)
    # Where the density has a pole, 0 · inf has no value. The next time along gives the limit's order of magnitude.
    if (pole := np.isposinf(log_pdf).any(axis=-1)).any():
        t = np.where(pole, np.nextafter(t + np.finfo(float).tiny, np.inf), t)
        log_pdf = np.stack([runtime.log_pdf(t) for runtime in workers.distinct], axis=-1)
    log_pdf = np.where(np.isinf(t)[..., None], -np.inf, log_pdf)
    return propagate(_density_step, (*workers.log_tails(t), log_pdf), kernel, workers.kinds)[2]


def _density_step(
    log_cdf: Sequence[np.ndarray], log_sf: Sequence[np.ndarray], log_pdf: Sequence[np.ndarray]
) -> tuple[list[np.ndarray], ...]:
    """Apply one kernel to densities: child i ends when a parent does while exactly i others are still running."""
    terms = []
    for ending, density in enumerate(log_pdf):
        others = ([tail for j, tail in enumerate(tails) if j != ending] for tails in (log_cdf, log_sf))
        terms.append([density + count for count in reversed(log_counts(*others))])
    return (*probability_step(log_cdf, log_sf), list(np.logaddexp.reduce(terms)))
