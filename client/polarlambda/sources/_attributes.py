"""The attributes by which the CF conventions say that values are packed into integers, or missing."""

import base64
import contextlib
import itertools
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np

from polarlambda_core import InvalidInput
from polarlambda_worker.sources import Array, Packing

SCALING, MASKING = ("scale_factor", "add_offset"), ("_FillValue", "missing_value")
_NAMES = SCALING + MASKING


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


def packing_of(array: Array) -> Packing | None:
    """Return how to unpack the array as xarray would, in the same type. None if its attributes ask for nothing."""
    numbers = {name: _numbers(array, name) for name in packing_attributes(array.attributes)}
    # h5py gives text as bytes.
    flag = flag.decode() if isinstance(flag := array.attributes.get("_Unsigned"), bytes) else str(flag)
    signedness = {"true": "u", "false": "i"}.get(flag)
    is_reinterpreted = signedness is not None and array.dtype.kind in "iu"
    if not numbers and not is_reinterpreted:
        return None
    stored = np.dtype(f"{signedness}{array.dtype.itemsize}") if is_reinterpreted else array.dtype
    scale, offset = numbers.pop("scale_factor", None), numbers.pop("add_offset", None)
    with np.errstate(all="ignore"):
        # A value that the type cannot hold, such as -999.9 for integers, marks nothing.
        missing = [
            str(cast)
            for value in itertools.chain(*numbers.values())
            if (cast := value.astype(array.dtype)) == value or array.dtype.kind in "fc" or cast.astype(stored) == value
        ]
    return Packing(
        dtype=_unpacked_dtype(stored, scale, offset).str,
        stored_as=stored.str,
        scale=None if scale is None else float(scale[0]),
        offset=None if offset is None else float(offset[0]),
        missing=missing,
    )


def _numbers(array: Array, name: str) -> np.ndarray:
    values = np.ravel(array.attributes[name])
    is_factor = name in SCALING
    if values.dtype.kind not in "iuf" or (is_factor and not (len(values) == 1 and np.isfinite(values[0]))):
        raise InvalidInput(
            f"{array.place} has the {name} {array.attributes[name]!r:.60}, which must be "
            f"{'one finite number' if is_factor else 'a number'}. Correct it, or pass unpack=False."
        )
    return values


def _unpacked_dtype(stored: np.dtype, scale: np.ndarray | None, offset: np.ndarray | None) -> np.dtype:
    """Choose single precision where the attributes are single, or where there are none and it holds every value."""
    if stored.kind == "c":
        return stored
    if scale is None:
        is_single = offset is None and stored.itemsize <= (4 if stored.kind == "f" else 2)
    elif offset is None:
        is_single = scale.dtype == np.float32
    else:
        is_single = scale.dtype == offset.dtype == np.float32 and not (stored.kind in "iu" and stored.itemsize == 4)
    return np.dtype(np.float32 if is_single else np.float64)
