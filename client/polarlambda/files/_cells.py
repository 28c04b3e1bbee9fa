"""Splits text into lines and cells."""

import re
from typing import NamedTuple

from polarlambda.files._input import split_lines

SPACES = " "
"""As a delimiter: any run of spaces and tabs."""
ONE_COLUMN = "\n"
"""As a delimiter: it is in no line."""
DELIMITERS = (";", "|", "\t", ",", SPACES)

# A spreadsheet's #N/A stands for a value, so it starts no comment.
SHEET_ERROR = r"#(?:N/A|NV\b|[A-ZÄÖÜ/0¡]+[!?]|#{2,}(?=[,;\t]+[-\d]))"
_COMMENT_LINE = re.compile(rf'[\s,;]*"?(?!{SHEET_ERROR})#')
_COMMENT_TAIL = re.compile(rf'(?<=[^\s,;]) *[ \t](?!{SHEET_ERROR})#[^"]*$')
_BLANK = re.compile(r'[\s,;|]*|\s*""(?:[ \t,;|]+"")+\s*')
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)


class Line(NamedTuple):
    number: int
    text: str


class Lines(NamedTuple):
    content: list[Line]
    comments: list[Line]
    emptied: list[int]
    """Lines that hold delimiters and nothing else."""
    delimiter: str | None
    """As declared by Excel's `sep=;` line."""


def sort_lines(text: str) -> Lines:
    content: list[Line] = []
    comments, emptied, delimiter = [], [], None
    for number, line in enumerate(split_lines(text), 1):
        if not content and (declared := _DECLARATION.fullmatch(line)):
            delimiter = declared[1]
        elif _BLANK.fullmatch(line):
            if line.strip():
                emptied.append(number)
        elif "#" not in line:
            content.append(Line(number, line))
        elif comment := _COMMENT_LINE.match(line):
            comments.append(Line(number, line[comment.end() :]))
        else:
            content.append(Line(number, _COMMENT_TAIL.sub("", line)))
    return Lines(content, comments, emptied, delimiter)


def split(text: str, delimiter: str) -> list[str]:
    """Split a line into cells without their quotes and padding. Empty cells at its end are left out."""
    if delimiter == SPACES:
        cells = re.findall(r'"[^"]*"(?!\S)|[^ \t]+', text)
    elif '"' in text:
        mark = re.escape(delimiter)
        cells = re.findall(rf'( *"(?:[^"]|"")*" *|[^{mark}]*){mark}', text + delimiter)
    else:
        cells = text.split(delimiter)
    cells = [cell.strip() for cell in cells]
    if '"' in text or "'" in text:
        cells = [_unquoted(cell) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _unquoted(cell: str) -> str:
    return cell[1:-1].strip() if len(cell) > 1 and cell[0] == cell[-1] and cell[0] in "\"'" else cell


def shown(text: str) -> str:
    """Quote and shorten text for a message."""
    text = text.strip()
    return repr(text if len(text) <= 40 else text[:37] + "...")
