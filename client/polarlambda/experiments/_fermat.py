"""Reed–Solomon over GF(65537) by the Fermat number transform: the rival in the paper's timing table.

It gets the same care as the polar code: small BLAS products on cached tiles, on every core. Residues are held as
doubles centred on zero, where a sum of 32 products stays far below 2**53 and so is exact.
"""

import functools
import math
from collections.abc import Mapping

import numpy as np

from polarlambda_core import InvalidInput, NotDecodable
from polarlambda_core.arrays import over_tiles

PRIME = 65537
_ORDER = PRIME - 1
_MOST_BITS_PER_STAGE = 5
_TILE_VALUES = 1 << 16


def centre(values: np.ndarray, spare: np.ndarray | None = None) -> np.ndarray:
    """Reduce integer-valued doubles in place to [-32768, 32768]."""
    multiples = np.multiply(values, 1 / PRIME, out=spare)
    np.rint(multiples, out=multiples)
    multiples *= PRIME
    values -= multiples
    return values


@functools.cache
def _tables() -> tuple[np.ndarray, np.ndarray]:
    """Return the powers of the generator 3, and their logarithms."""
    powers = np.ones(1, np.int64)
    while len(powers) < _ORDER:
        powers = np.append(powers, powers * pow(3, len(powers), PRIME) % PRIME)
    logs = np.zeros(PRIME, np.int64)
    logs[powers] = np.arange(_ORDER)
    return powers, logs


def _power(exponents: np.ndarray) -> np.ndarray:
    return centre(_tables()[0][exponents % _ORDER].astype(np.float64))


class _Transform:
    """Cooley–Tukey in stages of radix up to 32, with the twiddle factors folded into each stage's matrices."""

    def __init__(self, n: int, sign: int) -> None:
        bits = n.bit_length() - 1
        count = max(1, math.ceil(bits / _MOST_BITS_PER_STAGE))
        self._stages = []
        # After each stage, row j holds the subsequences' transforms at this frequency.
        self.frequencies = np.zeros(1, np.int64)
        for radix in (2 ** ((bits + stage) // count) for stage in range(count)):
            done = len(self.frequencies)
            frequencies = self.frequencies[:, None] + done * np.arange(radix)
            self._stages.append(_power(sign * _ORDER // (done * radix) * frequencies[..., None] * np.arange(radix)))
            self.frequencies = frequencies.ravel()

    def scrambled(self, values: np.ndarray, spare: np.ndarray) -> np.ndarray:
        """Transform (n, w) values, leaving row j at `frequencies[j]`. It overwrites both arguments."""
        for matrices in self._stages:
            shape = (*matrices.shape[:2], -1)
            np.matmul(matrices, values.reshape(shape), out=spare.reshape(shape))
            values, spare = centre(spare, values), values
        return values

    def __call__(self, values: np.ndarray) -> np.ndarray:
        result = np.empty_like(values)
        result[self.frequencies] = self.scrambled(centre(values), np.empty_like(values))
        return result


class FermatCode:
    """The k blocks are a polynomial's coefficients. Worker w holds its value at ω^w, for a root of unity ω."""

    def __init__(self, n: int, k: int) -> None:
        if not 1 <= k <= n or not 2 <= n < _ORDER or n & (n - 1):
            raise InvalidInput(f"n is {n} and k is {k}. Use a power of two from 2 to 32768 for n, and 1 <= k <= n.")
        self.n, self.k = n, k
        self._forward, self._backward = _Transform(n, 1), _Transform(n, -1)

    def encode(self, blocks: np.ndarray) -> np.ndarray:
        """Map (k, ...) integers within ±32768 to (n, ...) residues."""
        data = blocks.reshape(self.k, -1)
        coded = np.empty((self.n, data.shape[1]))
        width = max(64, _TILE_VALUES // self.n)

        def work(tiles: list[slice]) -> None:
            buffers = np.empty((2, self.n * width))
            for tile in tiles:
                values, spare = (buffer[: self.n * (tile.stop - tile.start)].reshape(self.n, -1) for buffer in buffers)
                values[: self.k], values[self.k :] = data[:, tile], 0
                coded[self._forward.frequencies, tile] = self._forward.scrambled(values, spare)

        over_tiles(data.shape[1], width, work)
        return coded.reshape(self.n, *blocks.shape[1:])

    def decode(self, results: Mapping[int, np.ndarray]) -> np.ndarray:
        """Recover the (k, ...) blocks modulo 65537 from any k results, in three transforms.

        Times the polynomial that vanishes on the missing workers, the data polynomial is known at all n points.
        That product is then divided on a shifted set of points, where the divisor has no zeros.
        """
        if len(results) < self.k:
            raise NotDecodable(f"{len(results)} results are at hand, but Reed–Solomon needs {self.k}.")
        n, workers, arrays = self.n, list(results), np.array(list(results.values()), np.float64)
        missing = np.ones(n)
        missing[workers] = 0
        values = np.zeros((n, arrays[0].size))
        values[workers] = centre(arrays.reshape(len(workers), -1))
        shift, log_n = np.arange(n)[:, None], _tables()[1][n]
        product = self._backward(values * _power(self._log_locator(missing, 0) - log_n))
        shifted = self._forward(product * _power(shift))
        quotient = self._backward(shifted * _power(-self._log_locator(missing, 1) - log_n))
        return centre(quotient[: self.k] * _power(-shift[: self.k])).reshape(self.k, *arrays.shape[1:])

    def _log_locator(self, missing: np.ndarray, shift: int) -> np.ndarray:
        """Return log ∏ (x / ω^i - 1) over the missing i at x = 3^shift ω^j, as (n, 1), by a cyclic convolution."""
        powers, logs = _tables()
        factors = logs[powers[shift :: _ORDER // self.n] - 1]
        return np.rint(np.fft.irfft(np.fft.rfft(missing) * np.fft.rfft(factors), self.n)).astype(np.int64)[:, None]
