"""Writing one .npy object from pieces, so that it need not be in memory at once."""

import math
import zlib

import numpy as np

from polarlambda_core.arrays import npy_header, raw_bytes
from polarlambda_core.storage._interfaces import Files, Upload


class ArrayWriter:
    """Takes an array's values in storage order. The object appears with the last piece, and `crc32` is then final."""

    def __init__(self, store: Files, key: str, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self._store, self._key = store, key
        self._header = npy_header(shape, dtype)
        self._upload: Upload | None = None
        self._remaining = math.prod(shape) * dtype.itemsize
        self.crc32 = zlib.crc32(self._header)

    def write(self, piece: np.ndarray) -> None:
        data = raw_bytes(piece)
        self.crc32 = zlib.crc32(data, self.crc32)
        self._remaining -= len(data)
        if self._upload is None and self._remaining == 0:
            self._store.put(self._key, [self._header, data])
            return
        if self._upload is None:
            self._upload = self._store.start_upload(self._key)
            self._upload.append(self._header)
        self._upload.append(data)
        if self._remaining == 0:
            self._upload.finish()

    def abort(self) -> None:
        if self._upload is not None:
            self._upload.abort()
