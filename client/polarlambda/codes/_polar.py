"""The polar code: which inputs carry what."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from polarlambda.codes._base import Code, stored_array, whole_number
from polarlambda.codes._decoder import Decoder
from polarlambda.codes._polar_decoding import polar_decoders
from polarlambda.codes._polar_encoding import Encoder
from polarlambda.codes._polar_layout import Layout
from polarlambda.codes._polarization import digit_reversal, polarize, virtual_times
from polarlambda.codes._random import centred
from polarlambda.codes._ranking import rank_inputs
from polarlambda.codes._transform import levels_for
from polarlambda_worker._errors import Damaged

# Cheap at any size, and enough to make every code with up to this many spare workers MDS.
_FEWEST_CHECKS = 32


class PolarCode(Code):
    """A real-valued polar code for any `k <= n <= 16,384`.

    `checks` is the number of outer checks: None picks enough to decode from almost any `k` results, and 0 is the
    paper's code. `rule` ("quantile" or "laplace") ranks the inputs by `runtimes`: a frozen `scipy.stats`
    distribution, observed seconds, or a list of `n` distributions. `kernel` is 2 or 3. The `reliable` blocks on the
    slowest inputs are computed by the client, and the workers then need to supply only `k - reliable` results.
    """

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
        self._layout = Layout(
            kernel=kernel,
            levels=levels,
            rows=reversal[slots],
            data_positions=positions,
            reliable=np.flatnonzero(is_reliable),
            check_positions=active[decoded:],
            coefficients=coefficients,
        )
        self._reliable = self._layout.reliable

    @property
    def checks(self) -> int:
        return len(self._layout.check_positions)

    @property
    def kernel(self) -> int:
        return self._layout.kernel

    @property
    def data_positions(self) -> np.ndarray:
        """The inputs that carry the blocks, in decoding order."""
        return self._layout.data_positions.copy()

    @property
    def reliable_blocks(self) -> np.ndarray:
        """The blocks that the client computes itself."""
        return self._reliable.copy()

    def __repr__(self) -> str:
        kernel = f", kernel={self.kernel}" if self.kernel != 2 else ""
        reliable = f", reliable={len(self._reliable)}" if len(self._reliable) else ""
        return f"PolarCode(n={self.n}, k={self.k}, checks={self.checks}{kernel}{reliable})"

    @cached_property
    def _encoder(self) -> Encoder:
        return Encoder(self._layout)

    def _encode(self, data: np.ndarray, coded: np.ndarray) -> None:
        self._encoder.encode(data, coded)

    def _candidates(self, returned: np.ndarray, precision: np.dtype) -> Iterator[Decoder]:
        return polar_decoders(self._layout, self._encoder, returned, self._probe)

    def _finish_times(self, times: np.ndarray) -> np.ndarray:
        if self.checks:
            return super()._finish_times(times)
        layout = self._layout
        padded = np.full((len(times), layout.size), np.inf)
        padded[:, digit_reversal(layout.size, layout.kernel)[layout.rows]] = times
        return virtual_times(padded, layout.kernel)[:, layout.active].max(axis=1)

    def _spelled_out(self) -> dict[str, np.ndarray]:
        layout = self._layout
        indices = {name: getattr(layout, name) for name in ("rows", "data_positions", "reliable", "check_positions")}
        indices["kernel_and_levels"] = np.array([layout.kernel, layout.levels])
        return {name: array.astype(np.int32) for name, array in indices.items()} | {"coefficients": layout.coefficients}

    def _adopt(self, arrays: Mapping[str, np.ndarray]) -> None:
        kernel, levels = stored_array(arrays, "kernel_and_levels", "i", (2,)).tolist()
        if kernel not in (2, 3) or levels != levels_for(self.n, kernel):
            raise Damaged(f"A kernel of {kernel} and {levels} levels do not fit n = {self.n}.")
        check_positions = stored_array(arrays, "check_positions", "i", (None,))
        layout = self._layout = Layout(
            kernel=kernel,
            levels=levels,
            rows=stored_array(arrays, "rows", "i", (self.n,)),
            data_positions=stored_array(arrays, "data_positions", "i", (self.k,)),
            reliable=stored_array(arrays, "reliable", "i", (None,)),
            check_positions=check_positions,
            coefficients=stored_array(arrays, "coefficients", "f", (len(check_positions), self.k)),
        )
        self._reliable = layout.reliable
        inputs = np.concatenate([layout.data_positions, check_positions])
        for indices, limit in ((layout.rows, layout.size), (inputs, layout.size), (layout.reliable, self.k)):
            if len(np.intersect1d(indices, np.arange(limit))) != len(indices):
                raise Damaged("The code's positions repeat, or lie outside its transform.")


def _enough_checks(size: int, kernel: int, slots: np.ndarray, k: int) -> int:
    """A result is wasted only where it resolves a frozen input. Thaw inputs until few do that, of k results."""
    if k == len(slots):
        return 0
    log_cdf, log_sf = np.full(size, -np.inf), np.zeros(size)
    log_cdf[slots], log_sf[slots] = math.log(k / len(slots)), math.log1p(-k / len(slots))
    resolved = np.sort(np.exp(polarize(log_cdf, log_sf, kernel)[0]))
    # Most such results still give a useful equation. The root keeps large codes well conditioned.
    allowed = 0.3 + min(0.01 * k, 0.4 * math.sqrt(k))
    frozen = int(np.searchsorted(np.cumsum(resolved), allowed))
    return max(_FEWEST_CHECKS, size - frozen - k)
