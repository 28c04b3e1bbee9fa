"""Applies the min-max network to times and to their probabilities.

Inputs are in worker order: the first stage groups neighbours. Outputs are in decoding order: the first
stage picks the leading digit, and digit 0 is the slowest child.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from polarlambda.runtimes import complementary
from polarlambda_core import InvalidInput
from polarlambda_core.coding import levels_for

_TILE_VALUES = 1 << 15

# One kernel: for each quantity, the values of its q parents, to the same for its q children.
Step = Callable[..., Sequence[Sequence[np.ndarray]]]


def depth_of(size: int, kernel: int) -> int:
    """Return the j with size = kernel ** j."""
    if not isinstance(kernel, int | np.integer) or kernel not in (2, 3):
        raise InvalidInput(f"kernel is {kernel!r}. Use 2 or 3.")
    levels = levels_for(size, kernel)
    if kernel**levels != size:
        raise InvalidInput(f"The network takes a power of {kernel} workers, but got {size}. Use {kernel**levels}.")
    return levels


def digit_reversal(size: int, kernel: int) -> np.ndarray:
    """Return the (size,) Sylvester rows that the workers hold. The permutation is its own inverse."""
    return np.arange(size).reshape((kernel,) * depth_of(size, kernel)).T.flatten()


def virtual_times(times: ArrayLike, kernel: int = 2) -> np.ndarray:
    """Map (..., n) worker times to the (..., n) times at which each input follows from the earlier ones."""
    times = np.asarray(times)
    size = times.shape[-1]
    levels = depth_of(size, kernel)
    rows = times.reshape(-1, size)
    result = np.empty_like(rows)
    # With trials along the last axis, every stage runs over long contiguous stretches that fit the cache.
    tile = max(16, _TILE_VALUES // size)
    order = digit_reversal(size, kernel)
    for start in range(0, len(rows), tile):
        values = np.ascontiguousarray(rows[start : start + tile].T[order])
        spare = np.empty_like(values)
        for level in range(levels):
            shape = (kernel**level, kernel, -1)
            _sort_slowest_first(values.reshape(shape).swapaxes(0, 1), spare.reshape(shape).swapaxes(0, 1))
            values, spare = spare, values
        result[start : start + tile] = values.T
    return result.reshape(times.shape)


def _sort_slowest_first(parents: np.ndarray, children: np.ndarray) -> None:
    np.maximum(parents[0], parents[1], out=children[0])
    np.minimum(parents[0], parents[1], out=children[-1])
    if len(parents) == 3:
        np.minimum(children[0], parents[2], out=children[1])
        np.maximum(children[1], children[2], out=children[1])
        np.maximum(children[0], parents[2], out=children[0])
        np.minimum(children[2], parents[2], out=children[2])


def polarize(
    log_cdf: ArrayLike, log_sf: ArrayLike, kernel: int = 2, *, kinds: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Map log P[T ≤ t] and log P[T > t] from (..., n) independent workers to (..., n) inputs.

    With `kinds` (n,), the arguments are (..., distinct workers) and worker w takes column `kinds[w]`.
    """
    cdf, sf = propagate(probability_step, (log_cdf, log_sf), kernel, kinds)
    return cdf, sf


def propagate(
    step: Step, quantities: Sequence[ArrayLike], kernel: int, kinds: np.ndarray | None = None
) -> list[np.ndarray]:
    """Carry (..., n) per-worker quantities through the network. `kinds` is as in `polarize`."""
    arrays = np.broadcast_arrays(*(np.asarray(quantity, np.float64) for quantity in quantities))
    kinds = np.arange(arrays[0].shape[-1]) if kinds is None else kinds
    batch = arrays[0].shape[:-1]
    values = [array[..., None, :] for array in arrays]
    for level, groups in enumerate(_distinct_groups(kinds, kernel), 1):
        children = step(*([value[..., column] for column in groups.T] for value in values))
        values = [np.stack(child, axis=-2).reshape(*batch, kernel**level, len(groups)) for child in children]
    return [value[..., kinds[0] if len(kinds) == 1 else 0].copy() for value in values]


def _distinct_groups(kinds: np.ndarray, kernel: int) -> Iterator[np.ndarray]:
    """Yield each stage's distinct (groups, kernel) parents. Equal workers leave one, which saves a factor log n."""
    for _ in range(depth_of(len(kinds), kernel)):
        groups = kinds.reshape(-1, kernel)
        labels = groups[:, 0]
        for column in groups.T[1:]:
            _, first, labels = np.unique(labels * (column.max() + 1) + column, return_index=True, return_inverse=True)
        yield groups[first]
        kinds = labels


def log_counts(log_cdf: Sequence[np.ndarray], log_sf: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Return log P[exactly j of these workers have returned], for j from 0 up."""
    counts = [log_sf[0], log_cdf[0]]
    for done, late in zip(log_cdf[1:], log_sf[1:], strict=True):
        middle = [np.logaddexp(counts[j - 1] + done, counts[j] + late) for j in range(1, len(counts))]
        counts = [counts[0] + late, *middle, counts[-1] + done]
    return counts


def probability_step(
    log_cdf: Sequence[np.ndarray], log_sf: Sequence[np.ndarray]
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Apply one kernel to both tails: child i needs all but i parents. All terms are positive, so none cancel."""
    counts = log_counts(log_cdf, log_sf)
    enough, too_few = [counts[-1]], [counts[0]]
    for j in range(1, len(log_cdf)):
        enough.append(np.logaddexp(enough[-1], counts[-1 - j]))
        too_few.append(np.logaddexp(too_few[-1], counts[j]))
    pairs = [complementary(cdf, sf) for cdf, sf in zip(enough, reversed(too_few), strict=True)]
    return [pair[0] for pair in pairs], [pair[1] for pair in pairs]
