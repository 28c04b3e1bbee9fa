"""Builds a systematic Gaussian code, the polar code's strongest rival."""

import math
from functools import cached_property

import numpy as np

from polarlambda.codes._base import Code
from polarlambda_core.arrays import unit_interval
from polarlambda_core.coding import MDSCodec, Solve


class MDSCode(Code):
    """A systematic code: the first `k` of `n` coded blocks are the blocks, and the rest Gaussian combinations.

    Almost any `k` results decode. It stores (n - k) × k coefficients.

    Examples
    --------
    >>> pl.MDSCode(n=3, k=2).encode([5, 7])[:2]
    array([5., 7.])
    """

    @cached_property
    def _codec(self) -> MDSCodec:
        from scipy.special import ndtri

        # Rounded, so that the last bit of a platform's ndtri cannot change the code.
        gaussian = ndtri(unit_interval("parity", self.n - self.k, self.k)).astype(np.float32)
        return MDSCodec(gaussian.astype(np.float64) / math.sqrt(self.k), lapack_solver)


def lapack_solver(matrix: np.ndarray) -> Solve:
    """Factor a matrix with LAPACK, which is quicker than the solver of the workers, who lack SciPy."""
    from scipy.linalg import lapack

    if matrix.shape[0] == matrix.shape[1]:
        # Factoring the transpose spares a copy into Fortran order.
        lu, pivots, _ = lapack.dgetrf(matrix.T, overwrite_a=True)
        # dgetrs shifts the pivots in place, so each thread needs its own.
        return lambda values: lapack.dgetrs(lu, pivots.copy(), values, trans=1)[0]
    orthogonal, triangle = np.linalg.qr(matrix)
    return lambda values: lapack.dtrtrs(triangle.T, orthogonal.T @ values, lower=1, trans=1)[0]
