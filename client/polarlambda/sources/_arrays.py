"""Arrays in this process: those in memory, and those of libraries such as h5py, netCDF, xarray and Dask."""

import contextlib
import gc
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from polarlambda.sources._attributes import MASKING, SCALING, zarr_attributes
from polarlambda_core import InvalidInput
from polarlambda_core.arrays import as_array, without_repeats
from polarlambda_core.stored import WHAT
from polarlambda_worker.sources import Array, Box


def array_of(value: Any, *, as_stored: bool) -> Array:
    """Wrap any array. `as_stored` keeps netCDF from unpacking and masking the values by itself."""
    _refuse_group(value)
    # Whoever passes a sparse matrix has imported SciPy already.
    if "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(value):
        return InMemory(without_repeats(value, WHAT).tocsr() if value.ndim == 2 else as_array(value, WHAT))
    return Sliced(value, as_stored=as_stored) if _can_be_sliced(value) else InMemory(_with_mask(value))


class InMemory(Array):
    """A NumPy array, a memory map or a SciPy sparse matrix."""

    def __init__(self, values: Any) -> None:
        self._values, self.shape, self.dtype = values, values.shape, values.dtype
        self.is_sparse = not isinstance(values, np.ndarray)

    def read(self, box: Box) -> np.ndarray:
        return self._values[box].toarray() if self.is_sparse else self._values[box]


class Sliced(Array):
    """An array of another library, which is read by slicing it."""

    def __init__(self, array: Any, *, as_stored: bool) -> None:
        _close_dropped_netcdf_files()
        self._array, self.shape = array, tuple(map(int, array.shape))
        # Not all of those libraries bear several threads.
        self._lock = threading.Lock()
        self._reading: Callable[[Any], Any] = (
            _netcdf_as_stored if as_stored and _is_netcdf(array) else contextlib.nullcontext
        )
        with self._reading(array):
            self.chunks, self.attributes, self.is_sparse = _chunks(array), _attributes(array), hasattr(array, "nnz")
        # netCDF unpacks integers as it reads, also behind Dask, so only a slice shows the type.
        is_declared = isinstance(getattr(array, "dtype", None), np.dtype) and not _is_dask(array)
        self.dtype = array.dtype if is_declared and not _is_netcdf(array) else self._slice(_corner(self.shape)).dtype

    def read(self, box: Box) -> np.ndarray:
        values = self._slice(box)
        if not np.can_cast(values.dtype, self.dtype):
            raise InvalidInput(
                f"{WHAT} claims the type {self.dtype}, but gave {values.dtype}. Convert it with .astype."
            )
        return values.astype(self.dtype, copy=False)

    def _slice(self, box: Box) -> np.ndarray:
        with self._lock, self._reading(self._array):
            part = self._array[box]
            values = _with_mask(part.compute() if _is_dask(part) else part)
        if values.shape != tuple(span.stop - span.start for span in box):
            ranges = ", ".join(f"{span.start}:{span.stop}" for span in box)
            raise InvalidInput(
                f"{WHAT} claims the shape {self.shape}, but its slice [{ranges}] has the shape {values.shape}. If it "
                "is being changed, encode it afterwards."
            )
        return values


def zarr_folder(value: Any) -> str | None:
    """Return the folder of a Zarr array that was opened from a disk, and None for anything else."""
    zarr = sys.modules.get("zarr")
    if zarr and isinstance(value, zarr.Array) and type(value.store) is getattr(zarr.storage, "LocalStore", None):
        return str(value.store.root / value.path)
    return None


def _refuse_group(value: Any) -> None:
    """Refuse an open file, a group or a dataset of several arrays, and list those."""
    if hasattr(value, "shape"):
        return
    arrays = getattr(value, "data_vars", None) or getattr(value, "variables", value)
    if hasattr(arrays, "keys") and (names := list(map(str, arrays.keys()))):
        raise InvalidInput(
            f"{WHAT} is a {type(value).__name__}, not an array. Pick one of its arrays, as in source[{names[0]!r}]. "
            f"It holds: {', '.join(names[:40])}{', …' * (len(names) > 40)}."
        )


def _with_mask(value: Any) -> np.ndarray:
    """Convert to an array of numbers, but keep a mask, since the source may have a value to fill it with."""
    if isinstance(value, np.ma.MaskedArray):
        return np.ma.MaskedArray(as_array(value.data, WHAT), value.mask)
    return as_array(value, WHAT)


def _close_dropped_netcdf_files() -> None:
    """Close the netCDF files that the program has dropped while they were open.

    They sit in reference cycles, so the garbage collector would close them later, on whichever thread sets it off.
    The netCDF library is not thread-safe: if the encoder is reading any file at that moment, the process crashes.
    """
    if "netCDF4" in sys.modules:
        gc.collect()


@contextlib.contextmanager
def _netcdf_as_stored(variable: Any) -> Iterator[None]:
    masks, scales = variable.mask, variable.scale
    variable.set_auto_maskandscale(False)
    try:
        yield
    finally:
        variable.set_auto_mask(masks)
        variable.set_auto_scale(scales)


def _can_be_sliced(value: Any) -> bool:
    """Tell whether to read it in slices. Tables and tensors, whose types are not NumPy's, are in memory already."""
    shape, dtype = getattr(value, "shape", None), getattr(value, "dtype", None)
    if (
        isinstance(value, np.ndarray)
        or not (isinstance(dtype, np.dtype) or not hasattr(value, "__array__") or hasattr(value, "chunks"))
        or not (isinstance(shape, tuple) and len(shape) >= 2)
        or not all(isinstance(length, int | np.integer) and length > 0 for length in shape)
    ):
        return False
    try:
        return np.shape(value[_corner(shape)]) == (1,) * len(shape)
    except (TypeError, LookupError, NotImplementedError, ValueError):
        # It may still convert to an array as a whole.
        return False


def _corner(shape: tuple[int, ...]) -> Box:
    return (slice(0, 1),) * len(shape)


def _is_dask(array: Any) -> bool:
    return getattr(array, "__dask_graph__", lambda: None)() is not None


def _is_netcdf(array: Any) -> bool:
    return hasattr(array, "set_auto_maskandscale")


def _chunks(array: Any) -> tuple[int, ...] | None:
    """Return the shape of its chunks, which each library spells in its own way."""
    chunks = array.chunking() if hasattr(array, "chunking") else getattr(array, "chunks", None)
    if chunks is None and isinstance(encoding := getattr(array, "encoding", None), dict):
        chunks = encoding.get("chunksizes") or encoding.get("chunks")
    if not isinstance(chunks, tuple | list) or len(chunks) != len(array.shape):
        return None
    return tuple(max(1, int(np.max(each))) for each in chunks)


def _attributes(array: Any) -> Mapping[str, Any]:
    """Return the attributes that its library has not applied to the values."""
    if _is_netcdf(array):
        applied = (*SCALING, "_Unsigned") * array.scale + MASKING * array.mask
        return {name: array.getncattr(name) for name in array.ncattrs() if name not in applied}
    if getattr(array, "maskandscale", None) is False:  # A variable of scipy.io.netcdf_file.
        return {name: getattr(array, name) for name in (*SCALING, *MASKING, "_Unsigned") if hasattr(array, name)}
    if hasattr(getattr(array, "metadata", None), "zarr_format"):
        metadata = {"zarr_format": array.metadata.zarr_format, "fill_value": array.fill_value}
        return zarr_attributes(metadata | {"attributes": dict(array.attrs)})
    attributes = getattr(array, "attrs", None)
    return attributes if isinstance(attributes, Mapping) else {}
