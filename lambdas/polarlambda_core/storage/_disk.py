"""Turning a disk's errors into those of a store."""

import contextlib
import errno
import os
from collections.abc import Iterator

from polarlambda_core import Denied, Missing, StorageError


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
