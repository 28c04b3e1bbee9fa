"""Opens a variable of an HDF5 or netCDF file, to be read in slices. h5py and netCDF4 are optional."""

import contextlib
import math
import os
import threading
import weakref
from collections.abc import Callable, Iterator, Mapping
from importlib import import_module
from typing import Any

import numpy as np

from polarlambda.files._input import File, chosen_name
from polarlambda.notices import warn
from polarlambda_core import InvalidInput

_HDF5, _NETCDF3, _NETCDF5 = b"\x89HDF\r\n\x1a\n", (b"CDF\x01", b"CDF\x02"), b"CDF\x05"
_NEUTRAL = {"scale_factor": 1, "add_offset": 0, "_FillValue": math.nan, "missing_value": math.nan, "_Unsigned": "false"}
# What netCDF gives for entries that were never written.
_DEFAULT_FILLS = {"float32": 9.969209968386869e36, "float64": 9.969209968386869e36}
_PACKED_DEFAULT_FILLS = {"int16": -32767, "uint16": 65535, "int32": -2147483647, "uint32": 4294967295}
# The netCDF library is not thread-safe, even for different files. Reentrant, since a finalizer may close one.
_LOCK = threading.RLock()


class FileArray:
    """An array in an open file. Slicing reads the values as stored, and dropping the array closes the file."""

    def __init__(self, path: str, variable: Any, attrs: Mapping[str, Any], chunks: Any, read: Callable) -> None:
        self._path, self._read = path, read
        self.shape: tuple[int, ...] = tuple(variable.shape)
        self.ndim, self.dtype = len(self.shape), variable.dtype.newbyteorder("=")
        self.chunks = tuple(chunks) if isinstance(chunks, tuple | list) else None
        self.attrs = {name: _plain(value) for name, value in attrs.items()}
        # Integers that are not packed may well mean such a value.
        fills = _DEFAULT_FILLS | (_PACKED_DEFAULT_FILLS if "scale_factor" in attrs else {})
        unwritten = fills.get(self.dtype.name)
        is_declared = "_FillValue" in attrs or unwritten in np.ravel(self.attrs.get("missing_value", ())).tolist()
        self._unwritten = None if is_declared else unwritten

    @property
    def packing(self) -> list[str]:
        """The names of the attributes by which the stored values differ from what they stand for."""
        return [
            name
            for name, neutral in _NEUTRAL.items()
            if any(each == each and each != neutral for each in np.ravel(self.attrs.get(name, neutral)).tolist())
        ]

    def __getitem__(self, key: Any) -> np.ndarray:
        try:
            with _LOCK:
                values = np.asarray(self._read(key), self.dtype)
        except (OSError, RuntimeError) as error:
            raise InvalidInput(
                f"{self._path} cannot be read ({error!s:.120}). It is damaged, or its compression needs a plugin: "
                "copy it again, or import hdf5plugin first."
            ) from None
        if (unwritten := self._unwritten) and (values == unwritten).any():
            self._unwritten = None
            warn(
                f"{self._path} holds {unwritten:g}, which netCDF gives for entries that were never written. Write them "
                "all, or declare that value as the _FillValue."
            )
        return values

    def as_matrix(self) -> "FileArray":
        """Read it whole, and return it with its attributes and two axes. A vector becomes a column."""
        values = self[...].reshape(*self.shape[:1] or [1], -1)
        return FileArray(self._path, values, self.attrs, None, values.__getitem__)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[...], dtype)


def is_hdf5_or_netcdf(file: File) -> bool:
    if file.peek(8).startswith((_HDF5, *_NETCDF3, _NETCDF5)):
        return True
    if not file.seekable():
        return False
    # HDF5's signature may follow a user block of 512 bytes, 1,024, and so on.
    size, found = os.fstat(file.fileno()).st_size, False
    for power in range(9, size.bit_length()):
        file.seek(1 << power)
        found |= file.read(8) == _HDF5
    file.seek(0)
    return found


def open_variable(file: File, name: str | None, usual: str | None) -> FileArray:
    """Open the variable `name`, or else the `usual` one, or the only one that is not a coordinate."""
    if not file.seekable():
        raise InvalidInput("HDF5 and netCDF cannot be read from a pipe. Give the file's own path.")
    path, start, name = str(file.name), file.peek(4)[:4], name and name.lstrip("/")
    opener = _open_netcdf3 if start in _NETCDF3 else _open_netcdf4 if start == _NETCDF5 else _open_hdf5
    with _LOCK, contextlib.ExitStack() as handles:
        try:
            array = opener(path, name, usual, handles)
        except (InvalidInput, MemoryError):
            raise
        except Exception as error:  # The readers raise a dozen kinds.
            raise InvalidInput(
                f"The file is cut short, damaged or still being written ({error!s:.120}). Copy or save it again."
            ) from None
        weakref.finalize(array, _close, handles.pop_all())
    return array


