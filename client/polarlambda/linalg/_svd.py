"""Finds the largest singular values and their vectors, in few products with many columns each."""

import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg

from polarlambda.codes import whole_number
from polarlambda.linalg._lanczos import Bidiagonalization, Product
from polarlambda.notices import warn
from polarlambda_core import InvalidInput
from polarlambda_core.arrays import in_double

_MOST_STEPS = 100
_BASIS_COLUMNS, _FEWEST_BLOCKS = 500, 6
# The estimate of the error rests on a gap in the spectrum that is itself estimated.
_SAFETY = 4
_DOUBLE_ROUNDING = 1e-14


def check_svd_arguments(shape: tuple[int, ...], k: Any, center: Any, tol: Any, seed: Any) -> None:
    whole_number(f"For a matrix of shape {shape}, k", k, 1, min(shape))
    if not isinstance(center, bool | np.bool_):
        raise InvalidInput(f"center is {center!r:.40}, but must be True or False.")
    if not isinstance(tol, numbers.Real) or not 0 < float(tol) < 1:
        raise InvalidInput(f"tol is {tol!r:.40}, but must be a relative error above 0 and below 1, such as 1e-6.")
    whole_number("seed", seed, 0, 2**64 - 1)


def truncated_svd(
    matrix: Any, k: int, *, center: bool, tol: float, seed: int, progress: Callable[[str, int, int], None]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return `U, s, Vt` as `CodedMatrix.svd` describes them. Of `matrix` it needs `shape`, `dtype`, `@` and `T`."""
    check_svd_arguments(matrix.shape, k, center, tol, seed)
    k, tol, (short, long) = int(k), float(tol), sorted(matrix.shape)
    is_wide, width = matrix.shape[0] < matrix.shape[1], k + max(10, k // 2)
    times, adjoint_times = _products(matrix, center)[:: -1 if is_wide else 1]
    rng, double = np.random.default_rng(seed), np.result_type(matrix.dtype, np.float64)

    progress("svd", 0, k)
    if short <= 2 * width:
        # One product with a whole basis moves no more data than iterating would.
        right = np.eye(short, dtype=double)
        product = _products(matrix, center=False)[is_wide](right)
        # Products round at the size of the entries as they are stored, however little is left after centring.
        rounding = _entry_rounding(product, matrix.dtype)
        if center:
            product -= product.mean(axis=int(is_wide), keepdims=True)
    else:
        start = np.linalg.qr(rng.standard_normal((short, width)))[0].astype(double)
        most_columns = width * max(_FEWEST_BLOCKS, _BASIS_COLUMNS // width)
        process = Bidiagonalization(times, adjoint_times, start, most_columns, rng)
        _iterate(process, k, width, long, tol, progress)
        right, rounding = process.ritz_vectors(k), process.rounding
        del process
        product = times(right)
        rounding = rounding or _entry_rounding(product, matrix.dtype)
    left, values, rotation = linalg.svd(product, full_matrices=False, overwrite_a=True, lapack_driver="gesvd")
    _warn_of_rounding(values[:k], rounding, long, tol, matrix.dtype)
    progress("svd", k, k)

    left, right = left[:, :k], right @ rotation[:k].conj().T
    left, right = (right, left) if is_wide else (left, right)
    signs = _signs(right)
    return (
        (left * signs).astype(matrix.dtype, copy=False),
        values[:k].astype(np.finfo(matrix.dtype).dtype),
        (right * signs).conj().T.astype(matrix.dtype, copy=False),
    )


def _products(matrix: Any, center: bool) -> tuple[Product, Product]:
    """Return the products with the matrix and with its adjoint, each one job, in double precision.

    Taking off the columns' means is a projection from the left, so it can be applied to the long vectors instead.
    """

    def times(block: np.ndarray) -> np.ndarray:
        product = in_double(matrix @ block)
        return product - product.mean(axis=0) if center else product

    def adjoint_times(block: np.ndarray) -> np.ndarray:
        block = block - block.mean(axis=0) if center else block
        return in_double(matrix.T @ block.conj()).conj()

    return times, adjoint_times


def _iterate(
    process: Bidiagonalization, k: int, width: int, long: int, tol: float, progress: Callable[[str, int, int], None]
) -> None:
    """Take steps until one more product will give `k` values to `tol`, or as nearly as rounding allows."""
    found = 0
    for _ in range(_MOST_STEPS):
        if process.is_full:
            process.restart(process.ritz_vectors(width))
        process.step()
        earlier, residuals, values = process.ritz_values()
        errors = _relative_errors(earlier, residuals, values, width)[:k]
        # Of a value that is zero within rounding, no digit can be found.
        is_found = (errors <= tol) | (values[:k] <= _zero_level(process.rounding, long))
        if is_found.all() or process.is_complete:
            return
        progress("svd", found := max(found, int(is_found.sum())), k)
    warn(
        f"svd stopped after {2 * _MOST_STEPS + 1} jobs with an estimated relative error of "
        f"{errors[~is_found].max():.1g}, and tol is {tol:g}. The singular values around the smallest one asked for "
        "lie very close together. Raise tol, or choose another k."
    )


def _relative_errors(earlier: np.ndarray, residuals: np.ndarray, values: np.ndarray, width: int) -> np.ndarray:
    """Estimate the errors that will remain after the last product, from what `ritz_values` returns."""
    with np.errstate(all="ignore"):
        residuals, ratios = residuals / values, values[width - 1] / values
        # Kato and Temple's bound is quadratic in the residual wherever a gap parts a value from those beyond the block.
        bounds = np.fmin(residuals, residuals**2 / (2 * (1 - ratios)))
        errors = np.fmax(bounds, ((values / earlier) ** 2 - 1) / 2) - _DOUBLE_ROUNDING
        # Those errors are two products old by then. Lanczos gains at Chebyshev's rate, but its first two steps
        # overrate the gap, so they get less credit.
        rates = {width: 4 * ratios, 2 * width: ratios}.get(len(values), ratios / (1 + np.sqrt(1 - ratios**2)))
        return _SAFETY * errors * rates**4


def _entry_rounding(product: np.ndarray, dtype: np.dtype) -> float:
    """Return the rounding error of a typical entry of a product that was computed in `dtype`."""
    return float(np.finfo(dtype).eps * linalg.norm(product.ravel("K"))) / math.sqrt(product.size)


def _zero_level(rounding: float, long: int) -> float:
    """Return the singular value that the rounding errors of a product could have by themselves."""
    return 4 * rounding * math.sqrt(long)


def _warn_of_rounding(values: np.ndarray, rounding: float, long: int, tol: float, dtype: np.dtype) -> None:
    """Warn if rounding keeps a value from `tol`. Trailing zeros, as of a matrix of low rank, have no relative error."""
    if values[0] == 0:
        return
    share = rounding / values[values > _zero_level(rounding, long)].min(initial=values[0])
    # Rounding along a singular vector adds to its value, and rounding across it adds in squares.
    error = max(share + long * share**2 / 2, float(np.finfo(dtype).eps))
    if error > tol:
        double = np.result_type(dtype, np.float64)
        fix = f', or store the matrix with encode(..., dtype="{double}")' if double != dtype else ""
        warn(
            f"svd cannot reach tol = {tol:g}: the rounding of {dtype} products leaves the smallest values with a "
            f"relative error of about {min(error, 1):.1g}. Raise tol, or ask for fewer values{fix}."
        )


def _signs(vectors: np.ndarray) -> np.ndarray:
    """Return the unit factors that make each column's largest entry positive. Near ties go to the first entry."""
    sizes = np.abs(vectors)
    leading = vectors[np.argmax(sizes >= 0.999 * sizes.max(axis=0), axis=0), np.arange(vectors.shape[1])]
    return leading.conj() / np.abs(leading)
