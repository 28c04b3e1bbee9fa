"""Applying an operation to the matrix's summary before the job, to learn what its answer must be like."""

import math
from dataclasses import dataclass

import numpy as np

from polarlambda.answers._statistics import TYPICAL_ROWS, largest_entries, statistics_of
from polarlambda_core import InvalidInput, VerificationError
from polarlambda_core.arrays import centred, in_double, real_columns, same_precision
from polarlambda_core.operations import Computation, apply_to_rows
from polarlambda_core.stored import StoredMatrix

_MOST_OWN_ROUNDING = 1e-9
# Squares that sum to less may have lost digits to underflow.
_SMALLEST_SUM = 1e-280


class NotLinear(InvalidInput, VerificationError):
    """The operation is not linear: bad input, found by the same test that would have failed the job."""


@dataclass(frozen=True, kw_only=True)
class DryRun:
    """Predicts a job's answer for the scaled rows. Each array of sizes has an entry per column of the answer."""

    expected: np.ndarray
    """Its results for the stored combinations of the rows."""
    typical_sizes: np.ndarray
    """The size of its results for rows as large as the real ones, but with random signs."""
    large_sizes: np.ndarray | None
    """The same for the largest rows, if they differ much from the others."""
    norm: np.ndarray
    """The operator norm: the most that a row of norm 1 gives. A product has one for each column."""
    reach: np.ndarray
    """The most that a row of this matrix could give, if none of its terms cancelled."""
    own_rounding: float = 0.0
    """The relative rounding of a user's operation."""


def dry_run(stored: StoredMatrix, operation: Computation) -> DryRun:
    """Run the operation on the summary. Raises InvalidInput if it fails there, or is not linear."""
    if operation.is_product:
        return _of_product(stored, operation.parameters["operand"])
    if operation.splits:
        return _of_columns(stored, operation.parameters["indices"])
    return _Trial(stored, operation).run()


def _of_product(stored: StoredMatrix, operand: np.ndarray) -> DryRun:
    """Return a product's dry run. Its sizes have closed forms, summed a few columns at a time to save memory."""
    summary, stats, shape = stored.summary, statistics_of(stored), operand.shape[1:]
    operand = operand.reshape(len(operand), -1)
    expected = np.zeros((len(summary.combinations), operand.shape[1]), np.result_type(summary.combinations, operand))
    squares, count, weighted, typical, large = np.zeros((5, operand.shape[1]))
    with np.errstate(under="ignore"):
        for columns in summary.windows(operand.shape[1]):
            part, sizes = in_double(operand[columns]), summary.column_sizes[columns]
            expected += summary.combinations[:, columns] @ part
            moduli = np.abs(part)
            squared = np.square(moduli)
            ones = np.ones(len(part))
            squares += _dot(ones, squared)
            count += _dot(ones, moduli)
            weighted += _dot(sizes, moduli)
            typical = np.hypot(typical, _norms(sizes, moduli, squared))
            if stats.is_uneven:
                large = np.hypot(large, _norms(stats.weighted_sizes(columns), moduli, squared))
    return DryRun(
        expected=expected.reshape(-1, *shape),
        typical_sizes=typical,
        large_sizes=large if stats.is_uneven else None,
        norm=np.sqrt(squares).reshape(shape),
        reach=np.minimum(np.sqrt(squares), largest_entries(stored, weighted, count)).reshape(shape),
    )


def _dot(vector: np.ndarray, values: np.ndarray) -> np.ndarray:
    # For one column BLAS would wake its threads, which then spin on the cores that the job needs.
    return vector @ values if values.shape[1] > 1 else np.einsum("i,ij->j", vector, values)


def _norms(sizes: np.ndarray, moduli: np.ndarray, squared: np.ndarray) -> np.ndarray:
    """Return the norm of each column of `sizes[:, None] * moduli`."""
    norms = np.sqrt(sums := _dot(np.square(sizes), squared))
    if (tiny := sums < _SMALLEST_SUM).any() and (tiny := tiny & (_dot(sizes, moduli) > 0)).any():
        norms[tiny] = np.hypot.reduce(sizes[:, None] * moduli[:, tiny], axis=0)
    return norms


def _of_columns(stored: StoredMatrix, indices: np.ndarray) -> DryRun:
    summary, stats = stored.summary, statistics_of(stored)
    sizes = summary.column_sizes[indices]
    return DryRun(
        expected=summary.combinations[:, indices],
        typical_sizes=sizes,
        large_sizes=stats.weighted_sizes(indices) if stats.is_uneven else None,
        norm=np.ones(len(indices)),
        reach=np.minimum(1, largest_entries(stored, sizes)),
    )


