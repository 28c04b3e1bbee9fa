"""Checks the arguments that the analysis functions share."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from polarlambda.codes import depth_of, whole_number
from polarlambda.runtimes import WorkerRuntimes, as_worker_runtimes
from polarlambda_core import InvalidInput

_MAX_SIZE = 1 << 24


def checked_workers(runtimes: Any, n: int, k: int = 1) -> WorkerRuntimes:
    whole_number("n, the number of workers,", n, 1, _MAX_SIZE)
    whole_number(f"With n = {n}, k", k, 1, n)
    return as_worker_runtimes(runtimes, n)


def checked_network(runtimes: Any, n: int, kernel: int, k: int = 1) -> WorkerRuntimes:
    """Do as `checked_workers`, and also require n to be a power of the kernel."""
    depth_of(whole_number("n, the number of workers,", n, 1, _MAX_SIZE), kernel)
    return checked_workers(runtimes, n, k)


def reals(values: ArrayLike, name: str, *, finite: bool = False) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InvalidInput(f"{name} has rows of unequal length. Give a number or a rectangular array.") from None
    if array.dtype.kind not in "iuf":
        raise InvalidInput(f"{name} is {values!r:.60}. Give a real number or an array of them.")
    bad = ~np.isfinite(array) if finite else np.isnan(array)
    if bad.any():
        raise InvalidInput(f"{name} holds {array[bad][0]}. Give {'finite' if finite else 'real'} numbers.")
    return array.astype(np.float64, copy=False)


def from_logs(logs: np.ndarray, log: bool) -> Any:
    """Return the logarithms or the values, as a NumPy scalar where there is just one."""
    with np.errstate(over="ignore", under="ignore"):
        return np.asarray(logs if log else np.exp(logs))[()]
