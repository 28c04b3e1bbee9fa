"""Trying an operation on a few rows before the job, and checking the answer against them afterwards."""

import math

import numpy as np

from polarlambda.answers._statistics import DOUBLE, TYPICAL_ROWS, statistics_of
from polarlambda_core import InvalidInput, VerificationError
from polarlambda_core.arrays import centred, in_double, real_columns, same_precision
from polarlambda_core.coding import Accuracy
from polarlambda_core.operations import Computation, apply_to_rows
from polarlambda_core.stored import StoredMatrix

_SAFETY = 16
_MOST_OWN_ROUNDING = 1e-9
_CHUNK_VALUES = 1 << 18


class NotLinear(InvalidInput, VerificationError):
    """The operation is not linear: bad input, found by the same test that would have failed the job."""


class DryRun:
    """Applies the operation to trial rows, which shows the shape, type and size of its results and any bad input."""

    def __init__(self, stored: StoredMatrix, operation: Computation) -> None:
        operation.require_fit(stored.shape)
        self._stored, self._operation = stored, operation
        stats, is_own = statistics_of(stored), not operation.is_built_in
        self.own_rounding = self._require_linear() if is_own else 0.0
        outputs = self.apply(stats.trial_rows)
        self.typical_outputs = outputs[:TYPICAL_ROWS]
        self._typical_size = _largest_column(real_columns(self.typical_outputs, TYPICAL_ROWS))
        self._expected = real_columns(outputs[TYPICAL_ROWS:], len(outputs) - TYPICAL_ROWS)
        self.norm = self._measured_norm() if is_own else operation.built_in_norm(stored.shape[1])
        """The most that a row of norm 1 gives: one number, or one for each column of a product."""
        self.reach = self.norm
        """The most that a scaled row of this matrix could give, if none of its terms cancelled."""
        if operation.is_product:
            self.reach = np.minimum(self.norm, stats.largest_entries @ np.abs(operation.parameters["operand"]))
        self.row_shape: tuple[int, ...] = outputs.shape[1:]
        self.dtype = same_precision(stored.dtype, is_complex=outputs.dtype.kind == "c")
        info = np.finfo(self.dtype)
        if is_own and 0 < self._typical_size < info.tiny / info.eps:
            raise InvalidInput(
                f"{operation!r} gives values near {self._typical_size:.0e} for rows of norm 1, too small for "
                f"{self.dtype} to keep their digits. Scale its parameters up, and the answer down."
            )

    def freivalds_check(self, scaled: np.ndarray, accuracy: Accuracy) -> None:
        """Raise VerificationError unless f(rᵀA) equals rᵀf(A), up to the rounding that this decoder lets through."""
        if scaled.size == 0:
            return
        (rows, columns), weights = self._stored.shape, self._stored.summary.weights
        values, combined = real_columns(scaled, rows), np.zeros_like(self._expected)
        height = max(1, _CHUNK_VALUES // values.shape[1])
        with np.errstate(all="ignore"):
            for top in range(0, rows, height):
                combined += weights[top : top + height].T.astype(np.float64) @ in_double(values[top : top + height])
            mismatch = float(np.abs(combined - self._expected).max())
        info = np.finfo(scaled.dtype)
        size = max(self._typical_size, _largest_column(values), float(info.tiny), 1e-150)
        noise = float(info.eps) + self.own_rounding + DOUBLE * (16 + columns / 4 + math.sqrt(rows))
        allowed = _SAFETY * 128 * math.sqrt(rows) * size * (accuracy.noise_gain * noise + 4 * accuracy.rounding)
        if not mismatch <= allowed < math.inf:
            raise VerificationError(
                f"The answer of {self._operation.name} failed its check: a random combination of its rows is off by "
                f"{mismatch / allowed:.3g} times what rounding explains. A worker computed a wrong value, the "
                "operation is not linear and row-wise, or the deployed one differs from this one. Run the job again; "
                "if it persists, check the operation and redeploy."
            )

    def apply(self, rows: np.ndarray) -> np.ndarray:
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
        outputs = self.apply(centred("norm", TYPICAL_ROWS, self._stored.shape[1]))
        return np.asarray(2 * np.abs(outputs).max(initial=0))

    def _require_linear(self) -> float:
        """Test linearity, and return the operation's own relative rounding, which a recursive filter makes large."""
        parts = centred("linearity", 2, 3, self._stored.shape[1])
        rows = parts[0] + 1j * parts[1] if self._stored.dtype.kind == "c" else parts[0]
        outputs = self.apply(rows)
        peak = float(np.abs(outputs).max(initial=0)) or 1.0
        # Workers see only scaled rows, so clipping at the matrix's true sizes must be caught here.
        exponents, room = self._stored.summary.exponents, max(0, 900 - abs(math.frexp(peak)[1]))
        extremes = np.clip([int(exponents.min(initial=0)) - 30, int(exponents.max(initial=0)) + 30], -room, room)
        sizes = np.array([1, -1, 1, *2.0**extremes])
        # Another number of rows exposes dependence on neighbours.
        mixing = centred("mixing", len(sizes), 3) * np.array([[1], [1], [0], [1], [1]])
        actual = self.apply(mixing @ rows * sizes[:, None])
        if actual.shape[1:] == outputs.shape[1:]:
            errors = actual.reshape(len(sizes), -1) / sizes[:, None] - mixing @ outputs.reshape(3, -1)
            error = float(np.abs(errors).max(initial=0))
            if error <= _MOST_OWN_ROUNDING * peak:
                return error and error / _largest_column(real_columns(outputs, 3))
        raise NotLinear(
            f"{self._operation!r} is not linear and row-wise: on trial rows, f(a·x + b·y) differs from a·f(x) + "
            "b·f(y). Keep it numerically stable and in double precision, "
            "and apply offsets and non-linear steps to the answer afterwards."
        )


def _largest_column(values: np.ndarray) -> float:
    """Return the largest root mean square among the columns."""
    with np.errstate(all="ignore"):
        size = math.sqrt(np.einsum("ij,ij->j", values, values).max(initial=0) / len(values))
        # The squares may overflow or vanish where the values do not.
        if not 1e-150 < size < math.inf and 0 < (peak := np.abs(values).max(initial=0)) < math.inf:
            return float(peak) * _largest_column(values / peak)
    return size
