"""What every code shares: argument checks, the accuracy guard, and the search for the finishing time."""

import bisect
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from polarlambda._errors import InvalidInput
from polarlambda.codes._decoder import DATA_COLUMNS, NO_INDICES, NOISE_COLUMNS, Accuracy, Decoder, Probe, Shortfall
from polarlambda.codes._random import centred
from polarlambda.codes._tiles import paged_in
from polarlambda_worker._errors import Damaged
from polarlambda_worker._numbers import as_array, as_exact_floats, in_double, working_dtype

MAX_WORKERS = 16_384


def whole_number(name: str, value: Any, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, (int, np.integer)) or not low <= value <= high:
        raise InvalidInput(f"{name} is {value!r}, but must be an integer from {low:,} to {high:,}.")
    return int(value)


def stored_array(arrays: Mapping[str, np.ndarray], name: str, kind: str, shape: tuple[int | None, ...]) -> np.ndarray:
    """One of a stored code's arrays, checked. None in `shape` stands for any length."""
    array = arrays.get(name)
    if (
        array is None
        or (array.dtype.kind, array.ndim) != (kind, len(shape))
        or any(wanted not in (None, length) for wanted, length in zip(shape, array.shape, strict=True))
        or not np.isfinite(array).all()
    ):
        raise Damaged(f"The code's {name} do not fit its size.")
    return array.astype(np.intp if kind == "i" else np.float64)


