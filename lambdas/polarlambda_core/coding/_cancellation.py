"""Successive cancellation over the reals, in Sylvester order."""

import functools
import itertools
from collections.abc import Callable

import numpy as np

from polarlambda_core.coding._transform import KERNELS, kronecker_power

# For each level and child, (nodes, q + child, h): how to combine a node's outputs and the child's elders.
Weights = list[list[np.ndarray]]
# (depth, node, its estimated outputs, where its final ones go): whether it settled the node without its children.
Decide = Callable[[int, int, np.ndarray, np.ndarray | None], bool]

_MOST_LEAF_LEVELS = {2: 5, 3: 3}


class Cancellation:
    """The decoder for one set of known outputs. Making it touches no data.

    Each value carries a precision, the inverse of its noise variance, and zero where it is unknown. Where two
    outputs both reveal an input, they are averaged by precision. The last few levels would be thousands of tiny
    steps, so they are run once, on coefficients and for all subtrees together, and each subtree becomes a matrix.
    """

    def __init__(self, q: int, levels: int, active: np.ndarray, known_rows: np.ndarray) -> None:
        weights, precisions = [], np.zeros((levels + 1, len(active)))
        precisions[0, known_rows] = 1
        for depth in range(levels):
            level, precision = _split(q, precisions[depth].reshape(q**depth, q, -1))
            weights.append(level)
            precisions[depth + 1] = precision.ravel()
        top = levels - min((levels + 1) // 2, _MOST_LEAF_LEVELS[q])
        self._q, self._weights, self._known_rows, size = q, weights[:top], known_rows, q ** (levels - top)

        # A frozen subtree is not entered: its outputs must be zero, and so they are the equations themselves.
        frozen = [~active.reshape(q**depth, -1).any(axis=1) for depth in range(top + 1)]
        self._is_frozen = [list(map(bool, each.flat)) for each in frozen]
        precision = precisions[-1]
        for depth in reversed(range(top + 1)):
            precision = np.where(np.repeat(frozen[depth], q ** (levels - depth)), precisions[depth], precision)
        self._equations = np.flatnonzero(~active & (precision > 0))
        self._equation_weights = np.sqrt(precision[self._equations])[:, None]

        # A subtree has as many unresolved inputs as unknown outputs, so each borrows the idle place of one.
        is_late = precisions[-1] == 0
        places = np.zeros((q**top, size), np.intp)
        places[is_late.reshape(places.shape)] = np.flatnonzero(precisions[top] == 0) % size
        active, unresolved = active.reshape(-1, size), (active & is_late).reshape(-1, size)
        self._maps = _subtree_maps(q, weights[top:], active, unresolved, places)
        self._encoders = kronecker_power(q, levels - top) * active[:, None]
        self._unknown_places = places[unresolved]
        self._unknowns_before = [0, *np.cumsum(unresolved.sum(axis=1)).tolist()]
        self.unknowns: int = self._unknowns_before[-1]

    def run(self, outputs: np.ndarray, *, with_unknowns: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Estimate the (size, w) inputs from the known outputs. Only active ones count; unresolved ones are guesses.

        Also returns the equations' residuals in units of their noise, which are zero if all is consistent.
        `with_unknowns` adds 1 to the j-th unresolved input in column j, which then carries its coefficient.
        """
        subtrees, size, _ = self._maps.shape
        inputs = np.empty((subtrees * size, outputs.shape[1]))

        def decide(depth: int, node: int, values: np.ndarray, encoded: np.ndarray | None) -> bool:
            estimates = inputs[node * len(values) : (node + 1) * len(values)]
            if self._is_frozen[depth][node]:
                estimates[:] = values
                if encoded is not None:
                    encoded.fill(0)
                return True
            if depth < len(self._weights):
                return False
            first, last = self._unknowns_before[node : node + 2]
            if with_unknowns and last > first:
                values[self._unknown_places[first:last], np.arange(first, last)] = 1
            np.dot(self._maps[node], values, out=estimates)
            np.dot(self._encoders[node], estimates, out=encoded)
            return True

        walk = _Walk(self._q, self._weights, inputs.shape, decide)
        walk.outputs[self._known_rows] = outputs
        walk.descend()
        return inputs, inputs[self._equations] * self._equation_weights


class _Walk:
    """Visits the nodes in decoding order, once `outputs` is filled."""

    def __init__(self, q: int, weights: Weights, shape: tuple[int, ...], decide: Decide) -> None:
        self._q, self._weights, self._decide = q, weights, decide
        length, *rest = shape
        # For each depth: the q parts of a node's outputs, then its q children as they are decided.
        # One allocation, because a large one gets huge pages and so far fewer faults.
        ends = np.cumsum([2 * length // q**depth for depth in range(len(weights) + 1)])
        levels = np.split(np.empty((ends[-1], *rest)), ends[:-1])
        self._parts = [level.reshape(2 * q, len(level) // (2 * q), *rest) for level in levels[:-1]]
        self._estimates = [level[: len(level) // 2] for level in levels]
        self.outputs = self._estimates[0]
        self.outputs.fill(0)

    def descend(self, depth: int = 0, node: int = 0, encoded: np.ndarray | None = None) -> None:
        if self._decide(depth, node, self._estimates[depth], encoded):
            return
        q, parts = self._q, self._parts[depth]
        for child, weights in enumerate(self._weights[depth]):
            np.einsum("j...,j...w->...w", weights[node], parts[: q + child], out=self._estimates[depth + 1])
            # Nothing comes after the last child on the way down from the root, so it need not be encoded.
            is_last = encoded is None and child == q - 1
            self.descend(depth + 1, node * q + child, None if is_last else parts[q + child])
        if encoded is not None and q == 2:
            np.add(parts[2], parts[3], out=encoded[: parts.shape[1]])
            np.subtract(parts[2], parts[3], out=encoded[parts.shape[1] :])
        elif encoded is not None:
            np.dot(KERNELS[q], parts[q:].reshape(q, -1), out=encoded.reshape(q, -1))


def _subtree_maps(
    q: int, weights: Weights, active: np.ndarray, unresolved: np.ndarray, places: np.ndarray
) -> np.ndarray:
    """Return (subtrees, size, size): each input's estimate, in terms of the subtree's outputs and its unknowns."""
    subtrees, size = active.shape
    maps = np.empty((subtrees, size, size))

    def decide(depth: int, leaf: int, values: np.ndarray, encoded: np.ndarray | None) -> bool:
        if depth < len(weights):
            return False
        values[0, unresolved[:, leaf], places[unresolved[:, leaf], leaf]] = 1
        maps[:, leaf] = values[0]
        np.multiply(values, active[:, leaf, None], out=encoded)
        return True

    # The subtrees become an axis of the values, so that one walk serves them all.
    together = [
        [np.moveaxis(each.reshape(subtrees, -1, *each.shape[1:]), 0, -1) for each in level] for level in weights
    ]
    walk = _Walk(q, together, (size, subtrees, size), decide)
    walk.outputs[np.arange(size), :, np.arange(size)] = 1
    walk.descend()

    # Any value will do for an unknown until it is solved. Those that keep the inputs smallest amplify errors least.
    is_unknown = np.zeros((subtrees, size), bool)
    is_unknown[np.nonzero(unresolved)[0], places[unresolved]] = True
    some = is_unknown.any(axis=1)
    is_unknown, effects = is_unknown[some, None], maps[some] * is_unknown[some, None]
    counted = (effects * active[some, :, None]).swapaxes(1, 2)
    gram = counted @ effects + np.eye(size) * ~is_unknown
    maps[some] -= effects @ np.linalg.solve(gram, counted @ (maps[some] * ~is_unknown))
    return maps


def _split(q: int, precision: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """For all nodes of a level, turn (nodes, q, h) precisions into each child's weights and precisions.

    A child needs any q - child outputs once its elders are cancelled. Its least-squares estimate is the mean over
    those subsets, each weighted by its precisions and squared determinant (Cauchy-Binet).
    """
    weights, totals = [], []
    for child in range(q):
        subsets, squared_determinants, solutions = _ways_to_resolve(q, child)
        shares = precision[:, subsets].prod(axis=2) * squared_determinants
        totals.append(shares.sum(axis=1))
        weights.append(np.einsum("sj,nsh->njh", solutions, shares / _nonzero(totals[-1])[:, None]))
    precisions = [total / _nonzero(following) for total, following in itertools.pairwise(totals)]
    return weights, np.stack([*precisions, totals[-1]], axis=1)


@functools.cache
def _ways_to_resolve(q: int, child: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    subsets = np.array(list(itertools.combinations(range(q), q - child)))
    systems = KERNELS[q][subsets, child:]
    solutions = np.zeros((len(subsets), q))
    np.put_along_axis(solutions, subsets, np.linalg.inv(systems)[:, 0], axis=1)
    return subsets, np.linalg.det(systems)[:, None] ** 2, np.hstack([solutions, -solutions @ KERNELS[q][:, :child]])


def _nonzero(values: np.ndarray) -> np.ndarray:
    return np.where(values > 0, values, 1)
