"""Sources: whatever gives a tile of a matrix that is to be encoded. Here are the ones that a worker can read."""

from polarlambda_worker.sources._files import LocatedArray, Location, Unreadable, open_files
from polarlambda_worker.sources._npy import Shard
from polarlambda_worker.sources._source import Array, Box, Source
from polarlambda_worker.sources._zarr_metadata import DOCUMENTS, NoZarr, ZarrMetadata

__all__ = [
    "DOCUMENTS",
    "Array",
    "Box",
    "LocatedArray",
    "Location",
    "NoZarr",
    "Shard",
    "Source",
    "Unreadable",
    "ZarrMetadata",
    "open_files",
]
