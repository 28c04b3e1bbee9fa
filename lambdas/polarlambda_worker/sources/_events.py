"""Opening the source that a step's event describes. `Source.to_event` writes that description."""

from typing import Any

from polarlambda_core.protocol import Rule
from polarlambda_core.storage import Objects
from polarlambda_worker.sources._computed import ComputedArray
from polarlambda_worker.sources._files import LocatedArray, Location
from polarlambda_worker.sources._packing import Packing
from polarlambda_worker.sources._source import Array, Source


def source_from_event(document: dict[str, Any], store: Objects, clients: Any) -> Source:
    """`store` holds a function's parameters, and `clients` are the `S3Clients` for a source's own bucket."""
    from polarlambda_core.s3 import SourceBucket

    rest = dict(document)
    row_axes, packing, fill = rest.pop("row_axes", 1), rest.pop("packing", None), rest.pop("fill", None)
    Rule.of_type(float).or_null().require(fill, "The source's fill")
    if "function" in rest:
        array: Array = ComputedArray.from_event(rest, store, allows_nan=fill is not None)
    else:
        location = Location.from_event(rest)
        array = LocatedArray(location, SourceBucket(clients, str(location.bucket), location.region))
    Rule.count(1, len(array.shape) - 1).require(row_axes, "The source's row_axes")
    return Source(array, row_axes, None if packing is None else Packing.from_event(packing), fill)
