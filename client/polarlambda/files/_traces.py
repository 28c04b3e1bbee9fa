"""Reads recorded worker times: the column `seconds` of a table, or its only column."""

import os
import re

import numpy as np

from polarlambda.files._arrays import Loaded, read_self_describing
from polarlambda.files._cells import DELIMITERS, ONE_COLUMN, SPACES, Line, Lines, shown, sort_lines, split
from polarlambda.files._hdf5 import FileArray
from polarlambda.files._headings import has_row_names, heading_notes
from polarlambda.files._input import File, decode, opened
from polarlambda.files._market import is_market, parse_market
from polarlambda.files._numbers import check_decimal, marks_of
from polarlambda.files._tables import Table, emptied_notes, parse_table, read_rows
from polarlambda_core import InvalidInput

_OTHER_UNIT = re.compile(r"(?<![a-z])(ms|msecs?|millis\w*|[uµ]s|micros\w*|ns|nanos\w*|minutes|hours)(?![a-z])", re.I)
_COUNTER = re.compile(
    r"(?:(?:worker|task|job|node|block|attempt|run|row|rank|index|idx|id|number|num|no|nr|count|[ikn])s?[\W_]*){1,3}",
    re.I,
)
_TIME = re.compile(r"sec|time|laten|durat|delay|wait|elapsed|(?<![a-z])[st](?![a-z])", re.I)
_RULE = "A time is a number of seconds, zero or more, or inf for a lost task."
_LONGEST_PREAMBLE = 100


def read_trace(path: str | os.PathLike[str], *, decimal: str | None = None) -> np.ndarray:
    """Read the seconds of each task, with infinity for a lost one."""
    check_decimal(decimal)
    with opened(path) as file:
        return (read_binary_trace(file) or parse_trace(decode(file.read()), decimal)).array


def read_binary_trace(file: File) -> Loaded | None:
    binary = read_self_describing(file, usual="seconds")
    if isinstance(binary, FileArray):
        if binary.packing:
            raise InvalidInput(f"The times are packed, by {', '.join(binary.packing)}. Save them as plain seconds.")
        binary = binary[...]
    return None if binary is None else Loaded(_seconds(binary), [])


def parse_trace(text: str, decimal: str | None, header: bool | None = None) -> Loaded:
    if is_market(text):
        values, notes = parse_market(text, decimal)
        return Loaded(_seconds(values), notes)
    lines = sort_lines(text)
    if found := _find_header(lines):
        return _read_column(lines, *found, decimal)
    try:
        table = parse_table(lines, decimal, header=header, times=True)
    except InvalidInput as error:
        if not any(re.search(r"[^\W\d][^,;\t]*[,;\t]", line.text) for line in lines.content[:1]):
            raise
        raise InvalidInput(f"No column is named seconds, so the whole table was read. {error}") from None
    if table.headings and table.values.shape[1] > 1:
        raise _no_column(table.values.shape)
    # numpy.savetxt writes its header as a comment.
    named = [line for line in lines.comments if line.number + 1 == table.rows[0].number and len(line.text.split()) == 1]
    for heading in table.headings[-1:] or named:
        _require_seconds(heading, table)
    return Loaded(_seconds(table.values, table.rows), table.notes)


def _require_seconds(heading: Line, table: Table) -> None:
    place = f"Line {heading.number}, {shown(heading.text)},"
    if unit := _OTHER_UNIT.search(heading.text):
        raise InvalidInput(
            f"{place} suggests that the times are in {unit[0]}. Give them in seconds, under the heading seconds."
        )
    values = table.values.ravel()
    counts = len(values) > 2 and any(np.array_equal(values, np.arange(len(values)) + first) for first in (0, 1))
    if _COUNTER.fullmatch(heading.text.strip(" \t,;|\"'")) or (counts and not _TIME.search(heading.text)):
        raise InvalidInput(
            f"{place} heads the only column, which seems to number the workers and not to time them. "
            "Give the times in a column named seconds."
        )


def _find_header(lines: Lines) -> tuple[Line, str] | None:
    """Find the line that names the column `seconds`, and its delimiter. numpy.savetxt writes it as a comment."""
    top = lines.content[:_LONGEST_PREAMBLE]
    fallback = None
    for line in [*top, *lines.comments[:_LONGEST_PREAMBLE]]:
        if "seconds" not in line.text.lower() or any(_is_data(row) for row in top if row.number < line.number):
            continue
        below = next((row for row in top if row.number > line.number), None)
        for delimiter in [lines.delimiter] if lines.delimiter else [*DELIMITERS, ONE_COLUMN]:
            names = _names(line, delimiter)
            if "seconds" not in names or (delimiter not in line.text.strip(" ") + ONE_COLUMN and not lines.delimiter):
                continue
            cells = split(below.text, delimiter)[has_row_names(line, [below], delimiter) :] if below else []
            if len(cells) == len(names) and marks_of(cells[names.index("seconds")]):
                return line, delimiter
            # A title may mention seconds too, so a line that the next does not bear out is a last resort.
            if delimiter != SPACES and line in top:
                fallback = line, delimiter
    return fallback


def _is_data(line: Line) -> bool:
    return all(marks_of(cell) for cell in re.findall(r'[^\s,;|"]+', line.text))


def _names(line: Line, delimiter: str) -> list[str]:
    return [name.lower() for name in split(line.text, delimiter)]


def _read_column(lines: Lines, header: Line, delimiter: str, decimal: str | None) -> Loaded:
    names = _names(header, delimiter)
    if names.count("seconds") > 1:
        raise InvalidInput(f"Line {header.number} names {names.count('seconds')} columns seconds. Rename all but one.")
    rows = [line for line in lines.content if line.number > header.number]
    if not rows:
        raise InvalidInput(f"No times follow the heading on line {header.number}. Give one line for each worker.")
    names = [""] * has_row_names(header, rows, delimiter) + names
    column = names.index("seconds")
    values, notes = read_rows(
        rows, delimiter, decimal, width=len(names), columns=slice(column, column + 1), infinite=True
    )
    skipped = heading_notes([line for line in lines.content if line.number <= header.number])
    return Loaded(_seconds(values, rows, column), skipped + notes + emptied_notes(lines, rows))


def _seconds(values: np.ndarray, rows: list[Line] | None = None, first_column: int = 0) -> np.ndarray:
    if not isinstance(values, np.ndarray):
        raise InvalidInput("This is a sparse matrix. Give the times as one dense column.")
    if values.ndim not in (1, 2) or values.size != max(values.shape):
        raise _no_column(values.shape)
    for index in np.argwhere(~(values.real >= 0) | (values.imag != 0))[:1]:
        place = f"Line {rows[index[0]].number}, column {first_column + index[1] + 1}" if rows else f"Entry {max(index)}"
        raise InvalidInput(f"{place} holds {values[tuple(index)]:g}. {_RULE}")
    return np.array(values.real, dtype=float).ravel()


def _no_column(shape: tuple[int, ...]) -> InvalidInput:
    return InvalidInput(
        f"The table has the shape {shape} and no column named seconds. Put that name above the column of times, "
        "or keep only that column."
    )
