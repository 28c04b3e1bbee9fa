"""Decides which arrays are accepted, and in which type they are computed."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from polarlambda_core import InvalidInput


def working_dtype(dtype: DTypeLike, what: str) -> np.dtype:
    """Return the type to compute in. Single precision stays single, and integers and booleans become float64."""
    try:
        given = np.dtype(dtype)
    except TypeError:
        raise InvalidInput(f"{what} has the type {dtype!r}, which NumPy does not know. Use float64.") from None
    if given.kind in "biu":
        return np.dtype(np.float64)
    if given.kind == "f" and given.itemsize <= 8:
        return np.dtype(f"f{max(given.itemsize, 4)}")
    if given.kind == "c" and given.itemsize <= 16:
        return np.dtype(f"c{given.itemsize}")
    raise InvalidInput(
        f"{what} has the type {given}, but only booleans, integers, and real or complex numbers up to double "
        "precision work. Convert it with .astype(float)."
    )


def in_double(array: np.ndarray) -> np.ndarray:
    return array.astype(np.complex128 if array.dtype.kind == "c" else np.float64, copy=False)


def same_precision(like: np.dtype, *, is_complex: bool) -> np.dtype:
    real = np.finfo(like).dtype
    return np.result_type(real, np.complex64) if is_complex else real


def as_array(value: Any, what: str, origin: tuple[int, ...] = ()) -> np.ndarray:
    """Convert to a plain array, without a copy where possible, refusing what `np.asarray` would silently change.

    `origin` is where `value` starts within the whole that messages speak of.
    """
    if type(value) is np.ndarray and value.dtype.kind in "biufc":
        working_dtype(value.dtype, what)
        return value
    is_list = isinstance(value, list | tuple)
    try:
        has_rows = is_list and len(value) > 0 and not np.isscalar(value[0])
        parts = [_to_numpy(part, what) for part in (value if has_rows else [value])]
        array = np.asarray(parts if has_rows else parts[0])
    except InvalidInput:
        raise
    except (ValueError, TypeError, RuntimeError, np.ma.MaskError) as error:
        raise InvalidInput(f"{what} is not a rectangular array of numbers: {error}") from None
    working_dtype(array.dtype, what)
    if any(map(np.ma.is_masked, parts)):
        position = _first(np.array([np.ma.getmaskarray(part) for part in parts]))[0 if has_rows else 1 :]
        raise InvalidInput(
            f"{what} has a masked value at {_describe(position, origin)}. Fill it first, with .filled(0)."
        )
    if is_list and array.dtype.kind == "f" and np.abs(array).max(initial=0) >= 2**53:
        # NumPy has made floats of a mixed list, and may have rounded its integers.
        for position, given in np.ndenumerate(np.array(value, object)):
            if isinstance(given, int) and given != float(given):
                raise _inexact(what, given, _describe(position, origin))
    return array


def _to_numpy(value: Any, what: str) -> np.ndarray:
    """Convert another library's array, keeping any mask. Libraries are told by their methods, so none is imported."""
    if hasattr(type(value), "__dask_graph__"):
        # Dask drops the mask on the way to an array, but not when it is asked to compute.
        value = value.compute()
    if hasattr(type(value), "dims") and hasattr(type(value), "data"):  # xarray, which may wrap any of the others.
        value = value.data
    if hasattr(type(value), "toarray"):  # SciPy's sparse arrays.
        try:
            return without_repeats(value, what).toarray()
        except MemoryError:
            raise InvalidInput(
                f"{what} is sparse, and its shape {value.shape} is too large to be made dense. For a lazy product, "
                "wrap it in scipy.sparse.linalg.aslinearoperator."
            ) from None
    if hasattr(type(value), "todense"):  # pydata/sparse.
        value = value.todense()
    elif hasattr(type(value), "resolve_conj"):  # PyTorch.
        value = value.detach().to_dense()
        if value.is_complex() and value.element_size() < 8:
            value = value.cfloat()
        elif value.is_floating_point() and value.element_size() < 4:
            value = value.float()
        value = value.numpy(force=True)
    array = np.asanyarray(value)
    # JAX and TensorFlow give bfloat16 and its kin as NumPy types of their own.
    return array.astype(np.float32) if array.dtype.kind == "V" and np.can_cast(array.dtype, np.float32) else array


