"""The type in which a matrix is stored, and bringing its values into that type."""

from typing import Any

import numpy as np

from polarlambda_core import InvalidInput
from polarlambda_core.arrays import as_exact_floats, require_finite, same_precision, working_dtype

WHAT = "The matrix"
DTYPES = ("float32", "float64", "complex64", "complex128")


def stored_dtype(given: np.dtype, wanted: Any) -> np.dtype:
    """Choose the stored type. `wanted` is the user's choice, or None. It never drops an imaginary part."""
    natural = working_dtype(given, WHAT)
    if wanted is None:
        return natural
    try:
        name = np.dtype(wanted).name
    except (TypeError, ValueError, SyntaxError):
        name = None
    if name not in DTYPES:
        raise InvalidInput(f"dtype is {wanted!r:.60}, but must be {', '.join(DTYPES)}, or None for the matrix's own.")
    return same_precision(np.dtype(name), is_complex="c" in (natural.kind, np.dtype(name).kind))


def as_stored(window: np.ndarray, dtype: np.dtype, origin: tuple[int, int]) -> np.ndarray:
    """Check the values, and convert them to that type. `origin` is where the window lies in the matrix."""
    if np.finfo(dtype).bits >= np.finfo(working_dtype(window.dtype, WHAT)).bits:
        return as_exact_floats(window, WHAT, origin).astype(dtype, copy=False)
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        rounded = window.astype(dtype)
    if not np.isfinite(rounded).all():
        require_finite(window, WHAT, origin)
        row, column = np.argwhere(~np.isfinite(rounded))[0].tolist()
        raise InvalidInput(
            f"{WHAT} has {window[row, column]} at row {origin[0] + row}, column {origin[1] + column}, which is too "
            f"large for {dtype}, whose limit is {np.finfo(dtype).max:.3g}. Scale it down, or store it as float64."
        )
    return rounded
