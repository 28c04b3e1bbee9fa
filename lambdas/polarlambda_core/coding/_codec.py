"""What storing a matrix and running a job need from a code, with the accuracy guard that all codes share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from polarlambda_core import Damaged
from polarlambda_core.arrays import centred, in_double, one_blas_thread, paged_in, real_columns
from polarlambda_core.coding._decoder import (
    DATA_COLUMNS,
    NO_INDICES,
    NOISE_COLUMNS,
    Accuracy,
    Decoder,
    Probe,
    Shortfall,
)

MAX_WORKERS = 16_384


def stored_array(arrays: Mapping[str, np.ndarray], name: str, kind: str, shape: tuple[int | None, ...]) -> np.ndarray:
    """Return one of a stored code's arrays, checked. None in `shape` stands for any length."""
    array = arrays.get(name)
    if (
        array is None
        or (array.dtype.kind, array.ndim) != (kind, len(shape))
        or any(wanted not in (None, length) for wanted, length in zip(shape, array.shape, strict=True))
        or not np.isfinite(array).all()
    ):
        raise Damaged(f"The code's {name} do not fit its size.")
    return array.astype(np.intp if kind == "i" else np.float64)


class Codec(ABC):
    """A code spelled out: a linear map from `k` blocks to `n`, and back. It trusts its arguments."""

    kind: ClassVar[str]
    """Its name in a manifest."""
    reliable = NO_INDICES
    """The blocks whose results the client computes itself."""
    _latest: tuple[tuple[bytes, np.dtype, bool], Decoder | int] | None = None

    def __init__(self, n: int, k: int) -> None:
        self.n, self.k = n, k

    def encode(self, data: np.ndarray) -> np.ndarray:
        """Encode (k, ...) floats to (n, ...), with a thread for each core."""
        with one_blas_thread():
            return self._encoded(data)

    def _encoded(self, data: np.ndarray) -> np.ndarray:
        """Encode without touching BLAS's limit, as a job must."""
        coded = paged_in((self.n, *data.shape[1:]), data.dtype)
        self._encode(real_columns(data, self.k), real_columns(coded, self.n))
        return coded

    def __repr__(self) -> str:
        """Show the code as the user would make it."""
        return f"{type(self).__name__.removesuffix('c')}(n={self.n}, k={self.k})"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_latest"}

    @abstractmethod
    def _encode(self, data: np.ndarray, coded: np.ndarray) -> None:
        """Fill the real (n, w) `coded` from the (k, w) `data`."""

    @abstractmethod
    def _candidates(self, returned: np.ndarray, precision: np.dtype) -> Iterator[Decoder]:
        """Yield decoders, cheapest first. May raise Shortfall to say how many results are missing."""

    def _panel_candidates(self, returned: np.ndarray, precision: np.dtype) -> Iterator[Decoder]:
        return self._candidates(returned, precision)

    def spelled_out(self) -> dict[str, np.ndarray]:
        """Return all that defines the code besides its kind, n and k."""
        return {}

    @classmethod
    @abstractmethod
    def restore(cls, n: int, k: int, arrays: Mapping[str, np.ndarray]) -> Self:
        """Rebuild a code from what `spelled_out` gave. Raises Damaged."""

    @property
    def fewest_results(self) -> int:
        return self.k - len(self.reliable)

    @cached_property
    def _probe(self) -> Probe:
        data = centred("probe data", self.k, NOISE_COLUMNS)
        sizes = np.sqrt(np.mean(self._encoded(data) ** 2, axis=1, keepdims=True))
        data = data[:, :DATA_COLUMNS]
        data[self.reliable] = 0
        return Probe(data, np.hstack([self._encoded(data), sizes * centred("probe noise", self.n, NOISE_COLUMNS)]))

    def decoder(self, returned: np.ndarray, dtype: np.dtype, *, for_panel: bool = False) -> Decoder:
        """Return an accurate decoder or raise Shortfall. The latest is kept, so `decodable` costs `decode` nothing.

        A decoder `for_panel` is one of many, so it should above all be quick to prepare.
        """
        present = int(returned.sum())
        if present < self.fewest_results:
            raise Shortfall(present, self.fewest_results - present)
        precision = np.finfo(dtype).dtype
        question = (returned.tobytes(), precision, for_panel)
        latest = self._latest
        if latest is None or latest[0] != question:
            try:
                candidates = (self._panel_candidates if for_panel else self._candidates)(returned.copy(), precision)
                answer: Decoder | int = next((each for each in candidates if each.accuracy.suffices(precision)), 1)
            except Shortfall as shortfall:
                answer = shortfall.missing
            latest = self._latest = (question, answer)
        if isinstance(latest[1], int):
            raise Shortfall(present, min(latest[1], self.n - present))
        return latest[1]

    def decodable(self, returned: np.ndarray, dtype: np.dtype, *, for_panel: bool = False) -> bool:
        try:
            self.decoder(returned, dtype, for_panel=for_panel)
        except Shortfall:
            return False
        return True

    def apply(
        self,
        decoder: Decoder,
        results: Mapping[int, np.ndarray],
        known: Mapping[int, np.ndarray],
        dtype: np.dtype,
        *,
        cyclic: bool = False,
    ) -> tuple[np.ndarray, Accuracy]:
        """Return the (k, ...) blocks, from the results of the decoder's coded blocks and the `known` reliable ones.

        With `cyclic`, real vectors are interleaved in memory, so that putting their rows in order takes no copy.
        """
        used = decoder.coded_blocks.tolist()
        shape, real = results[used[0]].shape, np.finfo(dtype).dtype
        rows = [np.ascontiguousarray(results[index], dtype).ravel().view(real) for index in used]
        if cyclic and len(shape) == 1 and dtype == real and not known:
            blocks = paged_in((*shape, self.k), dtype).T
            return blocks, decoder.apply(rows, blocks)
        blocks = (np.zeros if known else paged_in)((self.k, *shape), dtype)
        if known:
            blocks[list(known)] = list(known.values())
            contribution = real_columns(self._encoded(in_double(blocks)), self.n)
            rows = [row - contribution[index] for index, row in zip(used, rows, strict=True)]
        return blocks, decoder.apply(rows, real_columns(blocks, self.k))
