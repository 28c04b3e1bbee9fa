"""Decoding a polar code from all its outputs. The transform is orthogonal, so that is as quick as encoding."""

import numpy as np

from polarlambda_core.arrays import real_columns
from polarlambda_core.coding._codec import Codec
from polarlambda_core.coding._polar import PolarCodec
from polarlambda_core.coding._polar_encoding import runs
from polarlambda_core.coding._transform import kronecker_power

_TILE_VALUES = 1 << 18


def inverted(code: Codec, coded: np.ndarray) -> np.ndarray | None:
    """Decode (n, ...) to (k, ...), or return None unless `coded` holds every output of a polar code's transform."""
    if not isinstance(code, PolarCodec) or not len(coded) == code.n == code.layout.size:
        return None
    layout, blocks = code.layout, np.empty((code.k, *coded.shape[1:]), coded.dtype)
    high, low = (kronecker_power(layout.kernel, levels).T for levels in (layout.levels // 2, -(-layout.levels // 2)))
    high, by_output = high / layout.size, np.argsort(layout.rows).reshape(len(high), len(low))
    groups, within = np.divmod(layout.data_positions, len(low))
    # The second stage leaves out frozen inputs and checks, and writes each block in its place.
    wanted = [(group, rows, low[within[rows]]) for group, rows in runs(groups)]
    given, out = real_columns(coded, code.n), real_columns(blocks, code.k)
    width = max(64, _TILE_VALUES // code.n) - 8
    buffer = np.empty((*by_output.shape, min(width, out.shape[1])))
    for left in range(0, out.shape[1], width):
        tile, mixed = slice(left, left + width), buffer[..., : out.shape[1] - left]
        for offset, outputs in enumerate(by_output.T):
            np.matmul(high, given[outputs, tile].astype(np.float64, copy=False), out=mixed[:, offset])
        for group, rows, matrix in wanted:
            np.matmul(matrix, mixed[group], out=out[rows, tile], casting="same_kind")
    return blocks
