"""Finds an interpreter of the version that the workers run. As a script, prints its path."""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

VERSION = "3.13"
MISSING = f"Python {VERSION} was not found. Put python{VERSION} on PATH, or run `pyenv install {VERSION}`."


def find() -> str | None:
    # A pyenv shim is on PATH even when its version is not selected, so each candidate is tried.
    probe = f"import sys; assert sys.implementation.cache_tag == 'cpython-{VERSION.replace('.', '')}'"
    for candidate in _candidates():
        if executable := _output(candidate, "-c", f"{probe}; print(sys.executable)"):
            return executable
    return None


def _candidates() -> Iterator[str]:
    yield sys.executable
    for folder in os.get_exec_path():
        if path := shutil.which(f"python{VERSION}", path=folder):
            yield path
    if (pyenv := shutil.which("pyenv")) and (root := _output(pyenv, "root")):
        yield from map(str, sorted(Path(root).glob(f"versions/{VERSION}.*/bin/python")))


def _output(*command: str) -> str | None:
    ran = subprocess.run(command, capture_output=True, text=True)
    return ran.stdout.strip() if ran.returncode == 0 else None


if __name__ == "__main__":
    print(find() or sys.exit(MISSING))
