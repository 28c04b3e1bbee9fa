"""The arithmetic of the operations."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from polarlambda_core import InvalidInput
from polarlambda_core.arrays import in_double, same_precision

_CHUNK_VALUES = 1 << 20
# A product with a vector is bound by memory, so its converted rows should still be in the cache.
_CACHED_VALUES = 1 << 18
# Longer rows are multiplied in ranges of columns, or else the operand would be read again for every few rows.
_LONG_ROW, _LONG_ROWS_AT_ONCE = 1 << 15, 256


def apply_to_rows(function: Callable[..., Any], rows: np.ndarray, parameters: Mapping[str, Any]) -> np.ndarray:
    """Return `function(rows)`, computed in double precision and rounded once to the precision of `rows`.

    Decoding amplifies a result's error, and long single-precision sums would leave no room for that.
    Working in chunks bounds the temporary arrays.
    """
    if function is take_columns:
        return take_columns(rows, **parameters)
    if function is matmul and rows.shape[1] >= _LONG_ROW:
        return _multiply_long_rows(rows, parameters["operand"])
    if function is matmul:
        parameters = {"operand": in_double(parameters["operand"])}
    step = _rows_at_once(function, rows, parameters)
    # An operation of the user's may work in place, and must not reach rows that are kept for the next job.
    needs_copy = not rows.flags.writeable and function not in (matmul, fft, convolve)
    result = None
    for start in range(0, len(rows), step):
        chunk = in_double(rows[start : start + step])
        chunk = chunk.copy() if needs_copy and not chunk.flags.writeable else chunk
        part = np.asarray(function(chunk, **parameters))
        if part.shape[:1] != chunk.shape[:1] or part.dtype.kind not in "biufc":
            raise InvalidInput(
                f"Given rows of shape {chunk.shape}, the operation returned {part.dtype} of shape {part.shape}. "
                f"It must return numbers with a first axis of length {len(chunk)}."
            )
        if result is None:
            dtype = same_precision(rows.dtype, is_complex=part.dtype.kind == "c")
            result = np.empty((len(rows), *part.shape[1:]), dtype)
        np.copyto(result[start : start + step], part, casting="same_kind")
    assert result is not None
    return result


def _rows_at_once(function: Callable[..., Any], rows: np.ndarray, parameters: Mapping[str, Any]) -> int:
    if function is matmul and (operand := parameters["operand"]).ndim == 1:
        is_converted = np.result_type(rows, operand) != rows.dtype
        return max(1, _CACHED_VALUES // rows.shape[1]) if is_converted else _CHUNK_VALUES
    # A long kernel or a wide operand makes the output wider than the rows.
    widths = [value.shape[-1] for value in parameters.values() if np.ndim(value)]
    return max(1, _CHUNK_VALUES // max([rows.shape[1], *widths]))


def _multiply_long_rows(rows: np.ndarray, operand: np.ndarray) -> np.ndarray:
    double = np.result_type(rows, operand, np.float64)
    if rows.dtype == operand.dtype == double:
        return rows @ operand
    sums = np.zeros((len(rows), *operand.shape[1:]), double)
    width = max(256, _CACHED_VALUES // max([min(len(rows), _LONG_ROWS_AT_ONCE), *operand.shape[1:]]))
    for left in range(0, len(operand), width):
        part = in_double(operand[left : left + width])
        for top in range(0, len(rows), _LONG_ROWS_AT_ONCE):
            some = slice(top, top + _LONG_ROWS_AT_ONCE)
            sums[some] += in_double(rows[some, left : left + width]) @ part
    return sums.astype(same_precision(rows.dtype, is_complex=double.kind == "c"), copy=False)


def take_columns(rows: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """Return `rows[:, indices]`, with zeros for a negative index, which stands for a column of another panel."""
    taken = rows.take(np.maximum(indices, 0), axis=1)
    taken[:, indices < 0] = 0
    return taken


def matmul(rows: np.ndarray, operand: np.ndarray) -> np.ndarray:
    return rows @ operand


def fft(rows: np.ndarray) -> np.ndarray:
    return np.fft.fft(rows, axis=-1)


def convolve(rows: np.ndarray, kernel: np.ndarray, mode: str) -> np.ndarray:
    short, long = sorted((rows.shape[1], len(kernel)))
    full = short + long - 1
    padded = 1 << (full - 1).bit_length()
    kernel = in_double(kernel)
    if np.iscomplexobj(rows) or np.iscomplexobj(kernel):
        product: np.ndarray = np.fft.ifft(np.fft.fft(rows, padded) * np.fft.fft(kernel, padded))
    else:
        product = np.fft.irfft(np.fft.rfft(rows, padded) * np.fft.rfft(kernel, padded), padded)
    start, length = {"full": (0, full), "same": ((short - 1) // 2, long), "valid": (short - 1, long - short + 1)}[mode]
    return product[:, start : start + length]
