"""Stores of objects: their interface, their keys, and a store in a folder. The one in S3 is in `s3`."""

from polarlambda_core.storage import naming
from polarlambda_core.storage._counters import Meter, UploadProgress
from polarlambda_core.storage._disk import append_to, disk_errors
from polarlambda_core.storage._folder import FolderStore
from polarlambda_core.storage._interfaces import Buffer, Changed, Entry, Files, Move, Objects, Store
from polarlambda_core.storage._prefetching import prefetched
from polarlambda_core.storage._writer import ArrayWriter

__all__ = [
    "ArrayWriter",
    "Buffer",
    "Changed",
    "Entry",
    "Files",
    "FolderStore",
    "Meter",
    "Move",
    "Objects",
    "Store",
    "UploadProgress",
    "append_to",
    "disk_errors",
    "naming",
    "prefetched",
]
