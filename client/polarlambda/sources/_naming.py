"""Telling which paths name an array that a worker can read: S3 URLs, patterns and Zarr folders."""

import os
import re
from typing import Any

from polarlambda_core.storage import naming

S3 = "s3://"
_ZARR_DOCUMENTS = ("zarr.json", ".zarray", ".zgroup")


def is_location(source: Any) -> bool:
    """Tell whether it is an S3 URL, a pattern of shards or a Zarr folder. Any other path is for `files` to read."""
    if not isinstance(source, str | os.PathLike):
        return False
    text = os.fsdecode(source)
    if text.startswith(S3):
        return True
    path = os.path.expanduser(text)
    if os.path.lexists(path):
        return any(os.path.isfile(os.path.join(path, name)) for name in _ZARR_DOCUMENTS)
    from polarlambda.files import split_array_name

    return naming.WILDCARD.search(text) is not None and split_array_name(text)[1] is None


def stem_of(location: str) -> str:
    """Return its default name: `part` for `data/part_*.npy`, and `data` for `data/*.npy`."""
    *_, last = ["", *filter(None, re.split(r"[/\\]", naming.WILDCARD.split(location.removeprefix(S3))[0]))]
    return os.path.splitext(last)[0].rstrip("._- ")
