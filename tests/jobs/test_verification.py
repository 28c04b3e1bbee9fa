"""The check alone, on jobs computed in memory, so that thousands of cases are quick."""

import numpy as np
import pytest

import estimated_jobs
from polarlambda import VerificationError
from seeded_jobs import Case


def test_no_false_alarm_and_no_inaccurate_row():
    for seed in range(60):
        case = Case(seed)
        for _ in range(5):
            assert case.worst_error(*case.run()) <= 1


def test_the_estimate_bounds_the_error_of_every_operation():
    shares = []
    for seed in range(100, 160):
        case = Case(seed)
        for _ in range(4):
            answer, error, size = estimated_jobs.run(case)
            assert error <= answer.estimated_error
            assert not answer.warnings or error > 100 * np.finfo(answer.dtype).eps * size
            shares.append(error / (answer.estimated_error or 1))
    # A bound that is always far off would tell nothing.
    assert np.median(shares) > 1e-4


@pytest.mark.parametrize("seed", range(20))
def test_one_wrong_value_is_caught(seed):
    case = Case(seed, style="gaussian")
    with pytest.raises(VerificationError):
        case.run(wrong_by=1e-5 if np.finfo(case.matrix.dtype).bits == 64 else 1.0)
