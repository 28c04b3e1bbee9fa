"""Builds a block Krylov basis by Golub-Kahan bidiagonalization, which is the Lanczos method for singular values.

For a tall M, it makes orthonormal blocks with M V = U B, where B is small and block bidiagonal. Only V, on the short
side, is kept and reorthogonalized, and of U only the latest block. B's singular values are accurate all the same: see
Simon and Zha, "Low-rank matrix approximation using the Lanczos bidiagonalization process with applications" (2000).
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg

Product = Callable[[np.ndarray], np.ndarray]


class Bidiagonalization:
    """Grows the basis by one block for every two products, up to `most_columns`, from the orthonormal `start`."""

    def __init__(
        self, times: Product, adjoint_times: Product, start: np.ndarray, most_columns: int, rng: np.random.Generator
    ) -> None:
        self._times, self._adjoint_times, self._rng = times, adjoint_times, rng
        self._basis = np.empty((len(start), min(len(start), most_columns)), start.dtype, order="F")
        self._small = np.zeros((self._basis.shape[1],) * 2, start.dtype)
        self.rounding = 0.0
        """The typical error of a number uᴴ M v, as the products with M and with its adjoint disagree on it."""
        self.restart(start)

    def restart(self, start: np.ndarray) -> None:
        self._basis[:, : start.shape[1]], self._small[:] = start, 0
        self._latest, self._left = slice(0, start.shape[1]), np.empty((0, 0))

    @property
    def is_complete(self) -> bool:
        """Whether the basis spans the whole short side, and B holds all of it."""
        return self._latest.start == len(self._basis)

    @property
    def is_full(self) -> bool:
        """Whether a further step would find no room for its block."""
        return len(self._basis) > self._basis.shape[1] < 2 * self._latest.stop - self._latest.start

    def step(self) -> None:
        latest, left = self._latest, self._times(self._basis[:, self._latest])
        if earlier := self._left.shape[1]:
            left -= self._left @ self._small[latest.start - earlier : latest.start, latest]
        # The long blocks are the largest arrays, so the old one goes before the next is made.
        self._left = np.empty((0, 0))
        self._left, diagonal = linalg.qr(left, mode="economic", overwrite_a=True, check_finite=False)
        del left
        right = self._adjoint_times(self._left)
        if not earlier:
            disagreement = self._basis[:, latest].conj().T @ right - diagonal.conj().T
            self.rounding = float(linalg.norm(disagreement.ravel())) / len(diagonal)

        block = self._next_block(right)
        self._latest = slice(latest.stop, latest.stop + block.shape[1])
        self._basis[:, self._latest] = block
        self._small[latest, latest], self._small[latest, self._latest] = diagonal, right.conj().T @ block

    def ritz_values(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the singular values without the latest block, their residual norms, and the values with it."""
        known = self._latest.start
        left, values, _ = np.linalg.svd(self._small[:known, :known])
        residuals = np.hypot.reduce(np.abs(left.conj().T @ self._small[:known, self._latest]), axis=1, initial=0)
        return values, residuals, linalg.svdvals(self._small[:known, : self._latest.stop])

    def ritz_vectors(self, count: int) -> np.ndarray:
        """Return the (short side, count) best estimates of the leading right singular vectors."""
        right = np.linalg.svd(self._small[: self._latest.start, : self._latest.stop], full_matrices=False)[2]
        return self._basis[:, : self._latest.stop] @ right[:count].conj().T

    def _next_block(self, vectors: np.ndarray) -> np.ndarray:
        """Return orthonormal columns that extend the basis to span `vectors`. Random ones make up for lost rank."""
        basis = self._basis[:, : self._latest.stop]

        def outside(block: np.ndarray) -> np.ndarray:
            return block - basis @ (block.conj().T @ basis).conj().T

        block, sizes, _ = np.linalg.svd(outside(vectors), full_matrices=False)
        width = min(len(sizes), len(basis) - basis.shape[1])
        block, is_lost = block[:, :width], sizes[:width] <= np.finfo(float).eps * np.abs(vectors).max()
        block[:, is_lost] = self._rng.standard_normal((len(basis), is_lost.sum()))
        for _ in range(2 if width else 0):
            block = np.linalg.qr(outside(block))[0]
        return block
