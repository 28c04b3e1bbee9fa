"""Successive cancellation that carries unknowns, and the small system that settles them."""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from polarlambda_core.arrays import centred
from polarlambda_core.coding._cancellation import Cancellation
from polarlambda_core.coding._decoder import NO_INDICES, Decoder, Probe, Shortfall, Solve
from polarlambda_core.coding._polar_encoding import PolarTransform
from polarlambda_core.coding._polar_layout import Layout

_MOST_NOISE_COLUMNS = 128
_MOST_REFINEMENTS = 4
# Beyond this, the unknowns are not determined and refinement cannot converge.
_HOPELESS_ROUNDING = 0.1


def polar_decoders(
    layout: Layout, transform: PolarTransform, returned: np.ndarray, probe: Probe, for_wide: Callable[[], Solve] | None
) -> Iterator[Decoder]:
    """Yield decoders for the returned blocks, from the cheapest to the most accurate."""
    pattern = _Pattern(layout, np.flatnonzero(returned))
    unknowns, present = pattern.cancellation.unknowns, len(pattern.coded_blocks)
    solved = np.delete(np.arange(len(layout.data_positions)), layout.reliable)
    spare = present - len(solved)

    def decoder(solve: Solve) -> Decoder:
        kept = solve if len(layout.reliable) == 0 else lambda results: solve(results)[solved]
        return Decoder(
            coded_blocks=pattern.coded_blocks,
            copied=NO_INDICES,
            solved=solved,
            solve=kept,
            probe=probe,
            for_wide=for_wide,
        )

    if len(layout.check_positions) == 0:
        if unknowns:
            raise Shortfall(present, unknowns)
        yield decoder(lambda results: pattern.cancel(results)[0])
    # Far more unknowns than random losses leave, as when a subtree is gone: refuse before a huge solve.
    if unknowns > (most_unknowns := 2 * len(layout.check_positions) + 512):
        raise Shortfall(present, unknowns - most_unknowns)
    system = _System(pattern, transform, min(2 * spare + 8, _MOST_NOISE_COLUMNS) if spare else 0)
    rounding = math.inf
    for steps in range(_MOST_REFINEMENTS + 1):
        candidate = decoder(functools.partial(system.solve, refinements=steps))
        yield candidate
        if not candidate.accuracy.rounding < min(_HOPELESS_ROUNDING, rounding / 4):
            break
        rounding = candidate.accuracy.rounding
    raise Shortfall(present, system.rank_deficit() if candidate.accuracy.rounding > 1e-6 else 1)


class _Pattern:
    def __init__(self, layout: Layout, coded_blocks: np.ndarray) -> None:
        self.layout, self.coded_blocks = layout, coded_blocks
        self.cancellation = Cancellation(layout.kernel, layout.levels, layout.active, layout.rows[coded_blocks])

    def cancel(self, results: np.ndarray, *, with_unknowns: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Return the (k, w) blocks, and the residuals of the frozen inputs and the checks, which should be zero."""
        layout = self.layout
        inputs, frozen = self.cancellation.run(results, with_unknowns=with_unknowns)
        blocks = inputs[layout.data_positions]
        blocks[layout.reliable] = 0
        checks = layout.coefficients @ blocks - inputs[layout.check_positions]
        # Like the frozen residuals, in units of their noise.
        checks *= math.sqrt(len(layout.rows) / (1 + len(blocks) / max(1, len(checks))))
        return blocks, np.vstack([frozen, checks])


class _System:
    """Finds the unknowns that make the residuals vanish.

    Cancellation amplifies noise enormously along a few directions. With spare results, random noise patterns
    join the unknowns, at a cost, and soak those directions up: the error comes close to that of least squares.
    """

    def __init__(self, pattern: _Pattern, transform: PolarTransform, noise_columns: int) -> None:
        self._pattern, self._transform = pattern, transform
        unknowns = pattern.cancellation.unknowns
        columns = np.zeros((len(pattern.coded_blocks), unknowns + noise_columns))
        if noise_columns:
            noise = _noise_patterns(pattern.layout.size)[: len(columns), :noise_columns]
            columns[:, unknowns:] = noise / math.sqrt(noise_columns)
        if columns.size:
            self._effects, residuals = pattern.cancel(columns, with_unknowns=True)
        else:
            self._effects, residuals = np.zeros((len(pattern.layout.data_positions), 0)), np.zeros((0, 0))
        orthogonal, self._triangle = np.linalg.qr(np.vstack([residuals, np.eye(columns.shape[1])[unknowns:]]))
        self._projection = orthogonal[: len(residuals)].T

    def solve(self, results: np.ndarray, refinements: int) -> np.ndarray:
        layout = self._pattern.layout
        blocks = self._solve_once(results)
        for _ in range(refinements):
            coded = np.empty((len(layout.rows), results.shape[1]))
            self._transform.encode(blocks, coded)
            blocks += self._solve_once(results - coded[self._pattern.coded_blocks])
        return blocks

    def rank_deficit(self) -> int:
        singular = np.linalg.svd(self._triangle, compute_uv=False)
        return int(np.sum(singular <= 1e-14 * singular.max(initial=0)))

    def _solve_once(self, results: np.ndarray) -> np.ndarray:
        blocks, residuals = self._pattern.cancel(results)
        if not self._triangle.diagonal().all():
            raise Shortfall(len(results), self.rank_deficit())
        if self._triangle.size:
            blocks -= self._effects @ np.linalg.solve(self._triangle, self._projection @ residuals)
        return blocks


@functools.lru_cache(maxsize=2)
def _noise_patterns(size: int) -> np.ndarray:
    return centred("noise patterns", size, _MOST_NOISE_COLUMNS)
