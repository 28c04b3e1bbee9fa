"""The attributes by which the CF conventions say that values are packed into integers, or missing."""

import base64
import contextlib
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np

_NAMES = ("scale_factor", "add_offset", "_FillValue", "missing_value")


def packing_attributes(attributes: Mapping[str, Any]) -> list[str]:
    """Return the names of those that would change a value. NaN for missing values does not."""
    return [name for name in _NAMES if (value := attributes.get(name)) is not None and np.any(value == value)]


def zarr_attributes(metadata: Mapping[str, Any]) -> dict[str, Any]:
    """Return a Zarr array's attributes, with `_FillValue` taken from where xarray puts it."""
    attributes = dict(given) if isinstance(given := metadata.get("attributes"), Mapping) else {}
    if metadata.get("zarr_format") == 2 and "_ARRAY_DIMENSIONS" in attributes:
        attributes.setdefault("_FillValue", metadata.get("fill_value"))
    for name in _NAMES:
        if isinstance(text := attributes.get(name), str):
            # JSON has no NaN, so a float is spelled as a word, or as its bytes in base64.
            with contextlib.suppress(ValueError, struct.error):
                attributes[name] = struct.unpack("<d", base64.b64decode(text))[0] if text.endswith("=") else float(text)
    return attributes
