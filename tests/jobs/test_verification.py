"""The check alone, on jobs computed in memory, so that thousands of cases are quick."""

import numpy as np
import pytest

from in_memory_jobs import Case
from polarlambda import VerificationError


def test_no_false_alarm_and_no_inaccurate_row():
    for seed in range(60):
        case = Case(seed)
        for _ in range(5):
            assert case.worst_error(*case.run()) <= 1


@pytest.mark.parametrize("seed", range(20))
def test_one_wrong_value_is_caught(seed):
    case = Case(seed, style="gaussian")
    with pytest.raises(VerificationError):
        case.run(wrong_by=1e-5 if np.finfo(case.matrix.dtype).bits == 64 else 1.0)
