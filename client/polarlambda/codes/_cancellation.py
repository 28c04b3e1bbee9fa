"""Successive cancellation over the reals, in Sylvester order."""

import itertools
from typing import NamedTuple

import numpy as np

from polarlambda.codes._transform import KERNELS

_FROZEN, _ACTIVE, _MIXED = range(3)


class Tree:
    """Which subtrees hold only frozen inputs, only active ones, or both. Decoding descends into the last alone."""

    def __init__(self, kernel: int, levels: int, active: np.ndarray) -> None:
        self.kernel, self.levels, self.active = kernel, levels, active
        self.kinds: list[list[int]] = []
        self.leaf_depth = np.zeros(len(active), np.intp)
        for depth in range(levels + 1):
            nodes = active.reshape(kernel**depth, -1)
            kinds = np.where(nodes.all(1), _ACTIVE, np.where(nodes.any(1), _MIXED, _FROZEN))
            self.kinds.append(kinds.tolist())
            self.leaf_depth += np.repeat(kinds == _MIXED, nodes.shape[1])


class Outcome(NamedTuple):
    codeword: np.ndarray
    """(size, w): the outputs, encoded again from the decisions."""
    residuals: np.ndarray
    """(equations, w): what the frozen inputs came out as, in units of their noise. Zero if all is consistent."""


class _Work(NamedTuple):
    nodes: list[np.ndarray]
    """For each depth: the q parts of a node's outputs, then its q children as they are decided."""
    frozen: np.ndarray
    with_unknowns: bool


class Cancellation:
    """The decoder for one set of known outputs. Making it touches no data.

    Each value carries a precision, the inverse of its noise variance, and zero where it is unknown.
    Where two outputs both reveal an input, they are averaged by precision.
    """

    def __init__(self, tree: Tree, known: np.ndarray) -> None:
        self._tree = tree
        self._weights: list[list[np.ndarray]] = []
        precisions = [known.astype(np.float64)]
        for depth in range(int(tree.leaf_depth.max())):
            weights, precision = _split(tree.kernel, precisions[-1].reshape(tree.kernel**depth, tree.kernel, -1))
            self._weights.append(weights)
            precisions.append(precision.ravel())
        at_leaves = np.array(precisions)[tree.leaf_depth, np.arange(len(known))]
        unresolved = tree.active & (at_leaves == 0)
        self._unknown_rows = np.flatnonzero(unresolved)
        self._unknowns_before = [0, *np.cumsum(unresolved).tolist()]
        self._equation_rows = np.flatnonzero(~tree.active & (at_leaves > 0))
        self._equation_weights = np.sqrt(at_leaves[self._equation_rows])[:, None]
        self.unknowns = len(self._unknown_rows)

    def run(self, outputs: np.ndarray, *, with_unknowns: bool = False) -> Outcome:
        """Decode the (size, w) `outputs`, taking what cannot be resolved as zero.

        `with_unknowns` takes the j-th unresolved value as 1 in column j, which then carries its coefficient.
        """
        q, (size, width) = self._tree.kernel, outputs.shape
        nodes = [np.empty((2 * q, size // q ** (depth + 1), width)) for depth in range(len(self._weights))]
        work = _Work(nodes, np.empty((size, width)), with_unknowns)
        codeword = np.empty((size, width))
        if nodes:
            nodes[0][:q] = outputs.reshape(q, -1, width)
            self._descend(work, 0, 0, codeword)
        else:
            codeword[:] = outputs
            self._mark_unknowns(work, codeword, 0)
        return Outcome(codeword, work.frozen[self._equation_rows] * self._equation_weights)

    def _descend(self, work: _Work, depth: int, node: int, decided: np.ndarray) -> None:
        q, parts = self._tree.kernel, work.nodes[depth]
        _, length, width = parts.shape
        for i, weights in enumerate(self._weights[depth]):
            child = node * q + i
            kind, start, slot = self._tree.kinds[depth + 1][child], child * length, parts[q + i]
            if kind == _MIXED:
                estimate = work.nodes[depth + 1][:q].reshape(length, width)
            else:
                estimate = slot if kind == _ACTIVE else work.frozen[start : start + length]
            np.einsum("jh,jhw->hw", weights[node], parts[: q + i], out=estimate)
            if kind == _MIXED:
                self._descend(work, depth + 1, child, slot)
            elif kind == _ACTIVE:
                self._mark_unknowns(work, slot, start)
            else:
                slot.fill(0)
        np.dot(KERNELS[q], parts[q:].reshape(q, -1), out=decided.reshape(q, -1))

    def _mark_unknowns(self, work: _Work, values: np.ndarray, start: int) -> None:
        first, last = self._unknowns_before[start], self._unknowns_before[start + len(values)]
        if work.with_unknowns and last > first:
            values[self._unknown_rows[first:last] - start, np.arange(first, last)] = 1


def _split(q: int, precision: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """One level for all nodes: (nodes, q, h) precisions to each child's weights and precisions.

    Child i needs any q - i outputs once its elders are cancelled. Its least-squares estimate is the mean over
    those subsets, each weighted by its precisions and squared determinant (Cauchy-Binet).
    """
    matrix = KERNELS[q]
    weights, totals = [], []
    for i in range(q):
        combination = np.zeros((precision.shape[0], q + i, precision.shape[2]))
        total = np.zeros_like(precision[:, 0])
        for subset in map(list, itertools.combinations(range(q), q - i)):
            share = precision[:, subset].prod(axis=1) * np.linalg.det(matrix[subset, i:]) ** 2
            solution = np.zeros(q)
            solution[subset] = np.linalg.inv(matrix[subset, i:])[0]
            combination += np.append(solution, -solution @ matrix[:, :i])[:, None] * share[:, None]
            total += share
        totals.append(total)
        weights.append(combination / np.where(total > 0, total, 1)[:, None])
    divisors = [*(np.where(total > 0, total, 1) for total in totals[1:]), 1]
    return weights, np.stack([total / divisor for total, divisor in zip(totals, divisors, strict=True)], axis=1)
