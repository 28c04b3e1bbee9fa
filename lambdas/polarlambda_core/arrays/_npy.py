"""Converts arrays and JSON documents to and from bytes. Nothing here can unpickle."""

import functools
import io
import json
import math
import re
import zlib
from mmap import mmap
from typing import Any

import numpy as np

from polarlambda_core import Damaged

Bytes = bytes | bytearray | mmap

_MAGIC = b"\x93NUMPY\x01\x00"
_PREAMBLE = len(_MAGIC) + 2
# Only the header that npy_header writes: a pattern is safer and faster than NumPy's general parser.
_HEADER = re.compile(
    rb"\{'descr': '(\|[biu]1|<[iuf][248]|<c8|<c16)', 'fortran_order': False, "
    rb"'shape': \(((?:\d{1,18}(?:, ?|(?=\)))){0,32})\), \} *\n"
)


def npy_header(shape: tuple[int, ...], dtype: np.dtype) -> bytes:
    stream = io.BytesIO()
    description = {"descr": dtype.newbyteorder("<").str, "fortran_order": False, "shape": tuple(map(int, shape))}
    np.lib.format.write_array_header_1_0(stream, description)
    return stream.getvalue()


def raw_bytes(array: np.ndarray) -> memoryview:
    """Return the bytes that follow a .npy header: little-endian, in C order."""
    return np.ascontiguousarray(array, array.dtype.newbyteorder("<")).reshape(-1).view(np.uint8).data


def pack_array(array: np.ndarray) -> bytes:
    return npy_header(array.shape, array.dtype) + raw_bytes(array)


def unpack_array(data: Bytes | memoryview, what: str, crc32: int | None = None) -> np.ndarray:
    """Return the array in .npy bytes as a view of them, so that a header can never cause an allocation."""
    if crc32 is not None and zlib.crc32(data) != crc32:
        raise Damaged(f"{what} is damaged: it does not match its checksum.")
    start = _PREAMBLE + int.from_bytes(data[len(_MAGIC) : _PREAMBLE], "little")
    if (form := _form_of(bytes(data[:start]))) is None:
        raise Damaged(f"{what} is damaged: it does not start with the .npy header of a numeric array.")
    dtype, shape = form
    claimed, present = math.prod(shape) * dtype.itemsize, len(data) - start
    if claimed != present:
        raise Damaged(f"{what} is damaged: its header claims {claimed:,} bytes, but {present:,} follow.")
    try:
        return np.frombuffer(data, dtype, offset=start).reshape(shape)
    except ValueError:
        raise Damaged(f"{what} is damaged: no array has the shape {shape}.") from None


@functools.lru_cache(maxsize=32)
def _form_of(header: bytes) -> tuple[np.dtype, tuple[int, ...]] | None:
    """Parse a header into a type and a shape. It is cached, since a job's results all have the same header."""
    if not header.startswith(_MAGIC) or (fields := _HEADER.fullmatch(header, _PREAMBLE)) is None:
        return None
    return np.dtype(fields[1].decode()), tuple(int(size) for size in fields[2].replace(b",", b" ").split())


def unpack_json(data: Bytes, what: str) -> dict[str, Any]:
    try:
        document = json.loads(bytes(data))
    except (ValueError, RecursionError):
        document = None
    if not isinstance(document, dict):
        raise Damaged(f"{what} is damaged: it is not a JSON object.")
    return document
