"""A matrix whose entries a function computes."""

import contextlib
import itertools
import threading
import time
import traceback
import tracemalloc
from collections.abc import Iterator
from typing import Any

import numpy as np

from polarlambda_core import InvalidInput
from polarlambda_core.arrays import as_array, one_blas_thread, unpack_array, working_dtype
from polarlambda_core.operations import Entries
from polarlambda_core.protocol import IDENTIFIER, Rule, Scalar, checked_fields
from polarlambda_core.storage import Objects, naming, prefetched
from polarlambda_worker.catalogue import find_entries
from polarlambda_worker.sources._source import Array, Box

# A call takes several rows if it can, since a function often has work to do for each column that they can share.
_FEWEST_ROWS = 16
_MOST_VALUES = 1 << 20
# A call's temporaries stay below this, and its time, in seconds.
_CALL_BYTES, _CALL_SECONDS = 16 << 20, 5.0
# The trial grows until a call is long or large enough to judge by, but its entries are wasted.
_TRIAL_SECONDS, _LONGEST_TRIAL_SECONDS, _TRIAL_SHARE = 0.1, 20.0, 1 / 64
_tracing = threading.Lock()
# The latest function's arrays, since a worker takes many steps of one pass.
_parameters: dict[str, np.ndarray] = {}


class ComputedArray(Array):
    """Calls a function under `@entries`. Its type and the size of its calls are settled by `use_trial`."""

    chunks = (1, 1)

    def __init__(self, entries: Entries, shape: tuple[int, int], *, threads: int = 1, allows_nan: bool = False) -> None:
        self.entries, self.shape, self.place = entries, shape, f"The matrix {entries!r}"
        self.dtype, self.call_values = np.dtype(np.float64), _MOST_VALUES
        self.sent_parameters: dict[str, Any] | None = None
        """The parameters as an event gives them, once their arrays are in the store."""
        self._threads, self._turns, self._allows_nan = threads, threading.Semaphore(threads), allows_nan

    def read(self, box: Box) -> np.ndarray:
        rows, columns = (range(span.start, span.stop) for span in box)
        out = np.empty((len(rows), len(columns)), self.dtype)
        height, width = _call_shape(self.call_values, out.shape)

        def compute(corner: tuple[int, int]) -> None:
            part = slice(corner[0], corner[0] + height), slice(corner[1], corner[1] + width)
            down, across = rows[part[0]], columns[part[1]]
            out[part] = self._call(slice(down.start, down.stop), slice(across.start, across.stop), self.dtype)

        corners = itertools.product(range(0, len(rows), height), range(0, len(columns), width))
        with one_blas_thread() if self._threads > 1 else contextlib.nullcontext():
            list(prefetched(compute, corners, self._threads))
        return out

    def preflight(self) -> dict[str, Any]:
        """Time ever larger calls. Returns their type, and the `seconds` and `bytes` that one entry takes."""
        most, values, dtype = min(_MOST_VALUES, self.shape[0] * self.shape[1] * _TRIAL_SHARE), 1, None
        trials: list[tuple[int, float, int]] = []
        while not trials or (values <= most and not _is_enough(trials)):
            height, width = _call_shape(values, self.shape)
            with _peak_memory() as peak:
                began = time.perf_counter()
                dtype = self._call(slice(0, height), slice(0, width), dtype).dtype
                seconds = time.perf_counter() - began
            trials.append((height * width, seconds, peak[0]))
            values *= 4
        # What every call costs, and the first one above all, weighs least in the best of them.
        seconds, size = (min(trial[what] / trial[0] for trial in trials) for what in (1, 2))
        return {"fingerprint": "", "dtype": np.dtype(dtype).str, "seconds": seconds, "bytes": size}

    def use_trial(self, trial: dict[str, Any], shrink: int) -> None:
        """Size the calls by what `preflight` found, wherever it ran, and make them `shrink` times as small."""
        self.dtype, self.seconds_per_value = np.dtype(trial["dtype"]), trial["seconds"]
        by_memory, by_time = _CALL_BYTES / max(1, trial["bytes"]), _CALL_SECONDS / max(1e-12, trial["seconds"])
        self.call_values = max(1, int(min(_MOST_VALUES, by_memory, by_time) / shrink))

    def to_event(self, first_axis: slice) -> dict[str, Any] | None:
        if self.sent_parameters is None:
            return None
        call = {"function": self.entries.name, "parameters": self.sent_parameters, "values": self.call_values}
        return call | {"shape": list(self.shape), "dtype": self.dtype.str}

    @classmethod
    def from_event(cls, document: Any, store: Objects, *, allows_nan: bool) -> "ComputedArray":
        fields = checked_fields(
            document,
            "The source",
            function=Rule.like(IDENTIFIER.pattern, "a function's name"),
            parameters=Rule.of_type(dict),
            values=Rule.count(1),
            shape=Rule(lambda value: Rule.count(1).listed().holds(value) and len(value) == 2, "two counts"),
            dtype=Rule.like(r"\|[biu]1|<([iuf][248]|c8|c16)", "a type of numbers"),
        )
        name, given = fields["function"], fields["parameters"]
        arrays = {each: _read_parameter(store, value) for each, value in given.items() if not isinstance(value, Scalar)}
        for key in _parameters.keys() - {given[each]["key"] for each in arrays}:
            _parameters.pop(key, None)
        array = cls(Entries(name, find_entries(name), given | arrays), tuple(fields["shape"]), allows_nan=allows_nan)
        array.dtype, array.call_values = np.dtype(fields["dtype"]), fields["values"]
        return array

    def _call(self, rows: slice, columns: slice, dtype: np.dtype | None) -> np.ndarray:
        what = f"{self.entries.name}(rows={rows.start}:{rows.stop}, columns={columns.start}:{columns.stop})"
        try:
            # The steps silence NumPy's warnings, but these are the function's own.
            with self._turns, np.errstate(divide="warn", over="warn", invalid="warn", under="ignore"):
                result = self.entries.function(rows, columns, **self.entries.parameters)
        except MemoryError:
            raise
        except (Exception, SystemExit) as error:
            own_frames = error.__traceback__ and error.__traceback__.tb_next
            lines = "".join(traceback.format_exception(type(error), error, own_frames))
            raise InvalidInput(f"{what} raised an exception:\n{lines[-6000:].rstrip()}") from None
        if result is None:
            raise InvalidInput(f"{what} returned None, but must return that part of the matrix as an array.")
        if self._allows_nan and isinstance(result, np.ma.MaskedArray):
            result = np.ma.filled(result.astype(working_dtype(result.dtype, f"The result of {what}")), np.nan)
        values = as_array(result, f"The result of {what}")
        if values.shape != (shape := (rows.stop - rows.start, columns.stop - columns.start)):
            raise InvalidInput(f"{what} returned the shape {values.shape}, but must return the shape {shape}.")
        values = values.astype(values.dtype.newbyteorder("="), copy=False)
        if dtype is not None and values.dtype != dtype:
            raise InvalidInput(
                f"{what} returned {values.dtype}, but an earlier call returned {dtype}. It must always return the "
                "same type: convert its result with .astype."
            )
        if (is_bad := np.isinf(values) if self._allows_nan else ~np.isfinite(values)).any():
            row, column = np.argwhere(is_bad)[0].tolist()
            or_fill = ", or pass fill=0 to encode, to use that for NaN" * bool(np.isnan(values[row, column]))
            raise InvalidInput(
                f"{what} returned {values[row, column]} at row {rows.start + row}, column {columns.start + column}. "
                f"Values must be finite. Change the function{or_fill}."
            )
        return values


