"""Sources: whatever gives a tile of a matrix that is to be encoded. Here are the ones that a worker can read."""

from polarlambda_worker.sources._computed import ComputedArray
from polarlambda_worker.sources._events import source_from_event
from polarlambda_worker.sources._files import LocatedArray, Location, Unreadable
from polarlambda_worker.sources._npy import Shard
from polarlambda_worker.sources._packing import Packing
from polarlambda_worker.sources._source import HOW_TO_FILL, Array, Box, Source
from polarlambda_worker.sources._zarr_metadata import DOCUMENTS, NoZarr, ZarrGroup, ZarrMetadata

__all__ = [
    "DOCUMENTS",
    "HOW_TO_FILL",
    "Array",
    "Box",
    "ComputedArray",
    "LocatedArray",
    "Location",
    "NoZarr",
    "Packing",
    "Shard",
    "Source",
    "Unreadable",
    "ZarrGroup",
    "ZarrMetadata",
    "source_from_event",
]
