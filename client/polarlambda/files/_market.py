"""Reads Matrix Market files, with the tables' number reader, which refuses what a C parser would cut short."""

from typing import Any

import numpy as np

from polarlambda.files._cells import SPACES, Line, shown
from polarlambda.files._input import split_lines
from polarlambda.files._tables import read_rows
from polarlambda_core import InvalidInput

_VALUES_PER_ENTRY = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2, "pattern": 0}
_MIRRORS: dict[str, Any] = {
    "general": None,
    "symmetric": np.positive,
    "skew-symmetric": np.negative,
    "hermitian": np.conj,
}


def is_market(text: str) -> bool:
    return text[:200].lstrip().lower().startswith(("%%matrixmarket", "%matrixmarket"))


def parse_market(text: str, decimal: str | None) -> tuple[Any, list[str]]:
    """Return an ndarray for the `array` layout or a sparse array for `coordinate`, and any notes."""
    banner, *rest = (Line(number, line) for number, line in enumerate(split_lines(text), 1) if line.strip())
    sparse, count, symmetry = _read_banner(banner)
    lines = [line for line in rest if not line.text.lstrip().startswith(("%", "#"))]
    if not lines:
        raise InvalidInput("The file ends before the line that gives the matrix's size. Copy or save it again.")
    size_line, *rows = lines
    height, width, entries = _read_size(size_line, sparse, symmetry)
    if len(rows) != entries:
        raise InvalidInput(
            f"Line {size_line.number} promises {entries:,} entries, but {len(rows):,} follow. "
            "The file is cut short or that line is wrong: copy or save it again."
        )
    cells = 2 * sparse + count
    table, notes = read_rows(rows, SPACES, decimal, width=cells, columns=slice(0, cells))
    if np.iscomplexobj(table):
        line = rows[int(np.argmax(table.imag.any(axis=1)))].number
        raise InvalidInput(f"Line {line} spells a complex number with a letter. Give its two parts as two columns.")
    values = table[:, -2] + 1j * table[:, -1] if count == 2 else table[:, -1] if count else np.ones(entries)
    if sparse:
        return _sparse(table[:, :2], values, (height, width), symmetry, rows, notes)
    if symmetry == "general":
        return values.reshape(width, height).T, notes
    matrix = np.zeros((height, width), values.dtype)
    j, i = np.triu_indices(height, symmetry == "skew-symmetric")
    matrix[j, i] = _MIRRORS[symmetry](values)
    matrix[i, j] = values
    return matrix, notes


def _read_banner(banner: Line) -> tuple[bool, int, str]:
    match banner.text.lower().split()[1:]:
        case ["matrix", "coordinate" | "array" as layout, field, symmetry] if (
            field in _VALUES_PER_ENTRY and symmetry in _MIRRORS and (layout, field) != ("array", "pattern")
        ):
            return layout == "coordinate", _VALUES_PER_ENTRY[field], symmetry
    raise InvalidInput(
        f"Line {banner.number} is {banner.text.strip()[:80]!r}. It must name a layout, a field and a symmetry, "
        "as in '%%MatrixMarket matrix coordinate real general'."
    )


def _read_size(line: Line, sparse: bool, symmetry: str) -> tuple[int, int, int]:
    words = line.text.split()
    if len(words) != 2 + sparse or not all(word.isascii() and word.isdigit() and len(word) < 16 for word in words):
        parts = "rows, columns and entries" if sparse else "rows and columns"
        raise InvalidInput(f"Line {line.number} is {shown(line.text)}. It must give the numbers of {parts}.")
    height, width, *entries = map(int, words)
    if symmetry == "general":
        return height, width, entries[0] if sparse else height * width
    if height != width:
        raise InvalidInput(
            f"Line {line.number} gives {height} x {width}, but a {symmetry} matrix is square. Call it general."
        )
    return height, width, entries[0] if sparse else height * (height + (-1 if symmetry == "skew-symmetric" else 1)) // 2


def _sparse(
    places: np.ndarray, values: np.ndarray, shape: tuple[int, int], symmetry: str, rows: list[Line], notes: list[str]
) -> tuple[Any, list[str]]:
    from scipy.sparse import coo_array

    for row, column in np.argwhere((places < 1) | (places > shape) | (places % 1 != 0))[:1]:
        raise InvalidInput(
            f"Line {rows[row].number}, column {column + 1} holds the index {places[row, column]:g}. "
            f"Give a whole number from 1 to {shape[column]}."
        )
    places = places.astype(np.int64) - 1
    i, j = places.T
    repeats = len(places) - len(np.unique(places, axis=0))
    if repeats:
        notes = [*notes, f"Added up entries that share a position ({repeats:,} repeated)."]
    if symmetry != "general":
        if len(np.unique(np.sort(places, axis=1), axis=0)) < len(places) - repeats:
            raise InvalidInput(
                f"The first line says {symmetry}, but some entries are given on both sides of the diagonal and would "
                "count twice. Keep one triangle, or call the matrix general."
            )
        off = i != j
        i, j, values = np.r_[i, j[off]], np.r_[j, i[off]], np.r_[values, _MIRRORS[symmetry](values[off])]
    return coo_array((values, (i, j)), shape=shape), notes
