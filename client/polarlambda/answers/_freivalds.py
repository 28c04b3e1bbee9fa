"""The end-to-end check of an answer, against the random combinations of rows that are stored with the matrix."""

import math

import numpy as np

from polarlambda.answers._dry_run import DryRun, largest_column
from polarlambda.answers._statistics import DOUBLE
from polarlambda_core import VerificationError
from polarlambda_core.arrays import in_double, real_columns
from polarlambda_core.coding import Accuracy
from polarlambda_core.stored import StoredMatrix

_SAFETY = 16
_CHUNK_VALUES = 1 << 15


def freivalds_check(
    stored: StoredMatrix, name: str, dry_run: DryRun, scaled: np.ndarray, accuracy: Accuracy, term_size: float
) -> None:
    """Raise VerificationError unless f(rᵀA) equals rᵀf(A), up to the rounding that this decoder lets through.

    `term_size` is that of the panels' products. They were rounded at their own size, even if they cancel in the sum.
    """
    if scaled.size == 0:
        return
    (rows, columns), weights = stored.shape, stored.summary.weights
    values, expected = real_columns(scaled, rows), real_columns(dry_run.expected, len(dry_run.expected))
    combined, height = np.zeros(expected.shape), max(256, _CHUNK_VALUES // values.shape[1])
    with np.errstate(all="ignore"):
        for top in range(0, rows, height):
            combined += weights[top : top + height].astype(np.float64).T @ in_double(values[top : top + height])
        mismatch = float(np.abs(combined - expected).max())
    info = np.finfo(scaled.dtype)
    size = max(float(dry_run.typical_sizes.max()), largest_column(values), term_size, float(info.tiny), 1e-150)
    noise = float(info.eps) + dry_run.own_rounding + DOUBLE * (16 + columns / 4 + math.sqrt(rows))
    allowed = _SAFETY * 128 * math.sqrt(rows) * size * (accuracy.noise_gain * noise + 4 * accuracy.rounding)
    if not mismatch <= allowed < math.inf:
        raise VerificationError(
            f"The answer of {name} failed its check: a random combination of its rows is off by "
            f"{mismatch / allowed:.3g} times what rounding explains. A worker computed a wrong value, the "
            "operation is not linear and row-wise, or the deployed one differs from this one. Run the job again; "
            "if it persists, check the operation and redeploy."
        )
