"""Converts cells to numbers: it finds the decimal mark, and decides what counts as a number.

`float` alone will not do. It takes `1_000`, rounds long integers and turns `1e999` into infinity, all in silence.
"""

import math
import re
from collections.abc import Iterable

from polarlambda.files._cells import shown
from polarlambda_core import InvalidInput

SAY_WHICH = "Say which mark is the decimal one with the command's --decimal comma or --decimal point"
_GAPS = " \u00a0\u202f\u2009'’"
_MINUS = str.maketrans("\u2212\u2013", "--")
_OTHER = {".": ",", ",": "."}
_NAMES = {".": "point", ",": "comma"}


def _unsigned(mark: str) -> str:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:(?:[{_OTHER[mark]}][0-9]{{3}})+|(?:[{_GAPS}][0-9]{{3}})+))"
    return rf"(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eEdD][-+]?[0-9]+)?"


_REAL = {mark: re.compile(rf"[-+]?{_unsigned(mark)}") for mark in _OTHER}
_COMPLEX = {
    mark: re.compile(
        rf"([-+]?{_unsigned(mark)}) *(?:\+(?=-))?([-+]) *({_unsigned(mark)})[ij]|([-+]?{_unsigned(mark)})j"
    )
    for mark in _OTHER
}
_INFINITE = re.compile(r"[-+]?(?:inf|infinity|∞)", re.IGNORECASE)
_PLAIN = {mark: re.compile(rf"[-+0-9eE{mark}]*") for mark in _OTHER}
_TO_PYTHON = {mark: str.maketrans(f"{mark}dD", ".ee", _OTHER[mark] + _GAPS) for mark in _OTHER}
_TRUTH = {"true": 1.0, "false": 0.0}
_EXACT_BELOW = 2.0**53


def check_decimal(decimal: str | None) -> None:
    if decimal not in (None, ".", ","):
        raise InvalidInput(f"decimal is {decimal!r}. Give '.' or ',', or None to take it from the file.")


def marks_of(cell: str) -> str:
    """Return the decimal marks under which the cell is a number: none, one or both."""
    cell = _bare(cell)
    if _INFINITE.fullmatch(cell) or cell.lower() in _TRUTH:
        return ".,"
    return "".join(mark for mark in ".," if _REAL[mark].fullmatch(cell) or _COMPLEX[mark].fullmatch(cell))


def _bare(cell: str) -> str:
    # Only a complex number sheds its brackets: to an accountant, (5) is -5.
    return (cell[1:-1] if cell.startswith("(") and cell.endswith("j)") else cell).translate(_MINUS)


def find_decimal(cells: Iterable[tuple[int, int, str]], delimiter: str) -> str:
    """Return the decimal mark of the first `(line, column, cell)` that can be read in one way only."""
    # Semicolons are the custom where the comma is the decimal mark, and the point groups thousands.
    customary = "," if delimiter == ";" else "."
    doubtful, agreeing = None, 0
    for line, column, cell in cells:
        if "," not in cell and "." not in cell:
            continue
        marks = marks_of(cell)
        if len(marks) == 1:
            return marks
        if marks and customary not in cell:
            doubtful = doubtful or (line, column, cell)
        elif marks and (agreeing := agreeing + 1) > 10_000:
            break
    if doubtful and not agreeing:
        raise _two_readings(*doubtful)
    return customary


def _two_readings(line: int, column: int, cell: str) -> InvalidInput:
    readings = f"{cell.replace(',', '.')} or {cell.replace(',', '').replace('.', '')}"
    return InvalidInput(f"Line {line}, column {column} holds {shown(cell)}, which may mean {readings}. {SAY_WHICH}.")


class NumberReader:
    """Reads the cells of one table, which must all use the same decimal mark."""

    def __init__(self, decimal: str, *, stated: bool, infinite: bool = False, truths: bool = False) -> None:
        self._mark, self._infinite = decimal, infinite
        self._truth_columns: set[int] | None = None if truths else set()
        """Where the first row has True or False. Among numbers, such a word is a slip or a heading."""
        self._grouping_is_certain = stated
        self._grouped: tuple[int, int, str] | None = None

    def row(self, cells: list[str], line: int, first_column: int = 1) -> list[float] | list[float | complex]:
        if self._truth_columns is None:
            self._truth_columns = {column for column, cell in enumerate(cells, first_column) if cell.lower() in _TRUTH}
        if not self._truth_columns and _PLAIN[self._mark].fullmatch("".join(cells)):
            try:
                values = list(map(float, cells if self._mark == "." else [cell.replace(",", ".") for cell in cells]))
                if max(map(abs, values)) < _EXACT_BELOW:
                    return values
            except ValueError:
                pass  # The careful way finds the column.
        return [self._cell(cell, line, column) for column, cell in enumerate(cells, first_column)]

    def finish(self) -> list[str]:
        """Return notes on what was read. A lone 1,234 among decimal points is refused, since it may be a typo."""
        if self._grouped is None:
            return []
        line, column, cell = self._grouped
        if not self._grouping_is_certain and _OTHER[self._mark] in cell:
            raise _two_readings(line, column, cell)
        return [f"Read {shown(cell)} on line {line}, and any like it, as one number with its thousands set apart."]

    def _cell(self, cell: str, line: int, column: int) -> float | complex:
        place, text = f"Line {line}, column {column}", _bare(cell)
        if cell and self._truth_columns and column in self._truth_columns:
            if cell.lower() in _TRUTH:
                return _TRUTH[cell.lower()]
            raise InvalidInput(
                f"{place} holds {shown(cell)}, but the column begins with True or False. Use those two throughout, "
                "or numbers. If the first row is a heading, start it with #."
            )
        if _REAL[self._mark].fullmatch(text):
            return self._real(text, line, column)
        if parts := _COMPLEX[self._mark].fullmatch(text):
            real, imaginary = ("0", parts[4]) if parts[4] else (parts[1], parts[2] + parts[3])
            return complex(self._real(real, line, column), self._real(imaginary, line, column))
        if not cell:
            raise InvalidInput(f"{place} is empty. Every cell needs a number: fill it in, or remove the row.")
        if _INFINITE.fullmatch(text):
            if self._infinite:
                return -math.inf if text[0] == "-" else math.inf
            raise InvalidInput(f"{place} holds {shown(cell)}. Every number must be finite: replace it.")
        if marks_of(cell) and cell.lower() not in _TRUTH:
            raise InvalidInput(
                f"{place} holds {shown(cell)}, but the table's decimal mark is the {_NAMES[self._mark]}. "
                "Use one mark throughout."
            )
        raise InvalidInput(
            f"{place} holds {shown(cell)}, which is not a number. Correct it, or start the line with # to skip it."
        )

    def _real(self, text: str, line: int, column: int) -> float:
        plain = text.translate(_TO_PYTHON[self._mark])
        if len(plain) < len(text):
            self._grouped = self._grouped or (line, column, text)
            self._grouping_is_certain |= _OTHER[self._mark] in text and len(marks_of(text)) == 1
        value = float(plain)
        digits = plain.lstrip("+-0")
        if math.isinf(value):
            raise InvalidInput(
                f"Line {line}, column {column} holds {shown(text)}, which is beyond float64's 1.8e308. Rescale it."
            )
        if digits.isdigit() and int(digits) != abs(value):
            raise InvalidInput(
                f"Line {line}, column {column} holds {shown(text)}, a whole number that float64 would round to "
                f"{value:.0f}. Add {self._mark}0 to it to accept that, or rescale it."
            )
        return value
