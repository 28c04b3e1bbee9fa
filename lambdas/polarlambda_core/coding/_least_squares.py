"""Decoding by a code's parity checks, which is quick to prepare for each new set of results.

A split job needs a decoder for each panel. Successive cancellation takes several milliseconds to prepare one, while
this solves a system with only as many unknowns as results are missing. Its dense matrices are made once for the code.
"""

import numpy as np

from polarlambda_core.coding._decoder import Solve

MOST_CODED_BLOCKS = 1024
"""Beyond this, making the dense matrices takes longer than they save."""


class ParityChecks:
    """Fills in the missing results so that the checks hold best, and then inverts the code: least squares."""

    def __init__(self, generator: np.ndarray) -> None:
        """`generator` is the code as an (n, k) matrix."""
        k = generator.shape[1]
        orthogonal, triangle = np.linalg.qr(generator, mode="complete")
        self._checks = np.ascontiguousarray(orthogonal[:, k:].T)
        self._inverse = np.linalg.solve(triangle[:k], orthogonal[:, :k].T)

    def solver(self, returned: np.ndarray) -> Solve:
        """Return the map from the returned results to the blocks. Raises LinAlgError if there is plainly none."""
        orthogonal, triangle = np.linalg.qr(self._checks[:, ~returned])
        fill = np.linalg.solve(triangle, -orthogonal.T)

        def solve(results: np.ndarray) -> np.ndarray:
            coded = np.zeros((len(returned), results.shape[1]))
            coded[returned] = results
            coded[~returned] = fill @ (self._checks @ coded)
            return self._inverse @ coded

        return solve
