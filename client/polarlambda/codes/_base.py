"""Defines what every code offers its user: checked arguments, and the search for the finishing time."""

import bisect
import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from polarlambda_core import InvalidInput
from polarlambda_core.arrays import as_array, as_exact_floats, working_dtype
from polarlambda_core.coding import MAX_WORKERS, Codec


def whole_number(name: str, value: Any, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, (int, np.integer)) or not low <= value <= high:
        raise InvalidInput(f"{name} is {value!r}, but must be an integer from {low:,} to {high:,}.")
    return int(value)


class Code:
    """A linear map from `k` blocks to `n` coded blocks, and the type of all codes. It is not meant to be subclassed.

    The same arguments always build the same code.

    Parameters
    ----------
    n, k : int
        The numbers of coded blocks and of blocks, with 1 <= k <= n <= 16,384.

    Examples
    --------
    >>> code, blocks = pl.PolarCode(n=4, k=2), np.array([[1.0, 2.0], [3.0, 4.0]])
    >>> coded = code.encode(blocks)
    >>> code.decodable([False, True, False, True])
    True
    >>> code.decode({1: coded[1], 3: coded[3]}).round(9)
    array([[1., 2.],
           [3., 4.]])
    >>> print(code.finish_time([9.0, 1.0, np.inf, 2.0]))
    2.0
    """

    def __init__(self, n: int, k: int) -> None:
        self._n = whole_number("n, the number of workers,", n, 1, MAX_WORKERS)
        self._k = whole_number(f"With n = {n}, k", k, 1, self._n)

    @property
    def n(self) -> int:
        """The number of coded blocks."""
        return self._n

    @property
    def k(self) -> int:
        """The number of blocks."""
        return self._k

    def encode(self, blocks: ArrayLike) -> np.ndarray:
        """Map (k, ...) blocks to (n, ...) coded blocks. Integers become float64."""
        data = as_array(blocks, "blocks")
        if data.shape[:1] != (self.k,):
            raise InvalidInput(f"blocks has the shape {data.shape}, but its first axis must have length k = {self.k}.")
        if data.dtype.kind in "iu":
            data = as_exact_floats(data, "blocks")
        return self._codec.encode(data.astype(working_dtype(data.dtype, "blocks"), copy=False))

    def decodable(self, returned: ArrayLike, dtype: DTypeLike = np.float64) -> bool:
        """Tell whether the results marked in an (n,) boolean mask decode to 1e-9, or to 1e-4 in single precision."""
        mask = as_array(returned, "returned")
        if mask.shape != (self.n,) or mask.dtype != bool:
            raise InvalidInput(
                f"returned is {mask.dtype} of shape {mask.shape}, but must be a boolean mask of length n = {self.n}. "
                f"For a list of workers, pass np.isin(np.arange({self.n}), workers)."
            )
        return self._codec.decodable(mask, working_dtype(dtype, "dtype"))

    def decode(
        self, results: Mapping[int, ArrayLike], *, reliable: Mapping[int, ArrayLike] | None = None
    ) -> np.ndarray:
        """Recover the (k, ...) blocks, or raise `NotDecodable` if the results do not determine them accurately.

        Parameters
        ----------
        results : dict of int to array_like
            The results at hand, all of one shape, by the index of their coded block.
        reliable : dict of int to array_like, optional
            The result for each of a `PolarCode`'s `reliable_blocks`.
        """
        arrays = _checked_results(results, "results", "A worker", self.n)
        known = _checked_results(reliable or {}, "reliable", "A block", self.k)
        if sorted(known) != self._codec.reliable.tolist():
            raise InvalidInput(
                f"reliable holds the blocks {sorted(known)}, but this code leaves {self._codec.reliable.tolist()} to "
                "a reliable node. Pass reliable={block: f(blocks[block])} for exactly those."
            )
        everything = [*arrays.values(), *known.values()]
        shapes = {array.shape for array in everything}
        if len(shapes) > 1:
            raise InvalidInput(f"The results have the shapes {sorted(shapes)}, but all must have the same one.")
        dtypes = {working_dtype(dtype, "A result") for dtype in {array.dtype for array in everything}} or {
            np.dtype(float)
        }
        returned = np.zeros(self.n, bool)
        returned[list(arrays)] = True
        # The coarsest result sets the noise.
        precision = min((np.finfo(dtype).dtype for dtype in dtypes), key=lambda dtype: dtype.itemsize)
        decoder = self._codec.decoder(returned, precision)
        return self._codec.apply(decoder, arrays, known, np.result_type(*dtypes))[0]

    def finish_time(self, times: ArrayLike) -> Any:
        """Map (..., n) times of the results, `inf` for a lost one, to the (...) earliest times at which they decode."""
        array = as_array(times, "times")
        if array.shape[-1:] != (self.n,) or array.dtype.kind == "c":
            raise InvalidInput(f"times has the shape {array.shape}, but must be real with a last axis of n = {self.n}.")
        if np.isnan(array).any():
            raise InvalidInput("times holds NaN. Use np.inf for a worker that never returns.")
        return self._finish_times(array.astype(np.float64).reshape(-1, self.n)).reshape(array.shape[:-1])[()]

    def __repr__(self) -> str:
        return f"{type(self).__name__}(n={self.n}, k={self.k})"

    @cached_property
    def _codec(self) -> Codec:
        """The code's coefficients and its decoder, in the form that is stored and that workers use."""
        raise InvalidInput("Code is only the type of all codes. Make one such as PolarCode(n=64, k=56).")

    def _finish_times(self, times: np.ndarray) -> np.ndarray:
        """Map (trials, n) times of the results to (trials,) finishing times."""
        return np.array([self._first_decodable(trial) for trial in times], np.float64)

    def _not_before(self, times: np.ndarray) -> float:
        return np.partition(times, self._codec.fewest_results - 1)[self._codec.fewest_results - 1]

    def _first_decodable(self, times: np.ndarray) -> float:
        moments = np.unique(times[(times >= self._not_before(times)) & (times < math.inf)])

        def decodes(moment: float) -> bool:
            return self.decodable(times <= moment)

        # The answer is nearly always among the first few, so gallop before bisecting.
        low = high = 0
        while high < len(moments) and not decodes(moments[high]):
            low, high = high + 1, 2 * high + 1
        first = bisect.bisect_left(moments, True, low, min(high, len(moments)), key=decodes)
        return moments[first] if first < len(moments) else math.inf


def _checked_results(results: Any, name: str, index_name: str, count: int) -> dict[int, np.ndarray]:
    if not isinstance(results, Mapping):
        raise InvalidInput(f"{name} is a {type(results).__name__}, but must be a dict from indices to arrays.")
    label = f"{index_name} in {name}"
    return {
        whole_number(label, index, 0, count - 1): value if type(value) is np.ndarray else as_array(value, "A result")
        for index, value in results.items()
    }
