"""Objects made of parts. Until they are complete the bucket's lifecycle rule expires them, under any prefix."""

import bisect
import contextlib
import io
import itertools
import os
import tempfile
import weakref
from collections.abc import Callable
from typing import Any

from polarlambda_core import Denied
from polarlambda_core.storage import Buffer, append_to, disk_errors

Call = Callable[..., Any]
"""Makes a request about one key: `call(method, **arguments)`."""

PART_BYTES = 8 << 20
# One request copies at most 5 GB. Far below that, parts are worth their two further requests: what a crash leaves
# of them expires.
LARGEST_SINGLE_COPY = 32 << 20
COPY_PART_BYTES = 256 << 20


class Body(io.RawIOBase):
    """Presents several buffers as one file. boto3 takes no list of them, and joining them would double the memory."""

    def __init__(self, buffers: list[Buffer]) -> None:
        self._buffers = [memoryview(buffer) for buffer in buffers]
        self._starts = [0, *itertools.accumulate(map(len, buffers))]
        self._position = 0

    def __len__(self) -> int:
        return self._starts[-1]

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, len(self))[whence]
        return self._position

    def read(self, size: int | None = -1) -> bytes:
        end = len(self) if size is None or size < 0 else min(self._position + size, len(self))
        pieces = []
        while self._position < end:
            index = bisect.bisect_right(self._starts, self._position) - 1
            pieces.append(self._buffers[index][self._position - self._starts[index] : end - self._starts[index]])
            self._position += len(pieces[-1])
        return b"".join(pieces)

    def readinto(self, out: Any) -> int:
        data = self.read(len(out))
        out[: len(data)] = data
        return len(data)


class Parts:
    """One multipart upload. It is created with its first part."""

    def __init__(self, call: Call, exists: Callable[[], bool]) -> None:
        self._call, self._exists = call, exists
        self._upload_id: str | None = None
        self._parts: list[dict[str, Any]] = []

    def __len__(self) -> int:
        return len(self._parts)

    def send(self, data: Buffer | list[Buffer]) -> None:
        checked = {"ChecksumAlgorithm": "CRC32"}
        reply = self._call("upload_part", Body=data, **self._next(**checked), **checked)
        self._note({key: reply[key] for key in ("ETag", "ChecksumCRC32") if key in reply})

    def copy(self, source: dict[str, str], span: range | None = None) -> None:
        """Add a part that S3 copies from another object. It takes a `span` only of a source above 5 MB."""
        within = {"CopySourceRange": f"bytes={span[0]}-{span[-1]}"} if span else {}
        reply = self._call("upload_part_copy", CopySource=source, **within, **self._next())
        self._note({"ETag": reply["CopyPartResult"]["ETag"]})

    def complete(self) -> None:
        try:
            self._call("complete_multipart_upload", UploadId=self._upload_id, MultipartUpload={"Parts": self._parts})
        except Denied as error:
            # A retry finds no upload if the first request did its work and only the reply was lost.
            if "NoSuchUpload" not in str(error) or not self._exists():
                raise
        self._upload_id = None

    def abort(self) -> None:
        if self._upload_id is not None:
            self._call("abort_multipart_upload", UploadId=self._upload_id)

    def _next(self, **options: str) -> dict[str, Any]:
        if self._upload_id is None:
            self._upload_id = self._call("create_multipart_upload", **options)["UploadId"]
        return {"UploadId": self._upload_id, "PartNumber": len(self._parts) + 1}

    def _note(self, part: dict[str, Any]) -> None:
        self._parts.append({"PartNumber": len(self._parts) + 1} | part)


class SpooledUpload:
    """Implements `Upload`. Parts need 5 MiB, and n of them would not fit in memory, so small pieces wait in a file."""

    def __init__(self, parts: Parts, put: Callable[[bytes], None]) -> None:
        self._parts, self._put = parts, put
        self._spool, self._spooled = "", 0
        self._discard: Callable[[], object] = lambda: None

    def append(self, data: Buffer) -> None:
        if self._spooled + len(data) >= PART_BYTES:
            self._parts.send([self._drain(), data])
            return
        with disk_errors(tempfile.gettempdir()):
            if not self._spool:
                descriptor, self._spool = tempfile.mkstemp(prefix="polarlambda-")
                os.close(descriptor)
                # It also runs when Python exits, for an abort that never had its turn.
                self._discard = weakref.finalize(self, _remove, self._spool)
            append_to(self._spool, data)
        self._spooled += len(data)

    def finish(self) -> None:
        rest = self._drain()
        if not self._parts:
            self._put(rest)
            return
        if rest:
            self._parts.send(rest)
        self._parts.complete()

    def abort(self) -> None:
        self._discard()
        self._parts.abort()

    def _drain(self) -> bytes:
        if not self._spool:
            return b""
        with disk_errors(self._spool), open(self._spool, "rb") as file:
            data = file.read()
        self._discard()
        self._spool, self._spooled = "", 0
        return data


class Copy:
    """Implements `Move`. The source is left for `remove_prefix`, which deletes a thousand in one request."""

    def __init__(self, call: Call, parts: Parts, source: dict[str, str], size: int) -> None:
        self._call, self._parts, self._source, self._size = call, parts, source, size

    def prepare(self) -> None:
        if self._size > LARGEST_SINGLE_COPY:
            for start in range(0, self._size, COPY_PART_BYTES):
                self._parts.copy(self._source, range(self._size)[start : start + COPY_PART_BYTES])

    def finish(self) -> None:
        if self._parts:
            self._parts.complete()
        else:
            self._call("copy_object", CopySource=self._source)

    def abort(self) -> None:
        self._parts.abort()


def _remove(path: str) -> None:
    with contextlib.suppress(OSError):
        os.remove(path)
