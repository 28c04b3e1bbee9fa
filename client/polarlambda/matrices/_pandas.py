"""Supports `table @ A`. pandas never leaves `@` to the right operand, but asks NumPy for its values."""

from types import FrameType
from typing import Any

import numpy as np

from polarlambda.planning import format_bytes
from polarlambda_core import InvalidInput

MOST_BYTES = 128 << 20


def as_seen_by(caller: FrameType, matrix: Any) -> np.ndarray:
    """Fetch the values if pandas' `dot` asks. Other callers get an opaque object, as from any SciPy operator."""
    if caller.f_code.co_name != "dot" or not str(caller.f_globals.get("__name__")).startswith("pandas."):
        opaque = np.empty((), object)
        opaque[()] = matrix
        return opaque
    rows, columns = matrix.shape
    if (size := rows * columns * matrix.dtype.itemsize) > MOST_BYTES:
        raise InvalidInput(
            f"pandas multiplies by itself, so it would fetch the whole matrix of {format_bytes(size)}, and the limit "
            f"is {format_bytes(MOST_BYTES)}. Write table.to_numpy() @ A, which runs on the workers."
        )
    if rows < columns:
        return np.eye(rows, dtype=bool) @ matrix
    return matrix @ np.eye(columns, dtype=bool)
