"""Finds what separates a table's columns, and whether `1,5` is one number or two."""

import re
from collections import defaultdict

from polarlambda.files._cells import DELIMITERS, ONE_COLUMN, SPACES, Line, shown, split
from polarlambda.files._numbers import SAY_WHICH, marks_of
from polarlambda_core import InvalidInput

_SAMPLE = 200
_SPACED = re.compile("[0-9] [0-9]")
_SCIENTIFIC = re.compile(r"[-+\u2212]?[0-9],[0-9]{2,}[eE][-+]?[0-9]+")
_PAIR = re.compile(r"([-+\u2212]?[0-9]+),([0-9]+)")


def find_delimiter(lines: list[Line], decimal: str | None) -> str:
    """Find the delimiter that makes numbers of the most lines, so that no title and no single typo decides."""
    sample = lines[: _SAMPLE // 2] + lines[_SAMPLE // 2 :][-_SAMPLE // 2 :]
    votes: defaultdict[str, float] = defaultdict(float)
    for line in sample:
        delimiter, share = _vote(line.text[:2000], decimal)
        votes[delimiter] += share
    best = max(DELIMITERS, key=votes.__getitem__)
    if votes[best] and votes[best] >= votes[ONE_COLUMN]:
        return best
    # Even one 1,5 among whole numbers needs a second look.
    return "," if votes[","] >= 1 else ONE_COLUMN


def _vote(text: str, decimal: str | None) -> tuple[str, float]:
    """Return the line's likeliest delimiter, and the share of its cells that are then numbers."""
    if decimal == "," and "," in marks_of(text.strip()):
        return ONE_COLUMN, 1
    best, best_share = ONE_COLUMN, 0.0
    for delimiter in DELIMITERS:
        cells = split(text, delimiter)
        filled = [cell for cell in cells if cell]
        if filled and (len(cells) > 1 or (delimiter in ";|" and delimiter in text)):
            # "1, 2" is separated by its comma, and "1,5 200,5" by its space.
            spaced = delimiter == "," and '"' not in text
            whole = [cell for cell in filled if not (cell.endswith(",") or (spaced and _SPACED.search(cell)))]
            share = sum(bool(marks_of(cell)) for cell in whole) / len(filled)
            if share > best_share and (share >= 0.5 or delimiter != SPACES):
                best, best_share = delimiter, share
    if not best_share and marks_of("".join(split(text, ONE_COLUMN))):
        return "," if text.rstrip().endswith(",") else ONE_COLUMN, 1
    return best, best_share


def settle_one_column(rows: list[Line], delimiter: str, *, one_name: bool) -> tuple[str, list[str]]:
    """Decide whether rows such as `1,5` are one column or several. Return the delimiter to use, and any notes.

    `one_name` tells that a single word stands right above them, as a column's name would.
    """
    if delimiter not in (",", SPACES) or not all(marks_of(row.text.strip()) for row in rows):
        return delimiter, []
    divided = [row for row in rows if len(split(row.text, delimiter)) > 1]
    if not divided:
        return delimiter, []
    pairs = [pair.groups() for row in divided if (pair := _PAIR.fullmatch(row.text.strip()))]
    if (pairs and _surely_fractions(pairs)) or all(_SCIENTIFIC.fullmatch(row.text.strip()) for row in divided):
        return ONE_COLUMN, ["Read as one column with decimal commas. If there are two columns, pass --decimal point."]

    padded = next((row for row in divided if re.search(r"[, ]0[0-9]", row.text.strip())), None)
    whole = next((row for row in rows if len(split(row.text, delimiter)) == 1), None)
    example = padded or divided[0]
    if delimiter == ",":
        fix = f"{SAY_WHICH}, and remove any thousands separators."
    else:
        fix = "Remove the spaces if they set thousands apart, or else separate the columns with semicolons."
    if whole is not None:
        raise InvalidInput(
            f"Line {whole.number} has no column 2, so either it is too short or {shown(example.text)} on line "
            f"{example.number} is one number. Complete the row if it is short. {fix}"
        )
    if padded or (len(pairs) == len(rows) > 1 and (one_name or _like_fractions(pairs))):
        raise InvalidInput(
            f"Line {example.number}, column 1: {shown(example.text)} may be one number or several, and so may every "
            f"other line. {fix}"
        )
    otherwise = "pass --decimal comma" if "," in marks_of(example.text.strip()) else "remove its thousands separators"
    columns = len(split(example.text, delimiter))
    return delimiter, [f"Read {shown(example.text)} as {columns} columns. If it is one number, {otherwise}."]


def _surely_fractions(pairs: list[tuple[str, ...]]) -> bool:
    """Tell whether the pairs include what whole numbers never do: -0,5, or both 1,05 and 1,5."""
    padded = [len(right) for _, right in pairs if len(right) > 1 and right[0] == "0"]
    return any(left in ("-0", "\u22120") and right.strip("0") for left, right in pairs) or (
        bool(padded) and min(len(right) for _, right in pairs) < max(padded)
    )


def _like_fractions(pairs: list[tuple[str, ...]]) -> bool:
    """Tell whether the two sides differ as a whole part and a fraction do. Two columns tend to look alike."""
    lefts, rights = zip(*pairs, strict=True)
    longer = max(map(len, rights)) - max(len(left.lstrip("+-\u2212")) for left in lefts)
    return (
        longer >= 2
        or ((longer == 1 or max(map(len, lefts + rights)) > 2) and not any(right.endswith("0") for right in rights))
        or sum(left[0] in "-\u2212" for left in lefts) >= 3
        or (longer == 1 and set(lefts) == {"0"})
        or set(rights) <= {"5", "25", "50", "75"}
    )