def _open_hdf5(path: str, name: str | None, usual: str | None, handles: contextlib.ExitStack) -> FileArray:
    if (h5py := _installed("h5py")) is None:
        return _open_netcdf4(path, name, usual, handles)
    root = handles.enter_context(h5py.File(path, "r"))
    if "_NCProperties" in root.attrs and _installed("netCDF4"):
        # That library knows the length of unlimited dimensions, and brings netCDF's compression filters.
        handles.close()
        return _open_netcdf4(path, name, usual, handles)
    if any("OCTAVE_NEW_FORMAT" in getattr(root.get(label), "attrs", ()) for label in root):
        raise InvalidInput("This is Octave's own layout of HDF5, whose axes are reversed. Save it with -v7 or -text.")
    # The walk passes over links, which the name may be.
    labels = [name] if name and name in root else []
    root.visit(labels.append)
    variables = {
        label: node
        for label in labels
        if isinstance(node := root.get(label), h5py.Dataset)
        and "not a netCDF variable" not in str(node.attrs.get("NAME"))
    }
    node = variables[_choose(variables, [label for label in variables if variables[label].is_scale], name, usual)]
    for source in node.virtual_sources() if node.is_virtual else ():
        # HDF5 would give the fill value for it.
        if not any(os.path.exists(os.path.join(folder, source.file_name)) for folder in (os.path.dirname(path), "")):
            raise InvalidInput(f"The dataset is virtual, and its source {source.file_name} is missing. Copy that too.")
    attrs = {key: node.attrs[key] for key in node.attrs if key not in ("DIMENSION_LIST", "REFERENCE_LIST")}
    return FileArray(path, node, attrs, node.chunks, node.__getitem__)


def _open_netcdf4(path: str, name: str | None, usual: str | None, handles: contextlib.ExitStack) -> FileArray:
    if (netcdf := _installed("netCDF4")) is None:
        raise InvalidInput("This file needs a library. Run pip install h5py for HDF5, or netCDF4 for netCDF.")
    # An absolute path, since that library takes some names for URLs.
    root = handles.enter_context(netcdf.Dataset(os.path.abspath(path)))
    variables = dict(_netcdf4_variables(root, ""))
    if root.disk_format == "NETCDF3" and (missing := _least_netcdf5_bytes(root) - os.path.getsize(path)) > 0:
        raise ValueError(f"{missing:,} bytes are missing")  # That library would read zeros for them.
    coordinates = [label for label, each in variables.items() if each.dimensions == (each.name,)]
    variable = variables[_choose(variables, coordinates, name, usual)]
    variable.set_auto_maskandscale(False)
    attrs = {key: variable.getncattr(key) for key in variable.ncattrs()}
    return FileArray(path, variable, attrs, variable.chunking(), variable.__getitem__)


def _netcdf4_variables(group: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    yield from ((prefix + label, variable) for label, variable in group.variables.items())
    for label, child in group.groups.items():
        yield from _netcdf4_variables(child, f"{prefix}{label}/")


def _least_netcdf5_bytes(root: Any) -> int:
    """Add up the header and the values of a CDF-5 file. Its counts take 8 bytes, and names are padded to 4."""

    def padded(value: Any) -> int:
        return 8 + 4 * math.ceil((len(value) if isinstance(value, str) else np.asarray(value).nbytes) / 4)

    def attributes(owner: Any) -> int:
        return 12 + sum(padded(key) + 4 + padded(owner.getncattr(key)) for key in owner.ncattrs())

    total = 36 + attributes(root) + sum(padded(label) + 8 for label in root.dimensions)
    for label, each in root.variables.items():
        total += padded(label) + 28 + 8 * each.ndim + attributes(each) + math.prod(each.shape) * each.dtype.itemsize
    return total


def _open_netcdf3(path: str, name: str | None, usual: str | None, handles: contextlib.ExitStack) -> FileArray:
    from scipy.io import netcdf_file

    # We open the file, because SciPy would leave a damaged one open, and warn whenever it is collected.
    file = handles.enter_context(open(path, "rb"))  # noqa: SIM115
    # No array of SciPy's is kept in a variable here: it warns if one is alive when its memory map closes.
    root = handles.enter_context(netcdf_file(file, mmap=True))
    coordinates = [label for label, each in root.variables.items() if each.dimensions == (label,)]
    forms = {label: np.broadcast_to(np.zeros((), v.data.dtype), v.shape) for label, v in root.variables.items()}
    label = _choose(forms, coordinates, name, usual)
    attrs = {key: value for key, value in vars(root.variables[label]).items() if _is_netcdf3_attribute(key)}
    return FileArray(path, forms[label], attrs, None, lambda key: np.array(root.variables[label].data[key]))


def _is_netcdf3_attribute(key: str) -> bool:
    """Tell a variable's attributes from SciPy's own members, among which it puts them."""
    return key in _NEUTRAL or not (key.startswith("_") or key in ("data", "dimensions", "maskandscale"))


def _choose(variables: Mapping[str, Any], coordinates: list[str], name: str | None, usual: str | None) -> str:
    numeric = [
        label
        for label, each in variables.items()
        if getattr(each.dtype, "kind", "U") in "biufc" and each.shape is not None and 0 not in each.shape
    ]
    fields = [label for label in numeric if label not in coordinates]
    default = fields[0] if len(fields) == 1 and usual not in numeric else usual
    return chosen_name(sorted(numeric, key=coordinates.__contains__), name, default)


def _plain(value: Any) -> Any:
    """Give an attribute the same form whichever library read it: text as `str`, and one number as a scalar."""
    value = value.flat[0] if isinstance(value, np.ndarray) and value.size == 1 else value
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _installed(module: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        return None


def _close(handles: contextlib.ExitStack) -> None:
    with _LOCK:
        handles.close()
