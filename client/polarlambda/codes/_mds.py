"""The strongest rival: a systematic Gaussian code on BLAS."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property

import numpy as np

from polarlambda.codes._base import Code, stored_array
from polarlambda.codes._decoder import Decoder
from polarlambda.codes._random import unit_interval
from polarlambda.codes._tiles import over_tiles

_TILE = 4096
_SPARE_PARITIES = 32


class MDSCode(Code):
    """The first `k` workers hold the blocks themselves, the others Gaussian combinations of all of them."""

    @cached_property
    def _parity(self) -> np.ndarray:
        from scipy.special import ndtri

        # Rounded, so that the last bit of a platform's ndtri cannot change the code.
        gaussian = ndtri(unit_interval("parity", self.n - self.k, self.k)).astype(np.float32)
        return gaussian.astype(np.float64) / math.sqrt(self.k)

    def _spelled_out(self) -> dict[str, np.ndarray]:
        return {"coefficients": self._parity}

    def _adopt(self, arrays: Mapping[str, np.ndarray]) -> None:
        self._parity = stored_array(arrays, "coefficients", "f", (self.n - self.k, self.k))

    def _encode(self, data: np.ndarray, coded: np.ndarray) -> None:
        parity = self._parity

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
            yield Decoder(workers=present, copied=present, solved=missing)
            return
        # A square system is cheapest. Spare parities, by least squares, rescue an ill-conditioned one.
        for count in sorted({len(missing), min(len(parities), 2 * len(missing) + _SPARE_PARITIES)}):
            rows = self._parity[parities[:count]]
            yield Decoder(
                workers=np.concatenate([present, self.k + parities[:count]]),
                copied=present,
                solved=missing,
                solve=_solver(rows.take(present, axis=1), rows.take(missing, axis=1)),
                probe=self._probe,
            )


def _solver(on_present: np.ndarray, on_missing: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    from scipy.linalg import lapack

    def remainder(results: np.ndarray) -> np.ndarray:
        return results[on_present.shape[1] :] - on_present @ results[: on_present.shape[1]]

    if on_missing.shape[0] == on_missing.shape[1]:
        # Factoring the transpose spares a copy into Fortran order.
        lu, pivots, _ = lapack.dgetrf(on_missing.T, overwrite_a=True)
        # dgetrs shifts the pivots in place, so each thread needs its own.
        return lambda results: lapack.dgetrs(lu, pivots.copy(), remainder(results), trans=1)[0]
    orthogonal, triangle = np.linalg.qr(on_missing)
    return lambda results: lapack.dtrtrs(triangle.T, orthogonal.T @ remainder(results), lower=1, trans=1)[0]
