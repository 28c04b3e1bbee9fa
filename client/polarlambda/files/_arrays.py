"""Reads and writes matrices and vectors. A file's format is taken from its content."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from polarlambda.files._cells import sort_lines
from polarlambda.files._hdf5 import is_hdf5_or_netcdf, open_variable
from polarlambda.files._input import File, decode, opened
from polarlambda.files._market import is_market, parse_market
from polarlambda.files._matlab import is_matlab, read_matlab
from polarlambda.files._numbers import check_decimal
from polarlambda.files._numpy import NPY_MAGIC, read_npy, read_npz
from polarlambda.files._octave import is_octave, parse_octave
from polarlambda.files._output import check_output, replacing
from polarlambda.files._tables import parse_table
from polarlambda_core import InvalidInput

OUTPUT_SUFFIXES = (".npy", ".csv")


@dataclass(frozen=True)
class Loaded:
    array: Any
    """A memory map for .npy, a `FileArray` for HDF5 and netCDF, a SciPy sparse array, or else an ndarray."""
    notes: list[str]
    """Sentences for the user: which lines were skipped, and which reading was chosen."""


def read_array(
    path: str | os.PathLike[str], *, decimal: str | None = None, header: bool | None = None, vector: int | None = None
) -> Loaded:
    """Read a file of any supported format. A path such as `data.mat:A` names one of several arrays.

    `decimal` is "." or ",", for a table that does not show which it uses, and `header` says whether its first row is
    a heading. Text and .mat give two axes, except that one row or one column of `vector` numbers gives one.
    """
    check_decimal(decimal)
    with opened(path) as file:
        has_vectors = not (is_matlab(file) or is_octave(file.peek()))
        array, notes = read_self_describing(file), list[str]()
        if array is not None and has_vectors:
            return Loaded(array, notes)
        if array is None and is_market(text := decode(file.read())):
            array, notes = parse_market(text, decimal)
        elif array is None:
            array, notes = parse_table(sort_lines(text), decimal, header=header)[:2]
        if array.shape in ((vector, 1), (1, vector)):
            array = (array if isinstance(array, np.ndarray) else array.toarray()).ravel()
        return Loaded(array, notes)


def read_self_describing(file: File, usual: str | None = None) -> Any:
    """Read a format of NumPy, MATLAB, Octave, HDF5 or netCDF. For any other, return None and leave the file unread.

    `usual` names the array to take from several, unless the path names one.
    """
    start = file.peek(len(NPY_MAGIC))
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return read_npz(file, file.array_name, usual)
    if is_matlab(file):
        return read_matlab(file, file.array_name, usual)
    if not start.startswith(NPY_MAGIC) and is_hdf5_or_netcdf(file):
        return open_variable(file, file.array_name, usual)
    if is_octave(start):
        return parse_octave(decode(file.read()), file.array_name, usual)
    if file.array_name is not None:
        raise InvalidInput(f"Only .npz, .mat, HDF5 and netCDF files hold named arrays. Leave out ':{file.array_name}'.")
    if start.startswith(NPY_MAGIC):
        return read_npy(file)
    if str(file.name).lower().endswith((".npy", ".npz")):
        raise InvalidInput(
            "The name says NumPy, but the content is something else or is cut short. Save it with numpy.save, "
            "or rename it if it is text. Pickles are never loaded."
        )
    return None


def write_array(path: str | os.PathLike[str], array: np.ndarray) -> None:
    """Write .npy or CSV, whole or not at all. CSV keeps every bit, and has a vector as one column."""
    suffix = check_output(path, OUTPUT_SUFFIXES)
    array = np.asarray(array)
    if array.dtype.kind not in "biufc":
        raise InvalidInput(f"The array holds values of type {array.dtype}. Only numbers can be written.")
    if suffix == ".csv" and array.ndim not in (1, 2):
        raise InvalidInput(f"The array has the shape {array.shape}, and CSV holds one or two dimensions. Use .npy.")
    with replacing(path) as file:
        if suffix == ".npy":
            np.save(file, array, allow_pickle=False)
            return
        spell: Any = {"c": _spell_complex, "f": str}.get(array.dtype.kind, _spell_whole)
        for row in array[:, None] if array.ndim == 1 else array:
            file.write(",".join(map(spell, row.tolist())).encode() + b"\n")


def _spell_complex(value: complex) -> str:
    return f"{value.real}{value.imag:+}j"


def _spell_whole(value: int) -> str:
    return f"{value:d}.0"  # Without the point, 1,5 could be read as one number.
