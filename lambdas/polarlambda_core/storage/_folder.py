"""A folder that behaves like a bucket: whole objects appear at once, and empty folders vanish."""

import contextlib
import glob
import mmap
import os
import re
import shutil
import threading
import time
import uuid
import weakref
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from polarlambda_core import Damaged, Missing
from polarlambda_core.arrays import Bytes
from polarlambda_core.storage._counters import Meter, UploadProgress
from polarlambda_core.storage._disk import append_to, disk_errors
from polarlambda_core.storage._interfaces import Buffer, Changed, Entry

# Larger objects are mapped, so that they cost the page cache and not the process.
_MAPPED_BYTES = 8 << 20
# Each map holds a descriptor for as long as it lives, and macOS gives a process 256.
_MOST_MAPS = 16
_RACES = 20

_maps: weakref.WeakSet[mmap.mmap] = weakref.WeakSet()
_mapping = threading.Lock()


class FolderStore:
    """Implements `Store`. Without a root, keys are paths, which is how the files of a source are read."""

    threads = 1

    def __init__(self, root: str | os.PathLike[str] = "", progress: UploadProgress | None = None) -> None:
        self._root, self._progress, self.meter = os.fspath(root), progress or UploadProgress(), Meter()

    def sending_through(self, progress: UploadProgress) -> "FolderStore":
        return FolderStore(self._root, progress)

    def place(self, key: str) -> str:
        return os.path.normpath(os.path.join(self._root, key)) if self._root else key

    def get(self, key: str, span: slice = slice(None)) -> Bytes:
        path = self.place(key)
        with disk_errors(path), open(path, "rb") as file:
            start, stop, _ = span.indices(os.fstat(file.fileno()).st_size)
            self.meter.add(reads=1, bytes_read=max(0, stop - start))
            # A user's file is never mapped: if it were cut short meanwhile, that would kill Python.
            if self._root and span == slice(None) and stop >= _MAPPED_BYTES:
                with _mapping:
                    if len(_maps) < _MOST_MAPS:
                        _maps.add(mapped := mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))
                        return mapped
            data = bytearray(max(0, stop - start))
            file.seek(start)
            del data[file.readinto(data) :]
            return data

    def read_into(self, key: str, offset: int, out: memoryview, version: str | None = None) -> None:
        path = self.place(key)
        with disk_errors(path), open(path, "rb") as file:
            file.seek(offset)
            count = file.readinto(out)
            if version not in (None, _version(os.fstat(file.fileno()))):
                raise Changed(path)
        self.meter.add(reads=1, bytes_read=count)
        if count != len(out):
            raise Damaged(f"{path} is cut short.")

    def put(self, key: str, data: Buffer | list[Buffer]) -> None:
        self.start_upload(key).write_whole(data if isinstance(data, list) else [data])

    def put_once(self, key: str, data: list[Buffer]) -> bool:
        """Write the object. Steps that run in threads are not repeated, so no other attempt can have done so."""
        self.put(key, data)
        return True

    def start_upload(self, key: str) -> "_FileUpload":
        self.meter.add(writes=1)
        return _FileUpload(self.place(key), self._progress)

    def entry(self, key: str) -> Entry:
        with disk_errors(self.place(key)):
            status = os.stat(self.place(key))
        return Entry(key, status.st_size, _version(status))

    def under(self, prefix: str) -> Iterator[Entry]:
        top = self.place(prefix)
        for folder, folders, names in os.walk(top, followlinks=True):
            folders.sort()
            for name in sorted(names):
                with contextlib.suppress(Missing):
                    yield self.entry(prefix + os.path.relpath(os.path.join(folder, name), top).replace(os.sep, "/"))

    def matching(self, pattern: str) -> list[Entry]:
        keys = set(glob.glob(pattern, root_dir=self._root or None, recursive=True))
        return [self.entry(key) for key in keys if not os.path.isdir(self.place(key))]

    def exists(self, key: str) -> bool:
        return os.path.isfile(self.place(key))

    def keys(self, prefix: str) -> list[str]:
        """Return the objects directly under `prefix`."""
        return [prefix + entry.name for entry in self._entries(prefix) if entry.is_file()]

    def folders(self, prefix: str) -> list[str]:
        return [entry.name for entry in self._entries(prefix) if entry.is_dir()]

    def moves(self, source: str, target: str, names: Sequence[str]) -> list["_Rename"]:
        return [_Rename(self.place(source + name), self.place(target + name)) for name in names]

    def remove(self, key: str) -> None:
        path = self.place(key)
        with disk_errors(path), contextlib.suppress(FileNotFoundError):
            os.remove(path)
        self._prune(path)

    def remove_prefix(self, prefix: str) -> None:
        path = self.place(prefix)
        shutil.rmtree(path, ignore_errors=True)
        self._prune(path)

    def give_up_after(self, seconds: float) -> None:
        """A folder is never retried."""

    def silent_for(self) -> float:
        return 0.0

    def expire(self, prefix: str, ours: re.Pattern[str], seconds: float) -> None:
        """Do what a bucket's lifecycle rule does: remove our folders under `prefix` that nobody has touched."""
        for entry in self._entries(prefix):
            with contextlib.suppress(OSError):
                if ours.fullmatch(entry.name) and entry.stat().st_mtime < time.time() - seconds:
                    self.remove_prefix(f"{prefix}{entry.name}/")

    def _entries(self, prefix: str) -> list[os.DirEntry[str]]:
        path = self.place(prefix)
        with disk_errors(path), contextlib.suppress(FileNotFoundError), os.scandir(path) as entries:
            return [entry for entry in entries if not entry.name.startswith(".")]
        return []

    def _prune(self, path: str) -> None:
        with contextlib.suppress(OSError):
            while (path := os.path.dirname(path)) != self._root:
                os.rmdir(path)


