"""The kernels, and the transforms that are their Kronecker powers."""

import functools

import numpy as np

# Columns are orthogonal with squared norm q. Kernel 3 holds the discrete orthogonal polynomials in falling
# degree: its last j columns form an MDS code for every j, which is what polarizes.
KERNELS = {
    2: np.array([[1.0, 1.0], [1.0, -1.0]]),
    3: np.array([[1.0, 1.0, 1.0], [-2.0, 0.0, 1.0], [1.0, -1.0, 1.0]]) * np.sqrt([0.5, 1.5, 1.0]),
}


def levels_for(n: int, kernel: int) -> int:
    """Return the smallest depth with at least n leaves."""
    levels = 0
    while kernel**levels < n:
        levels += 1
    return levels


@functools.cache
def kronecker_power(kernel: int, levels: int) -> np.ndarray:
    """Return the transform in Sylvester order, as a matrix. For small sizes only."""
    return np.kron(kronecker_power(kernel, levels - 1), KERNELS[kernel]) if levels else np.ones((1, 1))
