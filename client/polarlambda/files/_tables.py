"""Parses a text table into a two-dimensional array."""

from typing import NamedTuple

import numpy as np

from polarlambda.files import _headings
from polarlambda.files._cells import SPACES, Line, Lines, split
from polarlambda.files._delimiter import find_delimiter, settle_one_column
from polarlambda.files._numbers import NumberReader, find_decimal
from polarlambda_core import InvalidInput


class Table(NamedTuple):
    values: np.ndarray
    notes: list[str]
    headings: list[Line]
    rows: list[Line]


def parse_table(lines: Lines, decimal: str | None, *, header: bool | None = None, times: bool = False) -> Table:
    """Parse a table. `header` says whether its first row is a heading. `times` allows inf, but not True or False."""
    content = lines.content
    if not content:
        raise InvalidInput("The file holds no numbers. Check that it was saved completely.")
    delimiter = lines.delimiter or find_delimiter(content, decimal)
    start = _headings.count_headings(content, delimiter)
    start += _headings.is_numbered_header(content[start:], delimiter)
    has_names = start > 0 and _headings.names_columns(content[start - 1], content[start], delimiter)
    start += bool(header) and not has_names
    headings, rows = content[:start], content[start:]
    if not rows:
        raise InvalidInput(f"No numbers follow the heading on line {headings[-1].number}. Leave out --header yes.")
    notes = _headings.heading_notes(headings)

    names = split(headings[-1].text, delimiter) if headings else []
    # "Weight, kg" and "Net weight" name one column, and "x,y" two.
    named = len(names) > 1 and delimiter != SPACES and ", " not in headings[-1].text
    if not (lines.delimiter or named or (decimal and delimiter == ",")):
        one_name = len(names) == 1 and " " not in names[0] and headings[-1].number + 1 == rows[0].number
        delimiter, doubts = settle_one_column(rows, delimiter, one_name=one_name)
        notes += doubts

    skip = min(_leading_gap(row, delimiter) for row in rows) if _leading_gap(rows[0], delimiter) else 0
    width = len(split(rows[0].text, delimiter))
    if named and len(names) != width:
        _check_unfilled(names, rows[0], delimiter)
    if named and any(names[:skip]) and len(names) == width:
        skip = 0
    if skip or (delimiter != SPACES and rows[0].text.rstrip(" ").endswith(delimiter)):
        notes.append("Skipped the empty cells at the edge of the table.")
    labelled, remarks = _headings.find_row_numbers(headings[-1], rows, delimiter) if headings else (False, [])
    if header is None and not (has_names or labelled):
        remarks += _headings.check_first_row(rows, delimiter, may_refuse=not headings)

    columns = slice(skip + labelled, width)
    values, spelling = read_rows(
        rows, delimiter, decimal, width=width, columns=columns, infinite=times, truths=not times
    )
    return Table(values, notes + remarks + spelling + emptied_notes(lines, rows), headings, rows)


def read_rows(
    rows: list[Line],
    delimiter: str,
    decimal: str | None,
    *,
    width: int,
    columns: slice,
    infinite: bool = False,
    truths: bool = False,
) -> tuple[np.ndarray, list[str]]:
    """Return the numbers in `columns` of rows that must all have `width` cells, and any notes."""
    first = columns.start + 1
    cells = (
        (row.number, column, cell)
        for row in rows
        if "." in row.text or "," in row.text.replace(delimiter, "") or '"' in row.text
        for column, cell in enumerate(split(row.text, delimiter)[columns], first)
    )
    reader = NumberReader(
        decimal or find_decimal(cells, delimiter), stated=decimal is not None, infinite=infinite, truths=truths
    )
    values = np.empty((len(rows), columns.stop - columns.start))
    for index, row in enumerate(rows):
        found = split(row.text, delimiter)
        if len(found) < width <= row.text.count(delimiter) + 1 and (delimiter != SPACES or width == 1):
            found += [""] * (width - len(found))
        if len(found) != width or not found:
            raise _ragged(row, len(found), width, rows[0], delimiter)
        numbers = reader.row(found[columns], row.number, first)
        try:
            values[index] = numbers
        except TypeError:
            values = values.astype(complex)
            values[index] = numbers
    return values, reader.finish()


def emptied_notes(lines: Lines, rows: list[Line]) -> list[str]:
    inside = [number for number in lines.emptied if rows[0].number < number < rows[-1].number]
    more = f" and {len(inside) - 1} more like it" if len(inside) > 1 else ""
    return [f"Skipped line {inside[0]}{more}, where every cell is empty."] if inside else []


def _leading_gap(row: Line, delimiter: str) -> int:
    """Count the empty cells before a row, which a table away from a sheet's left edge is saved with."""
    return next((index for index, cell in enumerate(split(row.text, delimiter)) if cell), 0)


def _check_unfilled(names: list[str], row: Line, delimiter: str) -> None:
    filled = len(split(row.text, delimiter))
    if filled < len(names) <= row.text.count(delimiter) + 1:
        raise _empty(row, filled + 1)


def _empty(row: Line, column: int) -> InvalidInput:
    return InvalidInput(
        f"Line {row.number}, column {column} is empty. Every cell needs a number: fill it in, or remove the row."
    )


def _ragged(row: Line, found: int, width: int, first: Line, delimiter: str) -> InvalidInput:
    if not found:
        return _empty(row, 1)
    if found > width and delimiter != SPACES and first.text.rstrip(" ").endswith(delimiter):
        return _empty(first, width + 1)
    expected = f"{width} are expected" if row is first else f"line {first.number} has {width}"
    return InvalidInput(
        f"Line {row.number}, column {min(found, width) + 1}: the row has {found} cell{'s' * (found != 1)}, but "
        f"{expected}. Make the rows equally long, or start a line with # to skip it."
    )