class _FileUpload:
    """Writes to a hidden file, which it reopens for each piece because thousands of uploads may be under way."""

    def __init__(self, path: str, progress: UploadProgress) -> None:
        self._path, self._progress = path, progress
        self._partial = os.path.join(os.path.dirname(path), f".{uuid.uuid4().hex}")
        self._is_new = True

    def write_whole(self, data: list[Buffer]) -> None:
        """Write and finish. It starts again if the folder is removed meanwhile, since in a bucket it would land."""

        def write() -> None:
            with open(self._partial, "wb") as file:
                file.writelines(data)
            os.replace(self._partial, self._path)

        self._progress.require_running()
        try:
            _in_folder(self._path, write)
        except BaseException:
            self.abort()
            raise
        self._progress.count(sum(map(len, data)))

    def append(self, data: Buffer) -> None:
        self._progress.require_running()
        _in_folder(self._path, lambda: append_to(self._partial, data, create=self._is_new))
        self._progress.count(len(data))
        # If someone removes the file from now on, starting it again would lose what it held.
        self._is_new = False

    def finish(self) -> None:
        with disk_errors(self._path):
            os.replace(self._partial, self._path)

    def abort(self) -> None:
        with contextlib.suppress(OSError):
            os.remove(self._partial)


@dataclass
class _Rename:
    source: str
    target: str

    def prepare(self) -> None:
        """A rename has no slow part."""

    def finish(self) -> None:
        _in_folder(self.target, lambda: os.replace(self.source, self.target))

    def abort(self) -> None:
        """There is nothing half done."""


def _version(status: os.stat_result) -> str:
    return f"{status.st_ino}-{status.st_size}-{status.st_mtime_ns}"


def _in_folder(path: str, create: Callable[[], None]) -> None:
    """Call `create`, making the folder of `path` as often as need be: others may prune it before it is used."""
    with disk_errors(path):
        for _ in range(_RACES):
            try:
                return create()
            except FileNotFoundError:
                with contextlib.suppress(FileNotFoundError, FileExistsError):
                    os.makedirs(os.path.dirname(path))
        return create()
