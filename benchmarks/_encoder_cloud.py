"""The offline AWS with S3 on a disk, so that gigabytes can pass through the real encoder and boto3."""

import contextlib
import itertools
import os
import tempfile
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from unittest import mock

import _measure  # noqa: F401
from offline import _memory, _shortcut, _timed_server


class OnDisk(_memory.Memory):
    def __init__(self, folder: str) -> None:
        super().__init__()
        self._folder, self._paths, self._count = Path(folder), {}, itertools.count()

    def put(self, bucket: str, key: str, data: bytes) -> str:
        self.delete(bucket, key)
        path = self._paths[bucket, key] = self._folder / str(next(self._count))
        path.write_bytes(data)
        return self.link(bucket, key, path)

    def link(self, bucket: str, key: str, path: Path) -> str:
        def read(start: int, stop: int) -> bytes:
            with path.open("rb", buffering=0) as file:
                return os.pread(file.fileno(), stop - start, start)

        etag = f'"{next(self._count):032x}"'
        self._buckets[bucket][key] = _shortcut.Stored(path.stat().st_size, etag, datetime.now(UTC), read, {})
        return etag

    def delete(self, bucket: str, key: str) -> None:
        super().delete(bucket, key)
        if path := self._paths.pop((bucket, key), None):
            path.unlink()


@contextlib.contextmanager
def encoder_cloud(source: Path, concurrency: int) -> Iterator[_timed_server.Server]:
    """It serves `source` as s3://source/A.npy. With a concurrency of 1, its encoder process is one worker."""
    with tempfile.TemporaryDirectory() as folder:
        store = OnDisk(folder)
        store.link("source", "A.npy", source)
        quiet = mock.patch.dict(os.environ, POWERTOOLS_LOG_LEVEL="ERROR")
        with mock.patch.object(_timed_server, "Memory", lambda: store), quiet:
            server = _timed_server.Server(None)
        with contextlib.closing(server):
            server.configure(latency=0, concurrency=concurrency, memory_mb=1769, cold_start=0, scale=1, replay=False)
            yield server
