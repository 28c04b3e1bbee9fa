"""Reading one panel of a stored block, and checking it."""

import zlib

import numpy as np

from polarlambda_core import Damaged
from polarlambda_core.arrays import npy_header
from polarlambda_core.protocol import STREAM_BYTES, Panel, panel_checksums
from polarlambda_core.storage import Objects
from polarlambda_core.threads import Pool


def read_panel(objects: Objects, key: str, crc32: int, panel: Panel, place: int, threads: int) -> np.ndarray:
    """Return the panel's columns of the task's block number `place`. Raises Damaged."""
    array = np.empty((panel.rows, panel.stop - panel.start), np.dtype(panel.dtype).newbyteorder("<"))
    header, row_bytes = len(npy_header((panel.rows, panel.columns), array.dtype)), panel.columns * array.itemsize
    size = header + panel.rows * row_bytes
    # A block is stored by rows, so the panel is one range of bytes in each.
    offsets, rows = range(header + panel.start * array.itemsize, size, row_bytes), array.view(np.uint8)
    if panel.checksums is None:
        is_intact = _stream_whole(objects, key, size, offsets, rows) == crc32
    else:
        with Pool(threads, "polarlambda-read") as pool:
            read = pool.map if min(threads, panel.rows) > 1 else map
            list(read(lambda offset, row: objects.read_into(key, offset, row.data), offsets, rows))
        is_intact = panel_checksums(array, 0, panel.start, panel.columns).sum() == int(panel.checksums[place], 16)
    if not is_intact:
        raise Damaged(f"The block {key} is damaged: it does not match its checksum.")
    return array


def _stream_whole(objects: Objects, key: str, size: int, offsets: range, rows: np.ndarray) -> int:
    """Read the whole object part by part, keep the ranges that start at `offsets` in `rows`, and return its CRC-32."""
    crc32, buffer = 0, np.empty(min(size, STREAM_BYTES), np.uint8)
    for start in range(0, size, len(buffer)):
        part = buffer[: size - start]
        objects.read_into(key, start, part.data)
        crc32 = zlib.crc32(part.data, crc32)
        first, last = (max(0, (edge - offsets.start) // offsets.step) for edge in (start, start + len(part)))
        for offset, row in zip(offsets[first : last + 1], rows[first : last + 1], strict=True):
            low, high = max(start, offset), min(start + len(part), offset + len(row))
            if low < high:
                row[low - offset : high - offset] = part[low - start : high - start]
    return crc32