def real_columns(array: np.ndarray, rows: int) -> np.ndarray:
    """(rows, ...) as (rows, w) reals. Every code is real, so it treats real and imaginary parts alike."""
    flat = np.ascontiguousarray(array).reshape(rows, array.size // rows)
    return flat.view(np.finfo(flat.dtype).dtype)


class Code(ABC):
    """A linear map from `k` data blocks to `n` coded ones. A type for annotations; not meant to be subclassed."""

    _reliable = NO_INDICES
    _latest: tuple[tuple[bytes, np.dtype], Decoder | int] | None = None

    def __init__(self, n: int, k: int) -> None:
        self._n = whole_number("n, the number of workers,", n, 1, MAX_WORKERS)
        self._k = whole_number(f"With n = {n}, k", k, 1, self._n)

    @property
    def n(self) -> int:
        return self._n

    @property
    def k(self) -> int:
        return self._k

    def encode(self, blocks: ArrayLike) -> np.ndarray:
        """(k, ...) to (n, ...)."""
        data = as_array(blocks, "blocks")
        if data.shape[:1] != (self.k,):
            raise InvalidInput(f"blocks has the shape {data.shape}, but its first axis must have length k = {self.k}.")
        if data.dtype.kind in "iu":
            data = as_exact_floats(data, "blocks")
        data = data.astype(working_dtype(data.dtype, "blocks"), copy=False)
        coded = paged_in((self.n, *data.shape[1:]), data.dtype)
        self._encode(real_columns(data, self.k), real_columns(coded, self.n))
        return coded

    def decodable(self, returned: ArrayLike, dtype: DTypeLike = np.float64) -> bool:
        """Whether the workers marked in the (n,) mask suffice for an error of 1e-9, or 1e-4 in single precision."""
        mask = as_array(returned, "returned")
        if mask.shape != (self.n,) or mask.dtype != bool:
            raise InvalidInput(
                f"returned is {mask.dtype} of shape {mask.shape}, but must be a boolean mask of length n = {self.n}. "
                f"For a list of workers, pass np.isin(np.arange({self.n}), workers)."
            )
        try:
            self._decoder(mask, working_dtype(dtype, "dtype"))
        except Shortfall:
            return False
        return True

    def decode(
        self, results: Mapping[int, ArrayLike], *, reliable: Mapping[int, ArrayLike] | None = None
    ) -> np.ndarray:
        """{worker: (...)} to (k, ...). `reliable` maps each of a code's `reliable_blocks` to its own result."""
        arrays = _checked_results(results, "results", "A worker", self.n)
        known = _checked_results(reliable or {}, "reliable", "A block", self.k)
        if sorted(known) != self._reliable.tolist():
            raise InvalidInput(
                f"reliable holds the blocks {sorted(known)}, but this code leaves {self._reliable.tolist()} to a "
                "reliable node. Pass reliable={block: f(blocks[block])} for exactly those."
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
        decoder = self._decoder(returned, min((np.finfo(dtype).dtype for dtype in dtypes), key=lambda d: d.itemsize))
        return self._apply(decoder, arrays, known, np.result_type(*dtypes))[0]

    def finish_time(self, times: ArrayLike) -> Any:
        """(..., n) times, infinite for a lost worker, to (...): the earliest moment at which float64 decodes."""
        array = as_array(times, "times")
        if array.shape[-1:] != (self.n,) or array.dtype.kind == "c":
            raise InvalidInput(f"times has the shape {array.shape}, but must be real with a last axis of n = {self.n}.")
        if np.isnan(array).any():
            raise InvalidInput("times holds NaN. Use np.inf for a worker that never returns.")
        return self._finish_times(array.astype(np.float64).reshape(-1, self.n)).reshape(array.shape[:-1])[()]

    def __repr__(self) -> str:
        return f"{type(self).__name__}(n={self.n}, k={self.k})"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_latest"}

    @abstractmethod
    def _encode(self, data: np.ndarray, coded: np.ndarray) -> None:
        """Fill the real (n, w) `coded` from the (k, w) `data`."""

    @abstractmethod
    def _candidates(self, returned: np.ndarray, precision: np.dtype) -> Iterator[Decoder]:
        """Decoders, cheapest first. May raise Shortfall to say how many results are missing."""

    def _spelled_out(self) -> dict[str, np.ndarray]:
        """All that defines the code besides its class, n and k."""
        return {}

    @classmethod
    def _restore(cls, n: int, k: int, arrays: Mapping[str, np.ndarray]) -> Self:
        code = cls.__new__(cls)
        Code.__init__(code, n, k)
        code._adopt(arrays)
        return code

    def _adopt(self, arrays: Mapping[str, np.ndarray]) -> None:  # noqa: B027
        """The inverse of `_spelled_out`."""

    @property
    def _fewest_results(self) -> int:
        return self.k - len(self._reliable)

    @cached_property
    def _probe(self) -> Probe:
        data = centred("probe data", self.k, NOISE_COLUMNS)
        sizes = np.sqrt(np.mean(self.encode(data) ** 2, axis=1, keepdims=True))
        data = data[:, :DATA_COLUMNS]
        data[self._reliable] = 0
        return Probe(data, np.hstack([self.encode(data), sizes * centred("probe noise", self.n, NOISE_COLUMNS)]))

    def _decoder(self, returned: np.ndarray, dtype: np.dtype) -> Decoder:
        """An accurate decoder, or Shortfall. The latest is kept, so `decode` repeats nothing of `decodable`."""
        present = int(returned.sum())
        if present < self._fewest_results:
            raise Shortfall(present, self._fewest_results - present)
        precision = np.finfo(dtype).dtype
        question = (returned.tobytes(), precision)
        latest = self._latest
        if latest is None or latest[0] != question:
            try:
                candidates = self._candidates(returned.copy(), precision)
                answer: Decoder | int = next((each for each in candidates if each.accuracy.suffices(precision)), 1)
            except Shortfall as shortfall:
                answer = shortfall.missing
            latest = self._latest = (question, answer)
        if isinstance(latest[1], int):
            raise Shortfall(present, min(latest[1], self.n - present))
        return latest[1]

    def _apply(
        self, decoder: Decoder, results: Mapping[int, np.ndarray], known: Mapping[int, np.ndarray], dtype: np.dtype
    ) -> tuple[np.ndarray, Accuracy]:
        workers = decoder.workers.tolist()
        blocks = (np.zeros if known else paged_in)((self.k, *results[workers[0]].shape), dtype)
        real = np.finfo(dtype).dtype
        rows = [np.ascontiguousarray(results[worker], dtype).ravel().view(real) for worker in workers]
        if known:
            blocks[list(known)] = list(known.values())
            contribution = real_columns(self.encode(in_double(blocks)), self.n)
            rows = [row - contribution[worker] for worker, row in zip(workers, rows, strict=True)]
        return blocks, decoder.apply(rows, real_columns(blocks, self.k))

    def _finish_times(self, times: np.ndarray) -> np.ndarray:
        """(trials, n) to (trials,)."""
        return np.array([self._first_decodable(trial) for trial in times], np.float64)

    def _not_before(self, times: np.ndarray) -> float:
        return np.partition(times, self._fewest_results - 1)[self._fewest_results - 1]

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
