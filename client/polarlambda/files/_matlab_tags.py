"""Checks the structure of a .mat file of versions 5 to 7. SciPy's reader trusts it, and can crash Python."""

import struct
import zlib
from collections.abc import Iterator

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_VALUE_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_TEXT_CLASS, _SPARSE_CLASS, _LAST_NUMERIC_CLASS = 4, 5, 15
_COMPLEX_FLAG = 0x800
_PIECE_BYTES = 1 << 16


def check_tags(content: bytes) -> None:
    """Walk the file's elements. A damaged one raises ValueError, or what `struct` and `zlib` raise."""
    order = "<" if content[126:_HEADER_BYTES] == b"IM" else ">"
    for kind, body in _elements(memoryview(content)[_HEADER_BYTES:], order):
        if kind == _COMPRESSED:
            # Its checksum vouches for what is inside.
            stream = zlib.decompressobj()
            for start in range(0, len(body), _PIECE_BYTES):
                stream.decompress(body[start : start + _PIECE_BYTES])
        else:
            _check(kind, body, order)


def _check(kind: int, body: memoryview, order: str) -> None:
    if kind != _MATRIX:
        if kind not in _VALUE_TYPES:
            raise ValueError(f"an element has the unknown type {kind}")
        return
    parts = list(_elements(body, order))
    flags = struct.unpack_from(f"{order}I", parts[0][1])[0] if parts else 0
    if _TEXT_CLASS <= (array_class := flags & 0xFF) <= _LAST_NUMERIC_CLASS:
        # Flags, shape and name come first; then any indices, the values, and any imaginary parts.
        count = 4 + 2 * (array_class == _SPARSE_CLASS) + bool(flags & _COMPLEX_FLAG)
        if len(parts) != count or any(part_kind == _MATRIX for part_kind, _ in parts) or len(parts[1][1]) < 4:
            raise ValueError("an array does not have the parts that its flags promise")
    for part in parts:
        _check(*part, order)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    position = 0
    while position < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, position)
        if kind >> 16:
            # A small element keeps its size beside its type, and its bytes in the tag.
            yield kind & 0xFFFF, data[position + 4 : position + 4 + (kind >> 16)]
            position += 8
            continue
        if (end := position + 8 + size) > len(data):
            raise ValueError(f"{end - len(data):,} bytes are missing")
        yield kind, data[position + 8 : end]
        position = end + (0 if kind == _COMPRESSED else -size % 8)
