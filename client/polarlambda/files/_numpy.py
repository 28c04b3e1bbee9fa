"""Reads NumPy's own formats. Each header is checked against the bytes present before anything is allocated."""

import io
import math
import os
import tokenize
import zipfile
import zlib
from typing import IO, Any, Literal

import numpy as np
from numpy.lib import format as npy

from polarlambda.files._input import FORMATS, chosen_name
from polarlambda_core import InvalidInput

NPY_MAGIC = b"\x93NUMPY"
_AGAIN = "Copy or save the file again."


def read_npy(file: IO[bytes]) -> np.ndarray:
    """Map a .npy file into memory, read-only. A pipe is read whole."""
    if not file.seekable():
        data = file.read()
        return _load(io.BytesIO(data), len(data))
    shape, order, dtype = read_npy_header(file, os.fstat(file.fileno()).st_size)
    return np.memmap(file, dtype, mode="r", offset=file.tell(), shape=shape, order=order)


def read_npz(file: IO[bytes], name: str | None, usual: str | None) -> Any:
    """Read one of the archive's arrays, or the sparse matrix that `scipy.sparse.save_npz` put in it."""
    file = file if file.seekable() else io.BytesIO(file.read())
    try:
        with zipfile.ZipFile(file) as archive:
            members = archive.infolist()
            names = [member.filename.removesuffix(".npy") for member in members]
            if any(not member.filename.endswith(".npy") for member in members):
                raise InvalidInput(f"This is a spreadsheet or another zip archive, not NumPy's. {FORMATS}")
            if name is None and {"format", "shape", "data"} < set(names):
                return _read_sparse(file)
            chosen = members[names.index(chosen_name(names, name, usual))]
            with archive.open(chosen) as member:
                return _load(member, chosen.file_size)
    except InvalidInput:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, OSError, RuntimeError, ValueError) as error:
        raise InvalidInput(f"The archive is cut short or damaged ({error}). {_AGAIN}") from None


def _read_sparse(file: IO[bytes]) -> Any:
    from scipy.sparse import load_npz

    file.seek(0)
    matrix = load_npz(file)
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)  # SciPy's kernels trust the indices.
    return matrix


def _load(file: IO[bytes], size: int) -> np.ndarray:
    read_npy_header(file, size)
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def read_npy_header(
    file: IO[bytes], size: int, *, allow_empty: bool = False
) -> tuple[tuple[int, ...], Literal["C", "F"], np.dtype]:
    """Read the shape, order and type of a .npy file of `size` bytes, and leave `file` at the first value."""
    try:
        major, _ = npy.read_magic(file)
        if major not in (1, 2, 3):
            raise ValueError(f"format version {major}")
        shape, fortran, dtype = (npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0)(file)
    except (ValueError, TypeError, SyntaxError, RecursionError, tokenize.TokenError) as error:
        raise InvalidInput(f"The .npy header is cut short or damaged ({str(error)[:80]}). {_AGAIN}") from None
    if dtype.kind not in "biufc":
        kind = "Python objects, which are never unpickled" if dtype.hasobject else f"values of type {dtype}"
        raise InvalidInput(f"The array holds {kind}. Save plain numbers, as with array.astype(float).")
    if any(length < (0 if allow_empty else 1) or isinstance(length, bool) for length in shape):
        raise InvalidInput(f"The array has the shape {shape}, so it holds no numbers. Save one that does.")
    promised, present = math.prod(shape) * dtype.itemsize, size - file.tell()
    if promised != present:
        cause = "The file is cut short." if present < promised else "It may hold several arrays, and must hold one."
        raise InvalidInput(
            f"The header promises {promised:,} bytes for {dtype} of shape {shape}, but {present:,} follow. "
            f"{cause} {_AGAIN}"
        )
    return shape, "F" if fortran else "C", dtype
