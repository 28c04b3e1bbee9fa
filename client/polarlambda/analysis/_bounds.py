"""Chooses the inputs that should carry data, and bounds the chance of missing a deadline."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from polarlambda.analysis._arguments import checked_network, checked_workers, from_logs, reals
from polarlambda.codes import polarized_batches, rank_inputs
from polarlambda_core import InvalidInput


def best_inputs(runtimes: Any, n: int, k: int, *, rule: str = "quantile", kernel: int = 2) -> np.ndarray:
    """Return the (k,) inputs that a freezing rule gives data to, in decoding order.

    Parameters
    ----------
    rule : {"quantile", "laplace"}
        The quantile rule ranks the inputs by P[T ≤ t] at the time when `k` workers are expected back. For equal
        workers, that does not depend on their distribution. The Laplace rule ranks them by E exp(λT), where λ is
        log(k) over half the workers' interquartile range. Inputs whose moment is infinite come last, in the quantile
        rule's order. With a heavy tail or any lost task, that is all of them.

    Examples
    --------
    >>> pl.analysis.best_inputs([1.2, 0.9, 3.4], n=8, k=4)
    array([3, 5, 6, 7])
    """
    checked_network(runtimes, n, kernel, k)
    return np.sort(rank_inputs(n, kernel, np.arange(n), k, rule=rule, runtimes=runtimes)[:k])


def union_bound(
    runtimes: Any, n: int, positions: ArrayLike, t: ArrayLike, *, kernel: int = 2, log: bool = False
) -> Any:
    """Return an upper bound on the probability that successive cancellation is unfinished at `t`.

    It is the sum of P[T > t] over the inputs that carry data, so it may exceed 1. It has the shape of `t`.

    Parameters
    ----------
    positions : (k,) array_like of int
        Those inputs, such as a code's `data_positions` or the result of `best_inputs`.

    Examples
    --------
    >>> print(pl.analysis.union_bound([1.0, 3.0], n=2, positions=[1], t=2))
    0.25
    """
    workers, times, inputs = checked_network(runtimes, n, kernel), reals(t, "t"), np.asarray(positions)
    listed = inputs.ndim == 1 and inputs.dtype.kind in "iu" and ((inputs >= 0) & (inputs < n)).all()
    if not listed or np.bincount(inputs.astype(np.intp), minlength=n).max() > 1:
        raise InvalidInput(
            f"positions is {positions!r:.60}, but must list distinct inputs from 0 to {n - 1}. "
            "Pass a code's data_positions, or best_inputs(runtimes, n, k)."
        )
    logs = np.empty(times.size)
    for part, (_, sf) in polarized_batches(workers, kernel, times.ravel()):
        logs[part] = np.logaddexp.reduce(sf[:, inputs], axis=1)
    return from_logs(logs.reshape(times.shape), log)


def lower_bound(runtimes: Any, n: int, k: int, t: ArrayLike) -> Any:
    """Return a lower bound on the probability that any code is unfinished at `t`, in the shape of `t`.

    This is Fano's bound 1 - F(t) n / k - 1 / k for the workers' mean CDF F, and 0 where that is negative.

    Examples
    --------
    >>> print(pl.analysis.lower_bound([1.0, 3.0, 3.0, 3.0], n=16, k=8, t=2))
    0.375
    """
    return np.maximum(1 - checked_workers(runtimes, n, k).mean_cdf(reals(t, "t")) * n / k - 1 / k, 0)
