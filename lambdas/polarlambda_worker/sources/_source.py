"""A source is an array of some kind, seen as a matrix."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from polarlambda_core import InvalidInput
from polarlambda_core.arrays import as_array, as_exact_floats, working_dtype
from polarlambda_core.storage import Meter
from polarlambda_worker.sources._packing import Packing

HOW_TO_FILL = "Or pass fill=0 (--fill 0) to encode, to use that for all missing values."
Box = tuple[slice, ...]
"""A range along each axis of an array. Each slice has a start and a stop, and lies within the array."""


class Array(ABC):
    """An array with any number of axes that can be read in parts, by several threads at once."""

    shape: tuple[int, ...]
    dtype: np.dtype
    place = "The matrix"
    """What messages call it."""
    chunks: tuple[int, ...] | None = None
    """The shape of the pieces in which it is made or decompressed, if it is. Each of those should be read only once."""
    file_order: str | None = None
    """C or F, if each run of neighbouring values takes a request of its own."""
    attributes: Mapping[str, Any] = {}
    """What its format records about it, such as `scale_factor`. Only the client knows these."""
    is_sparse = False
    seconds_per_value = 0.0
    """The time that one value takes to compute."""
    meter = Meter()
    """Counts its requests. This one stays at zero, for all arrays that make none."""

    @abstractmethod
    def read(self, box: Box) -> np.ndarray:
        """Return the values in a box, perhaps as a masked array."""

    def preflight(self) -> dict[str, Any]:
        """Try to read it, and return its `fingerprint`, which changes if it does. None means that it cannot be told."""
        return {"fingerprint": ""}

    def to_event(self, first_axis: slice) -> dict[str, Any] | None:
        """Describe it as JSON, for a worker that reads this range of it. None if only this process can read it."""
        return None


class Source:
    """An array as a matrix: its first `row_axes` axes make the rows and the others the columns, in C order.

    On the way its values are unpacked, if there is a `packing`, and missing ones become `fill`, if there is one.
    """

    def __init__(self, array: Array, row_axes: int = 1, packing: Packing | None = None, fill: float | None = None):
        self.array, self.row_axes, self._packing, self._fill = array, row_axes, packing, fill
        self.sides = array.shape[:row_axes], array.shape[row_axes:]
        self.shape = math.prod(self.sides[0]), math.prod(self.sides[1])

    @property
    def dtype(self) -> np.dtype:
        dtype = np.dtype(self._packing.dtype) if self._packing else self.array.dtype
        return dtype if self._fill is None else working_dtype(dtype, self.array.place)

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        """Return these rows and columns. The result may be a view of the array, and must not be changed."""
        down, across = (list(_boxes(span, side)) for span, side in zip((rows, columns), self.sides, strict=True))
        if len(down) == len(across) == 1:
            return self.read_box(down[0][1] + across[0][1])
        out = np.empty((rows.stop - rows.start, columns.stop - columns.start), self.dtype)
        for (top, row_box), (left, column_box) in itertools.product(down, across):
            values = self.read_box(row_box + column_box)
            out[top - rows.start :, left - columns.start :][: len(values), : values.shape[1]] = values
        return out

    def read_box(self, box: Box) -> np.ndarray:
        """Return the rows and columns that lie in a box of the array. They need not be neighbours in the matrix."""
        given, corner = self.array.read(box), tuple(span.start for span in box)
        if self._fill is None and np.ma.is_masked(given):
            try:
                as_array(given, self.array.place, corner)
            except InvalidInput as error:
                raise InvalidInput(f"{error} {HOW_TO_FILL}") from None
        values = np.ma.filled(given, 0)
        if self._packing:
            values = self._packing.unpack(values)
        if self._fill is not None:
            if values.dtype.kind in "biu":
                values = as_exact_floats(values, self.array.place, corner)
            with np.errstate(over="ignore"):
                values = np.where(np.isnan(values) | np.ma.getmask(given), self.dtype.type(self._fill), values)
        return values.reshape(math.prod(values.shape[: self.row_axes]), -1)

    @property
    def chunk_shape(self) -> tuple[int, int]:
        """The fewest neighbouring rows and columns that consist of whole chunks."""
        chunks = self.array.chunks or (1,) * len(self.array.shape)
        return _period(self.sides[0], chunks[: self.row_axes]), _period(self.sides[1], chunks[self.row_axes :])

    def read_cost(self, height: int, width: int, request_bytes: int) -> float:
        """Return the bytes read for each byte of a grid of such tiles, if a request is worth `request_bytes`."""
        spans = [(min(height, self.shape[0]), self.shape[0]), (min(width, self.shape[1]), self.shape[1])]
        if self.array.file_order:
            run, whole = spans[self.array.file_order == "C"]
            return 1 if run == whole else 1 + request_bytes / (run * self.array.dtype.itemsize)
        return math.prod(
            1 if span == whole else min(span + chunk - math.gcd(span, chunk), whole) / span
            for (span, whole), chunk in zip(spans, self.chunk_shape, strict=True)
        )

    def to_event(self, rows: slice) -> dict[str, Any] | None:
        """Describe it as JSON, for a worker that reads these rows. None if only this process can read it."""
        inner = math.prod(self.sides[0][1:]) or 1
        event = self.array.to_event(slice(rows.start // inner, -(-rows.stop // inner)))
        options = {
            "row_axes": self.row_axes if self.row_axes > 1 else None,
            "packing": self._packing and vars(self._packing),
            "fill": self._fill,
        }
        return event and event | {name: value for name, value in options.items() if value is not None}


def _boxes(span: slice, shape: tuple[int, ...]) -> Iterator[tuple[int, Box]]:
    """Cover a range of flat indices with a few boxes. Yields each with its first flat index."""
    start = span.start
    while start < span.stop:
        index = [int(each) for each in np.unravel_index(start, shape)]
        # The outermost axis along which whole steps fit.
        steps = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        axis = next(axis for axis, step in enumerate(steps) if start % step == 0 and start + step <= span.stop)
        count = min(shape[axis] - index[axis], (span.stop - start) // steps[axis])
        lengths = [*[1] * axis, count, *shape[axis + 1 :]]
        yield start, tuple(slice(first, first + length) for first, length in zip(index, lengths, strict=True))
        start += count * steps[axis]


def _period(shape: tuple[int, ...], chunks: tuple[int, ...]) -> int:
    axis = next((axis for axis in range(len(shape)) if min(chunks[axis], shape[axis]) > 1), None)
    if axis is None:
        return 1
    # Along an inner axis, a short last chunk would put all later ones out of step.
    length = shape[axis] if axis and shape[axis] % chunks[axis] else min(chunks[axis], shape[axis])
    return length * math.prod(shape[axis + 1 :])
