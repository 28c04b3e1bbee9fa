"""Tells titles, column names and row numbers from data."""

import re

from polarlambda.files._cells import SHEET_ERROR, SPACES, Line, shown, split
from polarlambda.files._numbers import marks_of
from polarlambda_core import InvalidInput

_MISSING = re.compile(rf"[-+]?nan|n/?a|n\.a\.|null|none|missing|<na>|[-–—?.]+|{SHEET_ERROR}", re.IGNORECASE)
_WORDED_NUMBER = re.compile(
    r"[-+]?[0-9][0-9.,]* ?(?!st|nd|rd|th)[a-z]{2,3}|([a-z.]+ )?[-+]?[0-9]+[.,][0-9]+ ?[a-z]*", re.IGNORECASE
)
_R_NAME = re.compile(r"[VX][0-9]+|x")
_MARKED = re.compile("[.,eE]")
_YEARS = range(1800, 2200)
_SHORT_NAME = re.compile(r"(?![OoIl])[^\W\d][_. ]?[0-9]+")


def count_headings(lines: list[Line], delimiter: str) -> int:
    """Count the lines before the data. A first row with a typo in it is data, to be refused as such."""
    first = next((i for i, line in enumerate(lines) if _all_numbers(split(line.text, delimiter))), len(lines) - 1)
    width = len([cell for cell in split(lines[first].text, delimiter) if cell])
    for index, line in enumerate(lines[:first]):
        cells = [cell for cell in split(line.text, delimiter) if cell]
        numbers = sum(bool(marks_of(cell)) for cell in cells)
        words = sum(not (marks_of(cell) or _nearly_a_number(cell)) for cell in cells)
        if len(cells) != width:
            is_data = numbers > 0 and len(cells) > 2 * words
        elif delimiter == SPACES or not numbers:
            is_data = len(cells) >= 2 * words
        else:
            is_data = True
        if is_data:
            return index
    return first


def _all_numbers(cells: list[str]) -> bool:
    return bool(cells) and all(marks_of(cell) for cell in cells if cell)


def _nearly_a_number(cell: str) -> bool:
    """Tell whether a cell was meant as a value, such as 1.2.3, 1O, $5, 12 kg, about 1.5 or n/a, but not x1."""
    if _MISSING.fullmatch(cell) or _WORDED_NUMBER.fullmatch(cell):
        return True
    letters = sum(character.isalpha() for character in re.sub(r"(?<=[0-9])[eE](?=[-+]?[0-9])", "", cell))
    return letters <= 1 and any(character.isdigit() for character in cell) and not _SHORT_NAME.fullmatch(cell)


def is_numbered_header(rows: list[Line], delimiter: str) -> bool:
    """Tell whether the table starts as pandas writes one without column or row names: `,0,1`, then `0,...`."""
    names = split(rows[0].text, delimiter)
    return len(rows) > 1 and names[:1] == [""] and bool(_labels(names[1:])) and _counts_rows(rows[1:], delimiter, 0)


def names_columns(heading: Line, row: Line, delimiter: str) -> bool:
    """Tell whether a line above the data has a name for each column, unlike a title."""
    names, width = len(split(heading.text, delimiter)), len(split(row.text, delimiter))
    return names == width or has_row_names(heading, [row], delimiter)


def check_first_row(rows: list[Line], delimiter: str, *, may_refuse: bool) -> list[str]:
    """Refuse, or return notes on, a first row of whole numbers that may be column names from pandas."""
    if len(rows) < 2 or not (labels := _labels(split(rows[0].text, delimiter))):
        return []
    marked = [[bool(_MARKED.search(cell)) for cell in split(row.text, delimiter)] for row in rows[1:50]]
    columns = list(zip(*marked, strict=False))
    if may_refuse and len(labels) > 1 and labels == list(range(len(labels))) and all(map(all, marked)):
        raise InvalidInput(
            f"Line {rows[0].number}, column 1: {shown(rows[0].text)} may be data or the numbers of the columns, as "
            "pandas writes them. Start the line with # to skip it, or write its 0 with a decimal mark to keep it. "
            "The command also takes --header yes or --header no."
        )
    rises = len(labels) > 1 and labels == sorted(labels)
    are_years = labels[0] in _YEARS and labels[-1] in _YEARS
    if any(map(all, columns)) or labels == [0] or (rises and (labels[0] == 0 or are_years or any(map(any, columns)))):
        return [
            f"Read line {rows[0].number}, {shown(rows[0].text)}, as data. If it is a heading, start it with #. "
            "The command also takes --header yes or --header no."
        ]
    return []