def without_repeats(sparse: Any, what: str) -> Any:
    """Add up a sparse matrix's repeated entries. SciPy would add them in their own type, which overflows."""
    if getattr(sparse, "has_canonical_format", True):
        return sparse
    entries, dtype = sparse.tocoo(), working_dtype(sparse.dtype, what)

    def added_up(values: np.ndarray) -> Any:
        matrix = type(entries)((values, entries.coords), shape=entries.shape, copy=True)
        matrix.sum_duplicates()
        return matrix

    floats = added_up(in_double(entries.data))
    if entries.dtype.kind not in "iu" or np.abs(in_double(entries.data)).sum() < 2**53:
        return floats.astype(dtype, copy=False)
    # Sums this large stay integers, so that one which float64 would round is refused like any other.
    integers = added_up(entries.data.astype(f"{entries.dtype.kind}8"))
    if (wrapped := np.abs(floats.data - integers.data) > 2.0**63).any():
        position = tuple(int(axis[np.argmax(wrapped)]) for axis in floats.coords)
        raise InvalidInput(
            f"{what} has repeated entries at {_describe(position)} whose sum is beyond {integers.dtype}. If rounding "
            "is acceptable, convert its data to float first."
        )
    return integers


def holds_whole_numbers(array: np.ndarray) -> bool:
    if array.dtype.kind in "biu":
        return True
    # The first row settles it for most arrays.
    return all(bool((np.rint(part) == part).all()) for part in (array[:1], array))


def require_finite(array: np.ndarray, what: str, origin: tuple[int, ...] = ()) -> None:
    """Refuse NaN and infinity. `origin` is where `array` starts within the whole that the message speaks of."""
    if array.dtype.kind in "fc" and not np.isfinite(array).all():
        position = _first(~np.isfinite(array))
        raise InvalidInput(
            f"{what} has {array[position]} at {_describe(position, origin)}. Values must be finite, since coding "
            "spreads each one over many rows. Replace it, for example with np.nan_to_num."
        )


def as_exact_floats(array: np.ndarray, what: str, origin: tuple[int, ...] = ()) -> np.ndarray:
    """Convert to the working type, provided that every value is finite and survives the conversion."""
    require_finite(array, what, origin)
    floats = array.astype(working_dtype(array.dtype, what), copy=False)
    if array.dtype.kind in "iu" and array.dtype.itemsize == 8 and np.abs(floats).max(initial=0) >= 2**53:
        beyond_type = floats >= float(np.iinfo(array.dtype).max)
        inexact = beyond_type | (np.where(beyond_type, 0, floats).astype(array.dtype) != array)
        if inexact.any():
            position = _first(inexact)
            raise _inexact(what, array[position], _describe(position, origin))
    return floats


def largest_part(array: np.ndarray, axis: int | None) -> np.ndarray:
    """Return the largest real or imaginary magnitude. Unlike a modulus, it cannot overflow."""
    if array.dtype.kind == "c":
        return np.maximum(largest_part(array.real, axis), largest_part(array.imag, axis))
    return np.maximum(array.max(axis, initial=0), -array.min(axis, initial=0))


def times_power_of_two(array: np.ndarray, exponents: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """Return `array * 2**exponents`, exact even where the power itself is beyond the type's range."""
    out = np.empty(array.shape, array.dtype) if out is None else out
    if array.dtype.kind == "c":
        times_power_of_two(array.real, exponents, out.real)
        times_power_of_two(array.imag, exponents, out.imag)
    elif np.abs(exponents).max(initial=0) < -np.finfo(array.dtype).minexp:
        # Several times as fast as ldexp.
        np.multiply(array, _powers_of_two(exponents, array.dtype), out=out)
    else:
        np.ldexp(array, exponents, out=out)
    return out


def _powers_of_two(exponents: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Return `2**exponents`, which must be normal numbers, by writing the exponent field of IEEE 754."""
    info = np.finfo(dtype)
    return (np.add(exponents, info.maxexp - 1, dtype=f"i{dtype.itemsize}") << info.nmant).view(info.dtype)


def _inexact(what: str, integer: int, place: str) -> InvalidInput:
    return InvalidInput(
        f"{what} has the integer {integer} at {place}, which float64 cannot hold exactly. If rounding is acceptable, "
        "convert it to float first."
    )


def _first(mask: np.ndarray) -> tuple[int, ...]:
    return tuple(int(index) for index in np.unravel_index(np.argmax(mask), mask.shape))


def _describe(position: tuple[int, ...], origin: tuple[int, ...] = ()) -> str:
    whole = tuple(map(sum, zip(position, origin, strict=True))) if origin else position
    if len(whole) == 2:
        return f"row {whole[0]}, column {whole[1]} (index {whole})"
    return f"index {whole[0] if len(whole) == 1 else whole}"


def real_columns(array: np.ndarray, rows: int) -> np.ndarray:
    """View (rows, ...) as (rows, w) reals. Every code is real, so it treats real and imaginary parts alike."""
    flat = np.ascontiguousarray(array).reshape(rows, array.size // rows)
    return flat.view(np.finfo(flat.dtype).dtype)
