"""Computes exponential moments of the inputs' times, by quadrature on their tails."""

from collections.abc import Iterator, Sequence

import numpy as np

from polarlambda.codes._polarization import polarize, propagate
from polarlambda.runtimes import WorkerRuntimes

_BATCH_VALUES = 1 << 19
_RARE = 10.0 ** -np.arange(2.5, 15.1, 0.5)


def interval_edges(workers: WorkerRuntimes, intervals: int, *, exact: bool) -> tuple[np.ndarray, bool]:
    """Return times between which every CDF is smooth, and whether all are even constant there.

    `exact` keeps every jump and kink, however many there are.
    """
    atoms = [runtime.atoms() for runtime in workers.distinct]
    jumps = np.unique(np.concatenate([np.empty(0), *(listed for listed in atoms if listed is not None)]))
    if all(listed is not None for listed in atoms) and (exact or len(jumps) <= 2 * intervals):
        return jumps, True
    # A virtual worker near the p-quantile spreads over about sqrt(p (1 - p) / n) of probability.
    rare = _RARE if exact else _RARE[::3]
    shares = np.concatenate([np.sin(np.linspace(0, np.pi / 2, intervals + 1)) ** 2, rare, 1 - rare])
    quantiles = np.array([runtime.quantile(shares) for runtime in workers.distinct])
    pooled = np.sort(quantiles[np.isfinite(quantiles)])
    first, last = pooled[0], pooled[-1]
    stride = max(1, len(quantiles) // 4) if exact else len(quantiles)
    edges: list[np.ndarray] = [pooled[::stride], np.linspace(first, last, 17)]
    if exact:
        ends = quantiles[:, [0, intervals]]
        edges += [jumps, ends[np.isfinite(ends)]]
    beyond = (last - first) * (np.geomspace(1, 1e3, 80 if exact else 16)[1:] - 1)
    if np.isposinf(quantiles).any():
        edges.append(last + beyond)
    if np.isneginf(quantiles).any():
        edges.append(first - beyond)
    return np.unique(np.concatenate(edges)), False


def gauss_nodes(edges: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Return Gauss-Legendre times and weights, each of shape (intervals, order)."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    half = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + half * (1 + nodes), half * weights


def polarized_batches(
    workers: WorkerRuntimes, kernel: int, times: np.ndarray
) -> Iterator[tuple[slice, tuple[np.ndarray, np.ndarray]]]:
    """Yield the inputs' (some times, n) log CDFs and log survivals, in batches that bound the memory."""
    cdf, sf = workers.log_tails(times)
    batch = max(1, _BATCH_VALUES // len(workers.kinds))
    for start in range(0, len(times), batch):
        part = slice(start, start + batch)
        yield part, polarize(cdf[part], sf[part], kernel, kinds=workers.kinds)


def log_moments(workers: WorkerRuntimes, kernel: int, rate: float, *, intervals: int, exact: bool) -> np.ndarray:
    """Return log E exp(rate T) for each of the n inputs, and inf where it diverges. `rate` is not zero.

    By parts it is the integral of |rate| exp(rate t) times a tail probability, a sum of positive terms.
    """
    edges, steps = interval_edges(workers, intervals, exact=exact)
    if steps:
        times = edges[:-1]
        log_weights = np.maximum(rate * times, rate * edges[1:]) + np.log(-np.expm1(-abs(rate) * np.diff(edges)))
    else:
        times, weights = (array.ravel() for array in gauss_nodes(_split(edges, rate, intervals), 8 if exact else 1))
        with np.errstate(divide="ignore"):
            log_weights = rate * times + np.log(abs(rate) * weights)
    # The tail probability is constant outside the edges.
    outside, edge = (-np.inf, edges[0]) if rate > 0 else (np.inf, edges[-1])
    times, log_weights = np.append(times, outside), np.append(log_weights, rate * edge)
    total = np.full(len(workers.kinds), -np.inf)
    for part, (cdf, sf) in polarized_batches(workers, kernel, times):
        total = np.logaddexp(total, np.logaddexp.reduce((sf if rate > 0 else cdf) + log_weights[part, None]))
    (tail_rates,) = propagate(
        _rate_step, [[runtime.tail_rate() for runtime in workers.distinct]], kernel, workers.kinds
    )
    return np.where(tail_rates <= rate * (1 + 1e-9), np.inf, total)


def _split(edges: np.ndarray, rate: float, intervals: int) -> np.ndarray:
    """Add edges where a steep exponential puts its weight: just inside the end that it grows towards."""
    extra = (edges[-1] if rate > 0 else edges[0]) - np.geomspace(0.01, 100, intervals // 4) / rate
    return np.union1d(edges, extra[(edges[0] < extra) & (extra < edges[-1])])


def _rate_step(rates: Sequence[np.ndarray]) -> list[list[np.ndarray]]:
    """Apply one kernel to tail rates: child i is late when i + 1 parents are, most likely the heaviest tails."""
    return [list(np.cumsum(np.sort(rates, axis=0), axis=0))]
