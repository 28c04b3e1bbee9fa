"""Computes how long uncoded, repetition and MDS jobs take."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from polarlambda.analysis._arguments import checked_workers, from_logs, reals
from polarlambda.runtimes import as_runtime, complementary
from polarlambda_core import InvalidInput


def uncoded_cdf(runtimes: Any, k: int, t: ArrayLike, *, log: bool = False) -> Any:
    """Return the probability that all `k` workers have returned by `t`, in the shape of `t`.

    Examples
    --------
    >>> print(pl.analysis.uncoded_cdf([1.0, 3.0], k=2, t=2))
    0.25
    """
    return repetition_cdf(runtimes, k, k, t, log=log)


def repetition_cdf(runtimes: Any, n: int, k: int, t: ArrayLike, *, log: bool = False) -> Any:
    """Return the probability that a copy of every block has returned by `t`, in the shape of `t`.

    Worker `w` holds block `w % k`.

    Examples
    --------
    >>> print(pl.analysis.repetition_cdf([1.0, 3.0], n=4, k=2, t=2).round(4))
    0.5625
    """
    workers = checked_workers(runtimes, n, k)
    cdf, sf = workers.log_tails(reals(t, "t"))
    # The last round of copies is filled up with a worker that never returns.
    cdf, sf = (np.insert(tail, tail.shape[-1], never, axis=-1) for tail, never in ((cdf, -np.inf), (sf, 0.0)))
    holders = np.pad(workers.kinds, (0, -n % k), constant_values=len(workers.distinct)).reshape(-1, k)
    if len(workers.distinct) == 1:
        first, counts = np.unique(holders[-1], return_index=True, return_counts=True)[1:]
        holders = holders[:, first]
    else:
        counts = np.ones(k, np.intp)
    # Summing over which copy is the first to be back avoids 1 - P[all late], which cancels early on.
    all_late = np.cumsum(sf[..., holders], axis=-2)
    first_back = cdf[..., holders]
    first_back[..., 1:, :] += all_late[..., :-1, :]
    block_done = complementary(np.logaddexp.reduce(first_back, axis=-2), all_late[..., -1, :])[0]
    return from_logs((block_done * counts).sum(axis=-1), log)


def mds_cdf(runtimes: Any, n: int, k: int, t: ArrayLike, *, log: bool = False) -> Any:
    """Return the probability that at least `k` of `n` workers have returned by `t`, in the shape of `t`.

    No code does better.

    Examples
    --------
    >>> print(pl.analysis.mds_cdf([1.0, 3.0], n=4, k=2, t=2).round(4))
    0.6875
    """
    from scipy.special import logsumexp

    workers, times = checked_workers(runtimes, n, k), reals(t, "t")
    cdf, sf = workers.log_tails(times.ravel())
    sizes = np.bincount(workers.kinds)
    enough, too_few = np.empty((2, times.size))
    batch = max(1, (1 << 20) // n)
    for part in (slice(start, start + batch) for start in range(0, times.size, batch)):
        counts = functools.reduce(_log_convolve, map(_log_binomial, sizes, cdf[part].T, sf[part].T))
        enough[part], too_few[part] = logsumexp(counts[k:], axis=0), logsumexp(counts[:k], axis=0)
    return from_logs(complementary(enough, too_few)[0].reshape(times.shape), log)


def mds_normal_limit(runtimes: Any, n: int, k: int) -> Any:
    """Return the frozen normal distribution that an MDS job's time approaches as `n` grows at the rate `k / n`.

    The workers must be equal and have a density, and `k` must be less than `n`.

    Examples
    --------
    >>> from scipy import stats
    >>> limit = pl.analysis.mds_normal_limit(stats.uniform(), n=100, k=50)
    >>> print(limit.mean(), limit.std().round(4))
    0.5 0.05
    """
    from scipy import stats

    checked_workers(runtimes, n, k)
    runtime, rate = as_runtime(runtimes), k / n
    centre = float(runtime.quantile(rate))
    density = math.exp(runtime.log_pdf(centre))
    if k == n or not 0 < density < math.inf:
        raise InvalidInput(
            f"The rate is {k}/{n} and the density at that quantile is {density:g}. The limit is normal only for "
            "k < n and a positive, finite density. Use mds_cdf, which is exact."
        )
    return stats.norm(centre, math.sqrt(rate * (1 - rate) / n) / density)


def _log_binomial(size: int, log_cdf: np.ndarray, log_sf: np.ndarray) -> np.ndarray:
    """Return log P[exactly j of `size` equal workers have returned], of shape (size + 1, times)."""
    from scipy.special import gammaln

    done = np.arange(size + 1.0)[:, None]
    log_factorials = gammaln(done + 1)
    logs = np.repeat(log_factorials[-1] - log_factorials - log_factorials[::-1], len(log_cdf), axis=1)
    logs[1:] += done[1:] * log_cdf
    logs[:-1] += done[:0:-1] * log_sf
    return logs


def _log_convolve(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    short, long = sorted((first, second), key=len)
    total = np.full((len(short) + len(long) - 1, long.shape[1]), -np.inf)
    for shift, term in enumerate(short):
        window = total[shift : shift + len(long)]
        np.logaddexp(window, long + term, out=window)
    return total
