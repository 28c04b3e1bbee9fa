"""Ranks the inputs by the freezing rules, so that the fastest can carry data."""

import math
from typing import Any

import numpy as np

from polarlambda.codes._moments import log_moments
from polarlambda.codes._polarization import polarize, virtual_times
from polarlambda.runtimes import Observed, WorkerRuntimes, as_worker_runtimes
from polarlambda_core import InvalidInput

RULES = ("quantile", "laplace")

# The Laplace rule's slack ε, as a share of the workers' interquartile range, so that the unit of time is irrelevant.
SLACK = 0.5
_INTERVALS = 192
# Stands in for log 0, so that a worker certain to be early or late still leaves its inputs an order.
_LOG_FLOOR = -1e3


def rank_inputs(
    size: int, kernel: int, slots: np.ndarray, k: int, *, rule: str = "quantile", runtimes: Any = None
) -> np.ndarray:
    """Return the (size,) inputs from best to worst, for k blocks.

    Worker w sits at position `slots[w]` in worker order. The other positions never return, and the inputs
    that they make hopeless come last. Without `runtimes`, the Laplace rule assumes Uniform[0, 1].
    """
    if not isinstance(rule, str) or rule not in RULES:
        raise InvalidInput(f"rule is {rule!r}. Use 'quantile' or 'laplace'.")
    n = len(slots)
    # The midpoints of 2,048 equal cells stand for the uniform distribution, which spares importing SciPy.
    workers = as_worker_runtimes((np.arange(2048) + 0.5) / 2048 if runtimes is None else runtimes, n)
    kinds = np.full(size, len(workers.distinct))
    kinds[slots] = workers.kinds

    # At k = n every probability would be 1.
    cdf, sf = _tails_at_share(workers, min(k, n - 0.5) / n)
    cdf, sf = polarize(np.append(cdf, -np.inf), np.append(sf, 0.0), kernel, kinds=kinds)
    keys = [-np.arange(size), sf - cdf]
    # If every tail is heavy, every moment is infinite.
    if (
        rule == "laplace"
        and any(each.tail_rate() > 1e-15 for each in workers.distinct)
        and (slack := laplace_slack(workers))
    ):
        padded = (
            WorkerRuntimes([*workers.distinct, Observed(np.array([np.inf]))], kinds)
            if n < size
            else WorkerRuntimes(workers.distinct, kinds)
        )
        rate = math.log(max(k, 2)) / slack
        moments = log_moments(padded, kernel, rate, intervals=_INTERVALS, exact=False)
        # Differences at the level of rounding are ties, which the quantile rule settles better.
        keys.append(np.round(moments, 9))
    hopeless = virtual_times(kinds == len(workers.distinct), kernel)
    return np.lexsort([*keys, hopeless])


def laplace_slack(workers: WorkerRuntimes) -> float:
    """Return ε in seconds. Where the quartiles coincide it takes a wider range, and 0 if none is finite."""
    for share in (0.25, 0.01, 1e-9):
        early, late = workers.bracket(share)[1], workers.bracket(1 - share)[1]
        if math.isfinite(late) and late - early > 1e-9 * abs(late):
            return SLACK * (late - early)
    return 0.0


def _tails_at_share(workers: WorkerRuntimes, share: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the (distinct,) log CDFs and log survivals at the time when that share of workers is expected back.

    If the mean CDF jumps past the share, as it does at tied times and at inf, only a part of the jump counts.
    """
    if len(workers.distinct) == 1:
        return np.log([share]), np.log1p([-share])
    low, high = workers.bracket(share)
    cdf, sf = workers.log_tails([low, high])
    if math.isinf(high):
        cdf[1], sf[1] = 0.0, -np.inf
    before, after = np.exp(cdf)[:, workers.kinds].mean(axis=1)
    part = float(np.clip((share - before) / (after - before), 0, 1)) if after > before else 1.0
    with np.errstate(divide="ignore"):
        weights = np.log([[1 - part], [part]])
    cdf, sf = (np.logaddexp.reduce(tail + weights) for tail in (cdf, sf))
    return np.maximum(cdf, _LOG_FLOOR), np.maximum(sf, _LOG_FLOOR)
