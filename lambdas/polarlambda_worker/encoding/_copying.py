"""Copying a source once, in boxes of whole chunks, so that tiles of any shape are quick to read afterwards.

A box's object has one record for each tile that it meets: band by band, and within a band panel by panel.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from polarlambda_worker.encoding._checksums import CHECKSUM_BYTES, checksummed, verified
from polarlambda_worker.encoding._context import StepContext
from polarlambda_worker.encoding._plan import Kind, PassPlan, Tile, group
from polarlambda_worker.sources import Box


class _Overlap(NamedTuple):
    """The rows, or the columns, that a box shares with a tile."""

    box: int
    length: int
    """How many the box has in all."""
    record: int
    records: int
    """Which of the box's bands or panels this is, and how many it meets."""
    before: int
    """How many of the box's come earlier."""
    places: np.ndarray
    """Where they lie in the tile."""


class _Side:
    """The axes that make the rows, or the columns, cut into boxes. A tile takes `step` of the rows or columns."""

    def __init__(self, shape: list[int], box: list[int], step: int) -> None:
        self._shape, self._box, self._step = shape, box, step
        self._grid = [-(-length // size) for length, size in zip(shape, box, strict=True)]
        self.boxes = math.prod(self._grid)

    def box(self, number: int) -> Box:
        return tuple(map(group, map(int, np.unravel_index(number, self._grid)), self._box, self._shape))

    def indices(self, number: int) -> tuple[np.ndarray, list[int]]:
        """Return the box's rows or columns in ascending order, and the edges at which they enter another tile."""
        axes = np.ix_(*(np.arange(span.start, span.stop) for span in self.box(number)))
        indices = np.ravel_multi_index(axes, self._shape).ravel()
        return indices, [0, *(np.flatnonzero(np.diff(indices // self._step)) + 1).tolist(), len(indices)]

    def overlaps(self, span: slice) -> list[_Overlap]:
        axes = np.unravel_index(np.arange(span.start, span.stop), self._shape)
        numbers = np.ravel_multi_index([axis // size for axis, size in zip(axes, self._box, strict=True)], self._grid)
        found = []
        for number in np.flatnonzero(np.bincount(numbers)).tolist():
            indices, edges = self.indices(number)
            first, last = np.searchsorted(indices, [span.start, span.stop]).tolist()
            places = indices[first:last] - span.start
            found.append(_Overlap(number, len(indices), edges.index(first), len(edges) - 1, first, places))
        return found


def _sides(plan: PassPlan) -> tuple[_Side, _Side]:
    assert plan.copy is not None
    return _Side(plan.copy[0], plan.copy[1], plan.band_rows), _Side(plan.copy[2], plan.copy[3], plan.width)


def copy(context: StepContext, index: int) -> None:
    assert context.source is not None
    down, across = _sides(context.plan)
    row, column = divmod(index, across.boxes)
    values = context.source.read_box(down.box(row) + across.box(column))
    bands, panels = (itertools.pairwise(edges) for _, edges in (down.indices(row), across.indices(column)))
    pieces = (values[slice(*band), slice(*panel)] for band, panel in itertools.product(bands, panels))
    context.pass_on(Kind.COPY, index, checksummed(pieces))


def read_copy(context: StepContext, tile: Tile) -> np.ndarray:
    """Put a tile together from the boxes that it meets."""
    assert context.source is not None
    (down, across), dtype = _sides(context.plan), context.source.dtype
    out = np.empty((tile.rows.stop - tile.rows.start, tile.shape[1]), dtype)

    def read(pair: tuple[_Overlap, _Overlap]) -> None:
        rows, columns = pair
        values_before = rows.before * columns.length + len(rows.places) * columns.before
        offset = values_before * dtype.itemsize + (rows.record * columns.records + columns.record) * CHECKSUM_BYTES
        size = len(rows.places) * len(columns.places) * dtype.itemsize + CHECKSUM_BYTES
        (record,) = context.records(context.plan.key(Kind.COPY, rows.box * across.boxes + columns.box), offset, [size])
        out[_as_index(rows.places, columns.places)] = verified(record, dtype).reshape(len(rows.places), -1)

    pairs = list(itertools.product(down.overlaps(tile.rows), across.overlaps(tile.across)))
    list(context.each(read, pairs, out.nbytes // len(pairs)))
    return out


def _as_index(*places: np.ndarray) -> tuple[slice | np.ndarray, ...]:
    """Return slices where the places are neighbours, since NumPy assigns to those many times as fast."""
    if all(each[-1] - each[0] == len(each) - 1 for each in places):
        return tuple(slice(each[0], each[-1] + 1) for each in places)
    return np.ix_(*places)