def _call_shape(values: int, most: tuple[int, ...]) -> tuple[int, int]:
    """Return the height and width of a call for at most so many entries."""
    width = max(1, min(most[1], values // min(_FEWEST_ROWS, most[0], int(values**0.5))))
    return max(1, min(most[0], values // width)), width


def _is_enough(trials: list[tuple[int, float, int]]) -> bool:
    """Tell whether the last call was long or large for its entries' sake, and not for what every call costs."""
    if len(trials) < 2:
        return False
    (_, earlier_seconds, earlier_bytes), (_, seconds, size) = trials[-2:]
    is_long = seconds > max(_TRIAL_SECONDS, 2 * earlier_seconds) or seconds > _LONGEST_TRIAL_SECONDS
    return is_long or size > max(_CALL_BYTES, 2 * earlier_bytes)


@contextlib.contextmanager
def _peak_memory() -> Iterator[list[int]]:
    """Yield a list that ends up with the most bytes that Python and NumPy held beyond those before."""
    with _tracing:
        if is_ours := not tracemalloc.is_tracing():
            tracemalloc.start()
        (before, earlier_peak), found = tracemalloc.get_traced_memory(), [0]
        try:
            yield found
            # The peak of somebody else's tracing is not ours to reset.
            peak = tracemalloc.get_traced_memory()[1]
            found[0] = peak - before if peak > earlier_peak else 0
        finally:
            if is_ours:
                tracemalloc.stop()


def _read_parameter(store: Objects, entry: Any) -> np.ndarray:
    place = Rule.like(rf"{naming.SCRATCH}(?:{naming.SEGMENT}/){{2}}{naming.SEGMENT}", "a temporary object's key")
    key, crc32 = checked_fields(entry, "A parameter", key=place, crc32=Rule.count(0, 2**32 - 1)).values()
    if (array := _parameters.get(key)) is None:
        array = unpack_array(store.get(key), f"The parameter {key}", crc32)
        array.flags.writeable = False
        _parameters[key] = array
    return array
