"""Writes a file whole or not at all."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from polarlambda_core import InvalidInput, PolarLambdaError


def check_output(path: str | os.PathLike[str], suffixes: Collection[str]) -> str:
    """Check that a file can be written at `path`, and return its suffix in lower case."""
    path = Path(path)
    if os.path.isdir(path):
        raise InvalidInput(f"The output {path} is a folder. Name a file in it.")
    if path.suffix.lower() not in suffixes:
        raise InvalidInput(f"The output {path} names no known format. End it in {' or '.join(suffixes)}.")
    target = Path(os.path.realpath(path))
    if not os.path.isdir(target.parent):
        raise InvalidInput(f"There is no folder {path.parent} for the output {path.name}. Create it first.")
    try:
        if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
            raise InvalidInput(f"The output {path} is not a file that may be replaced. Choose another name.")
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise InvalidInput(f"The output {path} cannot be written: {error.strerror}. Choose another place.") from None
    return path.suffix.lower()


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Open a new file that takes the place of `path` only if the block ends without an error."""
    target = Path(os.path.realpath(path))
    staged = target.with_name(f".polarlambda-{secrets.token_hex(6)}.part")
    try:
        with open(staged, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with suppress(OSError):  # There may be no earlier file, or no modes on this file system.
            shutil.copymode(target, staged)
        os.replace(staged, target)
    except OSError as error:
        raise PolarLambdaError(
            f"{os.fspath(path)} was not written: {error.strerror or error}. Free some space or choose another place."
        ) from None
    finally:
        with suppress(OSError):
            staged.unlink()
