"""Computes the joint distribution of the two inputs that one kernel of the last stage makes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from polarlambda.analysis._arguments import checked_network, reals
from polarlambda.analysis._polarized import log_densities
from polarlambda.codes import polarize
from polarlambda.runtimes import WorkerRuntimes
from polarlambda_core import InvalidInput


def joint_density(runtimes: Any, n: int, u: ArrayLike, v: ArrayLike) -> np.ndarray:
    """Return the joint density of each pair of inputs, for continuous runtimes and `n` a power of 2.

    Parameters
    ----------
    u, v : array_like
        The times of the faster input, 2j + 1, and of the slower, 2j. They broadcast to some `shape`.

    Returns
    -------
    ndarray of shape (*shape, n / 2)
        The last axis runs over j.

    Examples
    --------
    >>> from scipy import stats
    >>> pl.analysis.joint_density(stats.uniform(), n=2, u=0.2, v=0.7)
    array([2.])
    """
    return _sorted_pair(lambda half, t: np.exp(log_densities(half, 2, t)), runtimes, n, u, v, diagonal=1.0)


def joint_mass(runtimes: Any, n: int, u: ArrayLike, v: ArrayLike) -> np.ndarray:
    """Return the probability that each pair of inputs takes exactly the times `u` and `v`.

    The arguments and shapes are those of `joint_density`, but the runtimes are discrete or observed.

    Examples
    --------
    >>> pl.analysis.joint_mass([1.0, 3.0], n=2, u=1, v=3)
    array([0.5])
    """
    return _sorted_pair(_masses, runtimes, n, u, v, diagonal=0.5)


def _sorted_pair(
    marginal: Callable[[WorkerRuntimes, np.ndarray], np.ndarray],
    runtimes: Any,
    n: int,
    u: ArrayLike,
    v: ArrayLike,
    *,
    diagonal: float,
) -> np.ndarray:
    """Combine the two halves' marginals. A pair is the minimum and maximum of one input of each half."""
    workers = checked_network(runtimes, n, 2)
    if n < 2:
        raise InvalidInput(f"n is {n}, but a pair of inputs needs at least 2 workers.")
    early, late = reals(u, "u"), reals(v, "v")
    try:
        weight = np.where(early == late, diagonal, early < late)
    except ValueError:
        raise InvalidInput(
            f"u has the shape {early.shape} and v {late.shape}, which do not broadcast. For a grid, pass u[:, None]."
        ) from None
    left, right = (WorkerRuntimes(workers.distinct, kinds) for kinds in np.split(workers.kinds, 2))
    both_ways = marginal(left, early) * marginal(right, late) + marginal(right, early) * marginal(left, late)
    return weight[..., None] * both_ways


def _masses(workers: WorkerRuntimes, t: np.ndarray) -> np.ndarray:
    listed = [atoms for runtime in workers.distinct if (atoms := runtime.atoms()) is not None]
    if len(listed) < len(workers.distinct):
        raise InvalidInput(
            "runtimes is continuous, or takes too many values to list. Use joint_density, or give observed seconds."
        )
    atoms = np.unique(np.concatenate([[-np.inf], *listed]))
    previous = atoms[np.maximum(np.searchsorted(atoms, t) - 1, 0)]
    (cdf_before, sf_before), (cdf, sf) = (
        np.exp(polarize(*workers.log_tails(moment), kinds=workers.kinds)) for moment in (previous, t)
    )
    # A lost task takes exactly inf. Otherwise subtract in the smaller tail, which keeps the digits.
    return np.where(np.isposinf(t)[..., None], sf, np.where(cdf < 0.5, cdf - cdf_before, sf_before - sf))
