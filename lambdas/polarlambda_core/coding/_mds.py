"""Applying a systematic code with dense parities."""

from collections.abc import Callable, Iterator, Mapping
from typing import Self

import numpy as np

from polarlambda_core.arrays import over_tiles
from polarlambda_core.coding._codec import Codec, stored_array
from polarlambda_core.coding._decoder import Decoder, Solve

_TILE = 4096
_SPARE_PARITIES = 32


def _least_squares(matrix: np.ndarray) -> Solve:
    return np.linalg.pinv(matrix).__matmul__


class MDSCodec(Codec):
    kind = "mds"

    def __init__(self, parity: np.ndarray, solver: Callable[[np.ndarray], Solve] = _least_squares) -> None:
        """`parity` is (n - k, k). `solver` factors a system, and may overwrite it."""
        super().__init__(sum(parity.shape), parity.shape[1])
        self.parity, self._solver = parity, solver

    def spelled_out(self) -> dict[str, np.ndarray]:
        return {"coefficients": self.parity}

    @classmethod
    def restore(cls, n: int, k: int, arrays: Mapping[str, np.ndarray]) -> Self:
        return cls(stored_array(arrays, "coefficients", "f", (n - k, k)))

    def _encode(self, data: np.ndarray, coded: np.ndarray) -> None:
        parity = self.parity

        def work(tiles: list[slice]) -> None:
            for tile in tiles:
                coded[: self.k, tile] = data[:, tile]
                # Sums of k terms are too long for single precision, so the coefficients stay double.
                np.matmul(parity, data[:, tile], out=coded[self.k :, tile], casting="same_kind")

        over_tiles(data.shape[1], _TILE, work)

    def _candidates(self, returned: np.ndarray, precision: np.dtype) -> Iterator[Decoder]:
        present, missing = np.flatnonzero(returned[: self.k]), np.flatnonzero(~returned[: self.k])
        parities = np.flatnonzero(returned[self.k :])
        if len(missing) == 0:
            yield Decoder(coded_blocks=present, copied=present, solved=missing)
            return
        # A square system is cheapest. Spare parities, by least squares, rescue an ill-conditioned one.
        for count in sorted({len(missing), min(len(parities), 2 * len(missing) + _SPARE_PARITIES)}):
            rows = self.parity[parities[:count]]
            yield Decoder(
                coded_blocks=np.concatenate([present, self.k + parities[:count]]),
                copied=present,
                solved=missing,
                solve=self._solve_for_missing(rows.take(present, axis=1), rows.take(missing, axis=1)),
                probe=self._probe,
            )

    def _solve_for_missing(self, on_present: np.ndarray, on_missing: np.ndarray) -> Solve:
        solve, present = self._solver(on_missing), on_present.shape[1]
        return lambda results: solve(results[present:] - on_present @ results[:present])
