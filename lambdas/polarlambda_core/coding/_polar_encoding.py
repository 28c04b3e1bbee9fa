"""The fast encoder: the transform as two or three stages of small BLAS products, on column tiles.

Nothing is copied on the way. The first stage reads the blocks where they lie and leaves out frozen inputs, and the
last writes each coded block in its place.
"""

import itertools
from typing import NamedTuple

import numpy as np

from polarlambda_core.arrays import over_tiles
from polarlambda_core.coding._polar_layout import Layout
from polarlambda_core.coding._transform import kronecker_power
from polarlambda_core.threads import core_count

_NARROWEST_TILE, _WIDEST_TILE = 128, 4096
_SMALL_BUFFER, _LARGE_BUFFER = 1 << 20, 1 << 22
_LARGEST_TWO_STAGES = 1024


class _Run(NamedTuple):
    """Neighbouring rows of the data, the checks or the output, and their part of a stage's matrix."""

    rows: slice
    matrix: np.ndarray


class PolarTransform:
    """Computes the coded blocks. An index has three digits, high, middle and low, and each stage mixes one."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        low_levels, middle_levels = _stage_levels(layout)
        first, self._middle = (kronecker_power(layout.kernel, levels) for levels in (low_levels, middle_levels))
        last = kronecker_power(layout.kernel, layout.levels - low_levels - middle_levels)
        self._low, span = len(first), len(first) * len(self._middle)

        self._groups: dict[int, list[tuple[int, _Run]]] = {}
        for source, positions in enumerate((layout.data_positions, layout.check_positions)):
            for group, rows in runs(positions // self._low):
                run = _Run(rows, first.take(positions[rows] % self._low, axis=1))
                self._groups.setdefault(group, []).append((source, run))
        self._highs = sorted({group // len(self._middle) for group in self._groups})
        self._outputs = [
            (offset, _Run(rows, last[np.ix_(layout.rows[rows] // span, self._highs)]))
            for offset, rows in runs(layout.rows % span)
        ]

    def encode(self, data: np.ndarray, coded: np.ndarray) -> None:
        """Fill `coded` from `data`. Single precision is computed in double, since decoding amplifies every error."""
        columns = _tile_columns(self._layout.size, data.shape[1])
        groups = len(self._middle)

        def work(tiles: list[slice]) -> None:
            buffer = np.empty((len(self._highs) + 1, groups, self._low, min(columns, data.shape[1])))
            for tile in tiles:
                blocks = data[:, tile].astype(np.float64, copy=False)
                sources = (blocks, self._layout.coefficients @ blocks)
                *mixed, spare = buffer[..., : blocks.shape[1]]
                for high, part in zip(self._highs, mixed, strict=True):
                    for index, out in enumerate(part if groups == 1 else spare):
                        self._first_stage(high * groups + index, sources, out)
                    if groups > 1:
                        np.matmul(self._middle, spare.transpose(1, 0, 2), out=part.transpose(1, 0, 2))
                by_offset = buffer[:-1].reshape(len(mixed), -1, buffer.shape[-1])[..., : blocks.shape[1]]
                for offset, run in self._outputs:
                    np.matmul(run.matrix, by_offset[:, offset], out=coded[run.rows, tile], casting="same_kind")

        over_tiles(data.shape[1], columns, work)

    def _first_stage(self, group: int, sources: tuple[np.ndarray, np.ndarray], out: np.ndarray) -> None:
        if group not in self._groups:
            out.fill(0)
            return
        (source, run), *others = self._groups[group]
        np.matmul(run.matrix, sources[source][run.rows], out=out)
        for source, run in others:
            out += run.matrix @ sources[source][run.rows]


def _tile_columns(size: int, width: int) -> int:
    """Choose a width that needs few calls, each a hand-over of the GIL, and a twelfth of the output as buffers."""
    affordable = max(_SMALL_BUFFER // size, min(_LARGE_BUFFER // size, width // (12 * core_count())))
    columns = max(_NARROWEST_TILE, min(_WIDEST_TILE * max(1, 128 // size), affordable))
    # Strides that are powers of two collide in the cache.
    return columns // 16 * 16 - 8


def _stage_levels(layout: Layout) -> tuple[int, int]:
    """Return how many levels the first and the middle stage take."""
    if layout.size <= _LARGEST_TWO_STAGES:
        return layout.levels // 2, 0
    return (layout.levels + 1) // 3, layout.levels // 3


def runs(labels: np.ndarray) -> list[tuple[int, slice]]:
    edges = [*np.flatnonzero(np.diff(labels, prepend=-1)).tolist(), len(labels)]
    return [(int(labels[start]), slice(start, stop)) for start, stop in itertools.pairwise(edges)]