def _labels(cells: list[str]) -> list[int]:
    """Return the cells as numbers if they could name columns: whole, unsigned and all different."""
    if all(re.fullmatch("[0-9]{1,18}", cell) for cell in cells) and len(set(cells)) == len(cells):
        return list(map(int, cells))
    return []


def has_row_names(header: Line, rows: list[Line], delimiter: str) -> bool:
    """Tell whether every row starts with a name that has no heading, as from R's `write.table`."""
    names, first = split(header.text, delimiter), split(rows[0].text, delimiter)
    if len(first) != len(names) + 1 or not all(names) or not first[0] or header.number + 1 != rows[0].number:
        return False
    if all(row.text.startswith('"') and not row.text.rstrip().endswith('"') for row in rows):
        # A spreadsheet quotes a number that holds the delimiter.
        return header.text.startswith('"') and (first[0].isdigit() or not marks_of(first[0]))
    # Without R's quotes, the header may be a title that happens to have that many words.
    if all(map(_R_NAME.fullmatch, names)):
        return _counts_rows(rows, delimiter, 1) or not any(_starts_with_number(row, delimiter) for row in rows)
    if len(rows) < 2 or len(names) < 2 or ", " in header.text:
        return False
    is_counted = (len(rows) > 2 or delimiter != SPACES) and _counts_rows(rows, delimiter, 1)
    return is_counted or not any(_starts_with_number(row, delimiter) for row in rows)


def _starts_with_number(row: Line, delimiter: str) -> bool:
    return any(marks_of(cell) or _nearly_a_number(cell) for cell in split(row.text, delimiter)[:1])


def find_row_numbers(header: Line, rows: list[Line], delimiter: str) -> tuple[bool, list[str]]:
    """Return whether the first column only numbers the rows, as pandas and R add it, and any notes."""
    names, first = split(header.text, delimiter), split(rows[0].text, delimiter)
    if len(first) < 2 or not first[0]:
        return False, []
    if has_row_names(header, rows, delimiter):
        return True, [
            f"Skipped column 1 as row names, since line {header.number} has no name for it. "
            "If it is data, start that line with #."
        ]
    counts = _counts_rows(rows, delimiter, 0) or _counts_rows(rows, delimiter, 1)
    if len(names) == len(first) and names[0] in ("", "Unnamed: 0") and all(names[1:]):
        if not counts:
            raise InvalidInput(
                f"Line {header.number}, column 1 has no name, so the column may hold row labels or data. "
                "Remove the column (index=False in pandas), or give it a name to keep it."
            )
        return True, ["Skipped column 1, which has no name and numbers the rows."]
    is_one_short = len(names) == len(first) - 1 > 1 and delimiter != SPACES
    if (counts and len(rows) > 2) or is_one_short:
        return False, ["Read column 1 as data. If it only numbers the rows, remove it."]
    return False, []


def _counts_rows(rows: list[Line], delimiter: str, start: int) -> bool:
    return all(split(row.text, delimiter)[:1] == [str(index)] for index, row in enumerate(rows, start))


def heading_notes(headings: list[Line]) -> list[str]:
    if len(headings) > 3:
        return [f"Skipped lines {headings[0].number} to {headings[-1].number} as headings."]
    return [f"Skipped line {line.number} as a heading: {shown(line.text)}." for line in headings]
