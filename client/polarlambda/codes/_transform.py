"""The Kronecker power of a kernel, applied as a few small matrix products."""

import functools
import math

import numpy as np

# Columns are orthogonal with squared norm q. Kernel 3 holds the discrete orthogonal polynomials in falling
# degree: its last j columns form an MDS code for every j, which is what polarizes.
KERNELS = {
    2: np.array([[1.0, 1.0], [1.0, -1.0]]),
    3: np.array([[1.0, 1.0, 1.0], [-2.0, 0.0, 1.0], [1.0, -1.0, 1.0]]) * np.sqrt([0.5, 1.5, 1.0]),
}
_LEVELS_PER_FACTOR = {2: 4, 3: 2}


def levels_for(n: int, kernel: int) -> int:
    """The smallest depth with at least n leaves."""
    levels = 0
    while kernel**levels < n:
        levels += 1
    return levels


@functools.cache
def factors(kernel: int, levels: int, dtype: np.dtype, *, inverse: bool = False) -> tuple[np.ndarray, ...]:
    """Small matrices whose Kronecker product is the transform in Sylvester order, or its inverse."""
    base = KERNELS[kernel].T / kernel if inverse else KERNELS[kernel]
    count = max(1, math.ceil(levels / _LEVELS_PER_FACTOR[kernel]))
    depths = [(levels + index) // count for index in range(count)]
    powers: list[np.ndarray] = [np.ones((1, 1))]
    for _ in range(max(depths)):
        powers.append(np.kron(powers[-1], base))
    return tuple(powers[depth].astype(dtype) for depth in depths)


def transform(matrices: tuple[np.ndarray, ...], values: np.ndarray, spare: np.ndarray | None = None) -> np.ndarray:
    """(size, w) to (size, w). It overwrites `values` and `spare`, and returns one of them."""
    spare = np.empty_like(values) if spare is None else spare
    done = 1
    for matrix in matrices:
        shape = (done, len(matrix), values.size // (done * len(matrix)))
        np.matmul(matrix, values.reshape(shape), out=spare.reshape(shape))
        values, spare = spare, values
        done *= len(matrix)
    return values
