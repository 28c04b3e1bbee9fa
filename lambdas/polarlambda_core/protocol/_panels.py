"""Panels, the ranges of columns into which a product is split, and checksums that can be added up for any of them.

A wide matrix is stored with a checksum for each block and each of its narrowest panels. That checksum is the sum,
modulo 2**64, of the values' 32-bit words, each times a random odd weight for its row and another for its column. So
the checksums of tiles add up to a panel's, and those of narrow panels to a wide one's. Any change to one word shows.
"""

import functools
import hashlib
import itertools

import numpy as np

PANEL_CHECKSUMS = "panel_checksums"
"""The name of the stored (n, most_panels) array."""

_MOST_PANELS, _NARROWEST = 256, 1024
# A narrower matrix gains nothing by reading ranges, since each of its rows would be a small request.
_FEWEST_CHECKSUMMED_COLUMNS = 1 << 15


def most_panels(columns: int) -> int:
    """Return into how many panels a matrix can be split. Any smaller power of two works too."""
    return min(_MOST_PANELS, 1 << (max(1, columns // _NARROWEST).bit_length() - 1))


def panels_of(columns: int, count: int) -> list[slice]:
    """Return the columns of each of so many panels."""
    return [slice(*edges) for edges in itertools.pairwise(columns * panel // count for panel in range(count + 1))]


def needs_panel_checksums(columns: int) -> bool:
    """Return whether a matrix of this width is stored with them."""
    return columns >= _FEWEST_CHECKSUMMED_COLUMNS


def panel_checksums(tile: np.ndarray, top: int, left: int, columns: int) -> np.ndarray:
    """Return what a tile adds to the checksum of each narrowest panel, as (..., most_panels) uint64.

    `tile` is (..., rows, width), of the stored type, and starts at (`top`, `left`) in blocks that have `columns`.
    """
    panels, each = panels_of(columns, most_panels(columns)), tile.dtype.itemsize // 4
    by_row = _weights("rows", (top + tile.shape[-2]).bit_length())[top : top + tile.shape[-2]]
    by_word = _weights("words", (each * (columns // len(panels) + 1)).bit_length())
    words = np.ascontiguousarray(tile, tile.dtype.newbyteorder("<")).view("<u4")
    sums = np.zeros((*tile.shape[:-2], len(panels)), np.uint64)
    for index, panel in enumerate(panels):
        start, stop = max(panel.start, left), min(panel.stop, left + tile.shape[-1])
        if start < stop:
            weights = by_word[each * (start - panel.start) : each * (stop - panel.start)]
            rows = np.einsum("...j,j->...", words[..., each * (start - left) : each * (stop - left)], weights)
            sums[..., index] = rows @ by_row
    return sums


@functools.lru_cache(maxsize=8)
def _weights(label: str, bits: int) -> np.ndarray:
    """Return the first 2**bits of an endless, fixed sequence of odd numbers."""
    return np.frombuffer(hashlib.shake_128(f"panel {label}".encode()).digest(8 << bits), "<u8") | np.uint64(1)