class _Trial:
    """Does the dry run of an operation that does not split into panels, by applying it to a few whole rows."""

    def __init__(self, stored: StoredMatrix, operation: Computation) -> None:
        self._stored, self._operation = stored, operation

    def run(self) -> DryRun:
        stored, operation, stats = self._stored, self._operation, statistics_of(self._stored)
        is_own = not operation.is_built_in
        own_rounding = self._require_linear() if is_own else 0.0
        outputs = self._apply(np.vstack([stored.summary.column_sizes * stats.signs, stored.summary.combinations]))
        typical = column_sizes(outputs[:TYPICAL_ROWS])
        norm = self._measured_norm() if is_own else operation.built_in_norm(stored.shape[1])
        dtype = same_precision(stored.dtype, is_complex=outputs.dtype.kind == "c")
        if is_own and 0 < (size := typical.max(initial=0)) < np.finfo(dtype).tiny / np.finfo(dtype).eps:
            raise InvalidInput(
                f"{operation!r} gives values near {size:.0e} for rows of norm 1, too small for "
                f"{dtype} to keep their digits. Scale its parameters up, and the answer down."
            )
        large = column_sizes(self._apply(stats.weighted_sizes(slice(None)) * stats.signs)) if stats.is_uneven else None
        return DryRun(
            expected=outputs[TYPICAL_ROWS:],
            typical_sizes=typical,
            large_sizes=large,
            norm=norm,
            reach=norm,
            own_rounding=own_rounding,
        )

    def _apply(self, rows: np.ndarray) -> np.ndarray:
        operation = self._operation
        try:
            with np.errstate(all="ignore"):
                # The type the workers will see, and a copy for a function that may work in place.
                given = rows.astype(np.result_type(self._stored.dtype, np.float64), copy=not operation.is_built_in)
                outputs = apply_to_rows(operation.function, given, operation.parameters)
        except Exception as error:
            raise InvalidInput(
                f"{operation!r} failed on trial rows of shape {rows.shape}, before any worker was started: "
                f"{type(error).__name__}: {error}"
            ) from error
        if not np.isfinite(outputs).all():
            raise NotLinear(f"{operation!r} gave NaN or infinity on finite trial rows. A linear operation cannot.")
        return outputs

    def _measured_norm(self) -> np.ndarray:
        """Bound the operation's norm by twice its peak on random rows, whose outputs' root mean square is the norm."""
        outputs = self._apply(centred("norm", TYPICAL_ROWS, self._stored.shape[1]))
        return np.asarray(2 * np.abs(outputs).max(initial=0))

    def _require_linear(self) -> float:
        """Test linearity, and return the operation's own relative rounding, which a recursive filter makes large."""
        parts = centred("linearity", 2, 3, self._stored.shape[1])
        rows = parts[0] + 1j * parts[1] if self._stored.dtype.kind == "c" else parts[0]
        outputs = self._apply(rows)
        peak = float(np.abs(outputs).max(initial=0)) or 1.0
        # Workers see only scaled rows, so clipping at the matrix's true sizes must be caught here.
        exponents, room = self._stored.summary.exponents, max(0, 900 - abs(math.frexp(peak)[1]))
        extremes = np.clip([int(exponents.min(initial=0)) - 30, int(exponents.max(initial=0)) + 30], -room, room)
        sizes = np.array([1, -1, 1, *2.0**extremes])
        # Another number of rows exposes dependence on neighbours.
        mixing = centred("mixing", len(sizes), 3) * np.array([[1], [1], [0], [1], [1]])
        actual = self._apply(mixing @ rows * sizes[:, None])
        if actual.shape[1:] == outputs.shape[1:]:
            errors = actual.reshape(len(sizes), -1) / sizes[:, None] - mixing @ outputs.reshape(3, -1)
            error = float(np.abs(errors).max(initial=0))
            if error <= _MOST_OWN_ROUNDING * peak:
                return error and error / largest_column(real_columns(outputs, 3))
        raise NotLinear(
            f"{self._operation!r} is not linear and row-wise: on trial rows, f(a·x + b·y) differs from a·f(x) + "
            "b·f(y). Keep it numerically stable and in double precision, "
            "and apply offsets and non-linear steps to the answer afterwards."
        )


def column_sizes(values: np.ndarray) -> np.ndarray:
    """Return the root mean square of each column, without squares that could vanish."""
    return np.hypot.reduce(np.abs(values).reshape(len(values), -1), axis=0) / math.sqrt(len(values))


def largest_column(values: np.ndarray) -> float:
    """Return the largest root mean square among the columns."""
    with np.errstate(all="ignore"):
        size = math.sqrt(np.einsum("ij,ij->j", values, values).max(initial=0) / len(values))
        # The squares may overflow or vanish where the values do not.
        if not 1e-150 < size < math.inf and 0 < (peak := np.abs(values).max(initial=0)) < math.inf:
            return float(peak) * largest_column(values / peak)
    return size
