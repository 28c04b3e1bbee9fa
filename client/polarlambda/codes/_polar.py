"""Builds a polar code, by choosing which inputs carry blocks and which carry checks."""

import math
from typing import Any

import numpy as np

from polarlambda.codes._base import Code, whole_number
from polarlambda.codes._polarization import digit_reversal, polarize, virtual_times
from polarlambda.codes._ranking import rank_inputs
from polarlambda_core.arrays import centred
from polarlambda_core.coding import Layout, PolarCodec, levels_for

# Cheap at any size, and enough to make every code with up to this many spare workers MDS.
_FEWEST_CHECKS = 32


class PolarCode(Code):
    """A real-valued polar code, which is the default.

    Parameters
    ----------
    n, k : int
        The numbers of coded blocks and of blocks, with 1 <= k <= n <= 16,384.
    checks : int, optional
        The number of outer checks. None picks enough to decode from almost any `k` results. 0 is the paper's code,
        which needs up to a quarter more.
    rule : {"quantile", "laplace"}
        How the inputs are ranked by `runtimes`.
    runtimes : distribution, array_like or list, optional
        A frozen `scipy.stats` distribution, observed seconds, or a list of `n` of those for unequal workers.
    kernel : {2, 3}
        The size of the transform's kernel.
    reliable : int
        So many blocks go on the slowest inputs, and the client computes them. Workers supply `k - reliable` results.

    Examples
    --------
    >>> pl.PolarCode(n=8, k=5).encode(np.ones((5, 100))).shape
    (8, 100)
    >>> pl.PolarCode(n=8, k=4, checks=0).data_positions
    array([3, 5, 6, 7])
    """

    _codec: PolarCodec

    def __init__(
        self,
        n: int,
        k: int,
        *,
        checks: int | None = None,
        rule: str = "quantile",
        runtimes: Any = None,
        kernel: int = 2,
        reliable: int = 0,
    ) -> None:
        super().__init__(n, k)
        n, k = self.n, self.k
        kernel = whole_number("kernel", kernel, 2, 3)
        decoded = k - whole_number(f"With k = {k}, reliable", reliable, 0, k - 1)
        levels = levels_for(n, kernel)
        size = kernel**levels
        # Puncturing drops the first rows in Sylvester order. Workers take the rest in the paper's order.
        reversal = digit_reversal(size, kernel)
        slots = np.flatnonzero(reversal >= size - n)
        if checks is None:
            checks = min(n - k, _enough_checks(size, kernel, slots, decoded))
        checks = whole_number(f"With n - k = {n - k}, checks", checks, 0, n - k)

        ranking = rank_inputs(size, kernel, slots, decoded, rule=rule, runtimes=runtimes)
        active, slowest = np.sort(ranking[: decoded + checks]), ranking[decoded + checks : k + checks]
        positions = np.sort(np.concatenate([active[:decoded], slowest]))
        is_reliable = np.isin(positions, slowest)
        # At this scale the checks together carry as much energy as the data, which conditions decoding best.
        coefficients = centred("checks", checks, k) * ~is_reliable / math.sqrt(max(1, checks))
        layout = Layout(
            kernel=kernel,
            levels=levels,
            rows=reversal[slots],
            data_positions=positions,
            reliable=np.flatnonzero(is_reliable),
            check_positions=active[decoded:],
            coefficients=coefficients,
        )
        self._codec = PolarCodec(layout)

    @property
    def checks(self) -> int:
        """The number of outer checks."""
        return len(self._codec.layout.check_positions)

    @property
    def kernel(self) -> int:
        """The size of the transform's kernel, 2 or 3."""
        return self._codec.layout.kernel

    @property
    def data_positions(self) -> np.ndarray:
        """The inputs that carry the blocks, in decoding order."""
        return self._codec.layout.data_positions.copy()

    @property
    def reliable_blocks(self) -> np.ndarray:
        """The blocks that the client computes itself."""
        return self._codec.reliable.copy()

    def __repr__(self) -> str:
        return repr(self._codec)

    def _finish_times(self, times: np.ndarray) -> np.ndarray:
        if self.checks:
            return super()._finish_times(times)
        layout = self._codec.layout
        padded = np.full((len(times), layout.size), np.inf)
        padded[:, digit_reversal(layout.size, layout.kernel)[layout.rows]] = times
        return virtual_times(padded, layout.kernel)[:, layout.active].max(axis=1)


def _enough_checks(size: int, kernel: int, slots: np.ndarray, k: int) -> int:
    """Choose the number of checks, so that few of k results are wasted on resolving a frozen input."""
    if k == len(slots):
        return 0
    log_cdf, log_sf = np.full(size, -np.inf), np.zeros(size)
    log_cdf[slots], log_sf[slots] = math.log(k / len(slots)), math.log1p(-k / len(slots))
    resolved = np.sort(np.exp(polarize(log_cdf, log_sf, kernel)[0]))
    # Most such results still give a useful equation. The root keeps large codes well conditioned.
    allowed = 0.3 + min(0.01 * k, 0.4 * math.sqrt(k))
    frozen = int(np.searchsorted(np.cumsum(resolved), allowed))
    return max(_FEWEST_CHECKS, size - frozen - k)
