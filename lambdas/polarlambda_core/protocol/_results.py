"""A worker's result as bytes, and its reply."""

import base64
import json
import re
import struct
import zlib
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

from polarlambda_core import Damaged
from polarlambda_core.arrays import Bytes, npy_header, raw_bytes, unpack_array, unpack_json

try:
    # Twenty times as fast, but only the client has it.
    from pybase64 import b64decode
except ImportError:
    from binascii import a2b_base64 as b64decode  # type: ignore[assignment,unused-ignore]

_RESULT_KEY = re.compile(rb', ?"result": ?"')
_WORD = struct.Struct("<I")


def pack_result(array: np.ndarray, notes: dict[str, Any]) -> bytes:
    """Return the array as .npy, then `notes` as JSON, their length, and a CRC-32 of all that."""
    text = json.dumps(notes).encode()
    parts: list[bytes | memoryview] = [npy_header(array.shape, array.dtype), raw_bytes(array), text]
    parts.append(_WORD.pack(len(text)))
    crc32 = 0
    for part in parts:
        crc32 = zlib.crc32(part, crc32)
    return b"".join([*parts, _WORD.pack(crc32)])


def unpack_result(data: Bytes, what: str) -> tuple[np.ndarray, dict[str, Any]]:
    view = memoryview(data)
    if len(view) < 2 * _WORD.size or zlib.crc32(view[:-4]) != _WORD.unpack(view[-4:])[0]:
        raise Damaged(f"{what} is damaged: it does not match its checksum.")
    notes_start = max(0, len(view) - 8 - _WORD.unpack(view[-8:-4])[0])
    return unpack_array(view[:notes_start], what), unpack_json(bytes(view[notes_start:-8]), what)


class Status(StrEnum):
    """How a task ended, in the notes of its reply or its error record."""

    DONE = "done"
    SKIPPED = "skipped"
    """Its job had ended."""
    TRANSIENT = "transient"
    """It failed, and another attempt might not."""
    FAILED = "failed"
    CORRUPT = "corrupt"
    """All its blocks are damaged."""
    GARBLED = "garbled"
    """The client could not read its reply."""


class Reply(NamedTuple):
    """What a worker answers to a task."""

    notes: dict[str, Any]
    """The task's `status` and times, and the `reason` of a failure."""
    result: bytes | None = None
    """The result as `pack_result` makes it, unless it went to the store."""

    def to_json(self) -> dict[str, Any]:
        if self.result is None:
            return self.notes
        # The result holds the notes too. Only a warm worker's are needed when nobody waits for it any more.
        notes = self.notes if "loaded_bytes" in self.notes else {"status": self.notes["status"]}
        return notes | {"result": base64.b64encode(self.result).decode()}

    @classmethod
    def from_json(cls, body: Bytes, what: str) -> "Reply":
        """Parse a reply's body. Raises Damaged."""
        text: Any
        if (key := _RESULT_KEY.search(body)) and body[-2:] == b'"}' and _is_plain(body, key.end()):
            # The usual form. Parsing megabytes as a JSON string would take longer than decoding them.
            notes, text = unpack_json(bytes(body[: key.start()]) + b"}", what), memoryview(body)[key.end() : -2]
        else:
            notes = unpack_json(body, what)
            text = notes.pop("result", None)
        try:
            return cls(notes, None if text is None else b64decode(text))
        except (TypeError, ValueError):
            raise Damaged(f"{what} is damaged: its result is not base64.") from None


def _is_plain(body: Bytes, start: int) -> bool:
    """Return whether one string without escapes runs from `start` to the body's last two bytes."""
    return body.find(b'"', start) == len(body) - 2 and body.find(b"\\", start) < 0
