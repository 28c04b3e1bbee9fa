"""Applying a polar code."""

import contextlib
from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from typing import Self

import numpy as np

from polarlambda_core import Damaged
from polarlambda_core.arrays import real_columns
from polarlambda_core.coding._codec import Codec, stored_array
from polarlambda_core.coding._decoder import NO_INDICES, Decoder
from polarlambda_core.coding._polar_decoding import polar_decoders
from polarlambda_core.coding._polar_encoding import PolarTransform
from polarlambda_core.coding._polar_inverse import PolarInverse
from polarlambda_core.coding._polar_layout import Layout
from polarlambda_core.coding._transform import levels_for

_FEWEST_FILLED = 100


class PolarCodec(Codec):
    kind = "polar"

    def __init__(self, layout: Layout) -> None:
        super().__init__(len(layout.rows), len(layout.data_positions))
        self.layout, self.reliable = layout, layout.reliable

    def __repr__(self) -> str:
        kernel = f", kernel={self.layout.kernel}" if self.layout.kernel != 2 else ""
        reliable = f", reliable={len(self.reliable)}" if len(self.reliable) else ""
        return f"PolarCode(n={self.n}, k={self.k}, checks={len(self.layout.check_positions)}{kernel}{reliable})"

    @cached_property
    def _transform(self) -> PolarTransform:
        return PolarTransform(self.layout)

    @cached_property
    def inverse(self) -> PolarInverse:
        return PolarInverse(self.layout)

    def _encode(self, data: np.ndarray, coded: np.ndarray) -> None:
        self._transform.encode(data, coded)

    def _candidates(self, returned: np.ndarray, precision: np.dtype) -> Iterator[Decoder]:
        present = np.flatnonzero(returned)
        # Filling in takes a product with a row for each missing output, and a dense decoder one for each block.
        fills = self.inverse.can_fill and self.n >= _FEWEST_FILLED and 2 * (self.layout.size - len(present)) < self.k
        for_wide = partial(self.inverse.solver, present) if fills else None
        return polar_decoders(self.layout, self._transform, returned, self._probe, for_wide)

    def _panel_candidates(self, returned: np.ndarray, precision: np.dtype) -> Iterator[Decoder]:
        if self.inverse.can_fill:
            with contextlib.suppress(np.linalg.LinAlgError):
                solve = self.inverse.solver(present := np.flatnonzero(returned))
                yield Decoder(
                    coded_blocks=present,
                    copied=NO_INDICES,
                    solved=np.arange(self.k),
                    solve=solve,
                    probe=self._probe,
                    for_wide=lambda: solve,
                )
        yield from self._candidates(returned, precision)

    def spelled_out(self) -> dict[str, np.ndarray]:
        layout = self.layout
        indices = {name: getattr(layout, name) for name in ("rows", "data_positions", "reliable", "check_positions")}
        indices["kernel_and_levels"] = np.array([layout.kernel, layout.levels])
        return {name: array.astype(np.int32) for name, array in indices.items()} | {"coefficients": layout.coefficients}

    @classmethod
    def restore(cls, n: int, k: int, arrays: Mapping[str, np.ndarray]) -> Self:
        kernel, levels = stored_array(arrays, "kernel_and_levels", "i", (2,)).tolist()
        if kernel not in (2, 3) or levels != levels_for(n, kernel):
            raise Damaged(f"A kernel of {kernel} and {levels} levels do not fit n = {n}.")
        check_positions = stored_array(arrays, "check_positions", "i", (None,))
        layout = Layout(
            kernel=kernel,
            levels=levels,
            rows=stored_array(arrays, "rows", "i", (n,)),
            data_positions=stored_array(arrays, "data_positions", "i", (k,)),
            reliable=stored_array(arrays, "reliable", "i", (None,)),
            check_positions=check_positions,
            coefficients=stored_array(arrays, "coefficients", "f", (len(check_positions), k)),
        )
        inputs = np.concatenate([layout.data_positions, check_positions])
        for indices, limit in ((layout.rows, layout.size), (inputs, layout.size), (layout.reliable, k)):
            if len(np.intersect1d(indices, np.arange(limit))) != len(indices):
                raise Damaged("The code's positions repeat, or lie outside its transform.")
        return cls(layout)


def inverted(code: Codec, coded: np.ndarray) -> np.ndarray | None:
    """Decode (n, ...) to (k, ...), or return None unless `coded` holds every output of a polar code's transform."""
    if not isinstance(code, PolarCodec) or not len(coded) == code.n == code.layout.size:
        return None
    blocks = np.empty((code.k, *coded.shape[1:]), coded.dtype)
    code.inverse.invert(real_columns(coded, code.n), real_columns(blocks, code.k))
    return blocks
