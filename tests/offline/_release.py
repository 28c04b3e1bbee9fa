"""An earlier release, as git has it."""

import atexit
import functools
import io
import shutil
import subprocess
import tempfile
import zipfile
from pathlib import Path
from unittest import SkipTest

ROOT = Path(__file__).resolve().parents[2]
RELEASE_1_0_0 = "369772c"
RELEASE_1_1_0 = "b6cce37"


def release_folders(commit=RELEASE_1_0_0):
    """The folders for PYTHONPATH that make a subprocess run that commit. Where git lacks it, the test is skipped."""
    return [str(checkout(commit) / name) for name in ("client", "lambdas")]


@functools.cache
def checkout(commit):
    command = ["git", "-C", str(ROOT), "archive", "--format=zip", commit, "client", "lambdas", "template.yaml"]
    try:
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError) as error:
        raise SkipTest(f"git does not have the commit {commit} here.") from error
    folder = tempfile.mkdtemp(prefix="polarlambda-release-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
    return Path(folder)
