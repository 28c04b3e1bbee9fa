"""What stores need from a disk: its errors as those of a store, and appending to a file."""

import contextlib
import errno
import os
from collections.abc import Iterator

from polarlambda_core import Denied, Missing, StorageError
from polarlambda_core.storage._interfaces import Buffer

_APPEND = os.O_WRONLY | os.O_APPEND | getattr(os, "O_BINARY", 0)


@contextlib.contextmanager
def disk_errors(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise Denied(f"The disk is full: no space left for {path}. Free some, or use another folder.") from error
        if isinstance(error, FileNotFoundError | NotADirectoryError):
            raise Missing(f"{path} does not exist.") from error
        kind = Denied if isinstance(error, PermissionError) else StorageError
        raise kind(f"Cannot use {path}: {error.strerror}.") from error


def append_to(path: str, data: Buffer, *, create: bool = False) -> None:
    """Append bytes to a file. It must exist, or with `create` must not."""
    # `open` makes twice as many system calls, and each waits for the GIL. An encoding appends n cells for each tile.
    descriptor = os.open(path, _APPEND | (os.O_CREAT | os.O_EXCL if create else 0), 0o666)
    try:
        rest = memoryview(data)
        while rest:
            rest = rest[os.write(descriptor, rest) :]
    finally:
        os.close(descriptor)
