"""Checksums for ranges of objects. What passes between steps is made of records, each with its own CRC-32."""

import base64
import functools
import json
import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from polarlambda_core import StorageError
from polarlambda_core.arrays import npy_header, raw_bytes
from polarlambda_core.storage import Buffer

CHECKSUM_BYTES = 4
_BITS = np.arange(32, dtype=np.uint32)


def checksummed(arrays: Iterable[np.ndarray]) -> list[Buffer]:
    """Make a record of each array: its bytes, and then their CRC-32."""
    return [
        part for data in map(raw_bytes, arrays) for part in (data, zlib.crc32(data).to_bytes(CHECKSUM_BYTES, "little"))
    ]


def verified(record: memoryview, dtype: DTypeLike) -> np.ndarray:
    data = record[:-CHECKSUM_BYTES]
    if zlib.crc32(data) != int.from_bytes(record[-CHECKSUM_BYTES:], "little"):
        raise StorageError("What an earlier step wrote does not match its checksum.")
    return np.frombuffer(data, np.dtype(dtype).newbyteorder("<"))


def with_checksum(reply: dict[str, Any]) -> dict[str, Any]:
    return reply | {"crc32": zlib.crc32(json.dumps(reply, sort_keys=True).encode())}


def is_intact(reply: dict[str, Any]) -> bool:
    return reply == with_checksum({key: value for key, value in reply.items() if key != "crc32"})


def partial_crcs(ranges: np.ndarray, bytes_after: int) -> str:
    """Return what one range of each block adds to that block's CRC-32. Those of all ranges combine by XOR."""
    crc32s = np.array([zlib.crc32(data) for data in ranges], np.uint32)
    return base64.b64encode(raw_bytes(_followed_by(crc32s, bytes_after))).decode()


def block_checksums(all_partial_crcs: Iterable[str], shape: tuple[int, int], dtype: np.dtype) -> list[int]:
    header = np.array([zlib.crc32(npy_header(shape, dtype))], np.uint32)
    total = _followed_by(header, shape[0] * shape[1] * dtype.itemsize)
    for partial in all_partial_crcs:
        total = total ^ np.frombuffer(base64.b64decode(partial), "<u4")
    return total.tolist()


def _followed_by(crc32s: np.ndarray, count: int) -> np.ndarray:
    """Advance CRCs by `count` bytes, so that crc32(a + b) is `_followed_by(crc32(a), len(b)) ^ crc32(b)`."""
    for power in range(count.bit_length()):
        if count >> power & 1:
            crc32s = _apply(_skip(power), crc32s)
    return crc32s


@functools.cache
def _skip(power: int) -> np.ndarray:
    """Return what 2**power further bytes make of each bit."""
    if power == 0:
        return np.array([zlib.crc32(b"\0", 1 << bit) ^ zlib.crc32(b"\0") for bit in range(32)], np.uint32)
    return _apply(_skip(power - 1), _skip(power - 1))


def _apply(images: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.bitwise_xor.reduce((values[:, None] >> _BITS & 1) * images, axis=1)
