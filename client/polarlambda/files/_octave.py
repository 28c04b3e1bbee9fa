"""Reads Octave's text format, which its `save` writes by default even under the name .mat."""

import contextlib
import math
import re
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from polarlambda.files._input import chosen_name, split_lines
from polarlambda_core import InvalidInput

_VARIABLE = re.compile(r"^[ \t]*[#%] name: *(\S+)\s*[#%] type: *(?:global )?(.*\S)", re.MULTILINE)
_KEYWORD = re.compile(r"^[ \t]*[#%] *(\w+): *(\S+)", re.MULTILINE)
_COMMENT = re.compile(r"[#%].*")
_NUMERIC = re.compile(r"bool|(\w+_)?range|(?!null).*(scalar|matrix)")


class _Variable(NamedTuple):
    kind: str
    keywords: dict[str, str]
    words: list[str]


def is_octave(start: bytes) -> bool:
    """Tell from a file's first bytes whether it is in Octave's text format, which may be gzipped."""
    with contextlib.suppress(zlib.error):
        start = zlib.decompressobj(wbits=31).decompress(start, 1 << 16)
    # A table's comments may give a name and a type too.
    has_mark = re.search(rb"Created by Octave|[#%] (rows|ndims): *\d", start := start.replace(b"\0", b""))
    return bool(has_mark and re.search(rb"[#%] name: *\S+\s*[#%] type: ", start))


def parse_octave(text: str, name: str | None, usual: str | None) -> Any:
    """Return a numeric variable, dense or sparse. A field of a struct has a name such as `Problem.A`."""
    parts = _VARIABLE.split("\n".join(split_lines(text)))
    entries = zip(parts[1::3], parts[2::3], parts[3::3], strict=True)
    try:
        variables = {path: variable for entry in entries for path, variable in _numeric_variables(*entry, entries)}
        return _array(variables[chosen_name(list(variables), name, usual)])
    except InvalidInput:
        raise
    except (ValueError, LookupError, ArithmeticError) as error:
        raise InvalidInput(f"The Octave file is cut short or damaged ({error!s:.80}). Copy or save it again.") from None


def _numeric_variables(
    name: str, kind: str, body: str, following: Iterator[tuple[str, str, str]]
) -> Iterator[tuple[str, _Variable]]:
    """Yield the numeric variables within one entry. A container takes its members from the `following` entries."""
    variable = _Variable(kind, dict(_KEYWORD.findall(body)), _COMMENT.sub("", body).split())
    if _NUMERIC.fullmatch(kind):
        if 0 not in _shape(variable):
            yield name, variable
    elif "string" not in kind:
        for _ in range(math.prod(_shape(variable)) if kind == "cell" else int(variable.keywords.get("length", 0))):
            if (member := next(following, None)) is None:
                raise ValueError(f"members of {name} are missing")
            found = [(f"{name}.{path}", each) for path, each in _numeric_variables(*member, following)]
            yield from found if kind.endswith("struct") else ()


def _shape(variable: _Variable) -> tuple[int, ...]:
    if "ndims" in variable.keywords:
        return tuple(map(int, variable.words[: int(variable.keywords["ndims"])]))
    return tuple(int(variable.keywords.get(axis, variable.keywords.get("size", 1))) for axis in ("rows", "columns"))


def _array(variable: _Variable) -> Any:
    from scipy.sparse import coo_array

    (kind, keywords, words), shape = variable, _shape(variable)
    if kind.endswith("range"):
        base, limit, step = _numbers(words, "", 3)
        # With a step of 0, the second number is the length. Octave allows for rounding at the limit.
        count = math.floor((limit - base) / step * (1 + 3 * np.finfo(float).eps)) + 1 if step else int(limit)
        return (base + step * np.arange(count))[None]
    if kind.startswith("sparse"):
        count = int(keywords["nnz"])
        rows, columns = (_numbers(words[axis::3], "int64", count) - 1 for axis in (0, 1))
        return coo_array((_numbers(words[2::3], kind, count), (rows, columns)), shape)
    if "permutation" in kind:
        matrix = np.eye(shape[0])[_numbers(words, "int64", shape[0]) - 1]
        return matrix.T if keywords["orient"] == "c" else matrix
    if "diagonal" in kind:
        return coo_array((_numbers(words, kind, min(shape)), np.diag_indices(min(shape))), shape).toarray()
    if "ndims" in keywords:
        return _numbers(words[len(shape) :], kind, math.prod(shape)).reshape(shape, order="F")
    return _numbers(words, kind, math.prod(shape)).reshape(shape)


def _numbers(words: list[str], kind: str, count: int) -> np.ndarray:
    """Convert exactly `count` words to the type that `kind` names. A complex number is written `(1,2)`."""
    if len(words) != count:
        raise ValueError(f"{count:,} numbers are promised, but {len(words):,} follow")
    if integer := re.match(r"u?int(8|16|32|64)", kind):
        return np.array(list(map(int, words)), integer[0])
    if "complex" in kind:
        pairs = _numbers(re.findall(r"[^ (,)]+", " ".join(words)), kind.replace("complex", ""), 2 * count)
        return pairs.view(np.result_type(pairs, np.complex64))
    return np.array([math.nan if word == "NA" else float(word) for word in words], "f4" if "float" in kind else "f8")
