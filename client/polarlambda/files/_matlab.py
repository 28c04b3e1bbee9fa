"""Reads MATLAB's files: versions 4 to 7 through SciPy, and 7.3, which is HDF5, through h5py."""

import inspect
import io
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from polarlambda.files._input import File, chosen_name
from polarlambda.files._matlab_tags import check_tags
from polarlambda_core import InvalidInput

_NUMERIC = {"double", "single", "logical", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}


def is_matlab(file: File) -> bool:
    start = file.peek(128)
    if start.startswith(b"MATLAB ") and start[126:128] in (b"IM", b"MI"):
        return True
    # Version 4 has no signature, only a small type code. `save -ascii` puts text under the same extension.
    is_code = int.from_bytes(start[:4], "little") < 100 or 1000 <= int.from_bytes(start[:4], "big") < 1100
    return str(file.name).lower().endswith(".mat") and b"\0" in start[:4] and is_code


def read_matlab(file: IO[bytes], name: str | None, usual: str | None) -> Any:
    """Return a numeric variable, dense or sparse. A field of a struct has a name such as `Problem.A`."""
    from scipy.io.matlab import matfile_version

    file = file if file.seekable() else io.BytesIO(file.read())
    try:
        layout = matfile_version(file)[0]
        if layout == 1:
            check_tags(file.read())
        array = (_read_hdf5 if layout == 2 else _read_classic)(file, name, usual)
        if hasattr(array, "check_format"):
            array.check_format(full_check=True)  # SciPy's kernels trust the indices.
    except (InvalidInput, MemoryError):
        raise
    except Exception as error:  # The readers raise a dozen kinds.
        raise InvalidInput(f"The MATLAB file is cut short or damaged ({error!s:.80}). Copy or save it again.") from None
    return array


def _read_classic(file: IO[bytes], name: str | None, usual: str | None) -> Any:
    from scipy.io import loadmat

    # Newer versions of SciPy warn unless they are told which sparse type to give.
    options = {"spmatrix": False} if "spmatrix" in inspect.signature(loadmat).parameters else {}

    def load(names: list[str] | None) -> dict[str, Any]:
        file.seek(0)
        variables = loadmat(file, variable_names=names, **options)
        return {
            path: array
            for label, value in variables.items()
            if not label.startswith("__")
            for path, array in _arrays_in(label, value)
        }

    arrays = load([name.partition(".")[0]]) if name else {}
    if name not in arrays:
        arrays = load(None)
    return arrays[chosen_name(list(arrays), name, usual)]


def _arrays_in(path: str, value: Any) -> Iterator[tuple[str, Any]]:
    if not hasattr(value, "dtype") or 0 in value.shape:
        return
    if value.dtype.kind in "biufc":
        yield path, value
    elif value.dtype.names and value.size == 1 and type(value) is np.ndarray:
        for field in value.dtype.names:
            yield from _arrays_in(f"{path}.{field}", value[field].item())


def _read_hdf5(file: IO[bytes], name: str | None, usual: str | None) -> Any:
    try:
        import h5py
    except ImportError:
        raise InvalidInput("A MATLAB 7.3 file needs h5py. Run pip install h5py, or save it with -v7.") from None
    from scipy.sparse import csc_array

    nodes = {}

    def visit(path: str, node: Any) -> None:
        kind = np.bytes_(node.attrs.get("MATLAB_class", b"")).decode()
        if kind in _NUMERIC and not path.startswith("#") and not node.attrs.get("MATLAB_empty"):
            nodes[path.replace("/", ".")] = node

    with h5py.File(file, "r") as root:
        root.visititems(visit)
        node = nodes[chosen_name(list(nodes), name, usual)]
        if "MATLAB_sparse" not in node.attrs:
            # MATLAB stores by columns.
            return _values(node).T
        shape = (int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1)
        if "data" not in node:
            return csc_array(shape)
        indices = (node[part][()].astype(np.int64) for part in ("ir", "jc"))
        return csc_array((_values(node["data"]), *indices), shape)


def _values(dataset: Any) -> np.ndarray:
    values = dataset[()]
    return values["real"] + 1j * values["imag"] if values.dtype.names else values
