"""Functions that the emulator's stack is deployed with."""

import numpy as np

from polarlambda_worker.ops import linear


@linear
def running_sum(rows, factors):
    return np.cumsum(rows * factors, axis=1)
