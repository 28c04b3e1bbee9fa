"""Computes the Laplace transform and the characteristic function of each input's time, by quadrature."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from polarlambda.analysis._arguments import checked_network, from_logs, reals
from polarlambda.codes import gauss_nodes, interval_edges, log_moments, polarized_batches
from polarlambda_core import InvalidInput

_ORDER = 8


def laplace_transform(runtimes: Any, n: int, lam: ArrayLike, *, kernel: int = 2, log: bool = False) -> np.ndarray:
    """Return E exp(lam · T) for each input, with the shape (*lam.shape, n), and `inf` where it diverges.

    This and `characteristic_function` use quadrature, which gives about six digits, or fewer for a density with
    corners or gaps.

    Examples
    --------
    >>> from scipy import stats
    >>> pl.analysis.laplace_transform(stats.expon(), n=2, lam=1).round(4)
    array([inf,  2.])
    """
    workers, rates = checked_network(runtimes, n, kernel), reals(lam, "lam", finite=True)
    logs = np.zeros((*rates.shape, n))
    for index, rate in np.ndenumerate(rates):
        if rate:
            logs[index] = log_moments(workers, kernel, float(rate), intervals=_interval_count(n), exact=True)
    return from_logs(logs, log)


def characteristic_function(runtimes: Any, n: int, v: ArrayLike, *, kernel: int = 2) -> np.ndarray:
    """Return E exp(i v T) for each input, with the shape (*v.shape, n). No task may be lost.

    Examples
    --------
    >>> pl.analysis.characteristic_function([1.0, 2.0], n=2, v=np.pi).real.round(4)
    array([ 0.5, -0.5])
    """
    workers, frequencies = checked_network(runtimes, n, kernel), reals(v, "v", finite=True)
    if lost := max(runtime.lost for runtime in workers.distinct):
        raise InvalidInput(f"{lost:.1%} of the times in runtimes are inf, where exp(i v T) has no value. Drop them.")
    omega = frequencies.reshape(-1, 1)
    edges, steps = interval_edges(workers, _interval_count(n), exact=True)
    phases = np.exp(1j * omega * edges)
    if steps:
        times, weights = edges[:-1], np.diff(phases)
    else:
        times, weights = gauss_nodes(edges, _ORDER)[0].ravel(), _oscillating_weights(edges, omega)
    # The little probability that lies past the last edge is counted as lying on it.
    total = np.repeat(phases[:, :1], n, axis=1)
    for part, (_, sf) in polarized_batches(workers, kernel, times):
        total += weights[:, part] @ np.exp(sf)
    return total.reshape(*frequencies.shape, n)


def _interval_count(n: int) -> int:
    """Choose the number of quadrature intervals. The inputs' times narrow as 1 / sqrt(n) at the fastest."""
    return max(128, 2 * int(n**0.5))


def _oscillating_weights(edges: np.ndarray, omega: np.ndarray) -> np.ndarray:
    """Return (frequencies, nodes) weights for ∫ iω exp(iωt) g(t) dt, exact where g is a piecewise polynomial."""
    from scipy.special import spherical_jn

    nodes, weights = np.polynomial.legendre.leggauss(_ORDER)
    degrees = np.arange(_ORDER)
    to_legendre = (np.polynomial.legendre.legvander(nodes, _ORDER - 1) * weights[:, None] * (degrees + 0.5)).T
    half = np.diff(edges) / 2
    turn = (omega * half)[..., None]
    integrals = 2 * (1j * np.sign(turn) + (turn == 0)) ** degrees * spherical_jn(degrees, np.abs(turn))
    scale = 1j * omega * half * np.exp(1j * omega * (edges[:-1] + half))
    return (scale[..., None] * (integrals @ to_legendre)).reshape(len(omega), _ORDER * len(half))
