"""The plans for matrices of up to 4 TB, against the encoder's memory and timeout. Nothing runs."""

import math

import numpy as np
import pytest

from polarlambda.encoding import _tiling
from polarlambda.planning import default_code
from polarlambda_worker.encoding import Kind, Original, PassPlan, StoredCode
from polarlambda_worker.sources import Array, Source

TIMEOUT = 900
FOUR_TERABYTES = {"tall": (500_000_000, 1000), "wide": (50_000, 10_000_000), "square": (707_000, 707_000)}
SHAPES = [(62_500, 1000), (625_000, 1000), (18_750_000, 10_000), (10**8, 1000), *FOUR_TERABYTES.values()]


class Pretended(Array):
    def __init__(self, shape, layout):
        self.shape, self.dtype = shape, np.dtype(float)
        if layout in ("C", "F"):
            self.file_order = layout
        else:
            rows, columns = min(shape[0], 2_000_000), min(shape[1], 2_000_000)
            self.chunks = {"rows": (1, columns), "columns": (rows, 10), "small": (100, 100), "square": (1000, 1000)}[
                layout
            ]

    def read(self, box):
        raise NotImplementedError


def planned(shape, memory_mb, source=None, original=None):
    code = default_code(shape, np.dtype(float), memory_mb, 1000)
    stored = StoredCode(prefix="", kind="polar", n=code.n, k=code.k, arrays={})
    rows, columns = shape
    plan = PassPlan(
        work="", manifest=None, code=stored, rows=rows, columns=columns, dtype="f8", uncoded=[], original=original
    )
    return _tiling.tiled(plan, source, _tiling.Limits(*_tiling.ON_LAMBDA, memory_mb, version=2, is_remote=True))


def assert_fits(plan, source, memory_mb):
    room = (memory_mb << 20) // 4
    assert _tiling.step_bytes(plan, source) <= room
    assert not plan.copy or 8 * math.prod(plan.copy[1] + plan.copy[3]) <= room
    assert plan.gather * 8 * plan.down.height * plan.columns <= 2 * room
    for kind in Kind:
        assert not plan.steps(kind) or _tiling.expected_seconds(plan, kind, source) < TIMEOUT / 4, kind
    # What the steps that add up others' results must read, counted apart from the planner's own estimate.
    if plan.panels > 1:
        assert 8 * (plan.scale or plan.rows) * plan.panels <= 1 << 30
    assert 48 * plan.tile(0).shape[1] * (plan.total or plan.tiles) <= 1 << 30
    assert 48 * plan.columns * -(-plan.bands // (plan.total or 1)) <= 1 << 30


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("layout", ["C", "F", "rows", "columns", "small", "square"])
def test_no_step_of_an_encoding_outgrows_the_encoder(shape, layout):
    source = Source(Pretended(shape, layout))
    plan = planned(shape, 1769, source)
    assert_fits(plan, source, 1769)
    together = plan.merge[0] if plan.merge else 1
    reads = plan.steps(Kind.MERGE) * together + plan.steps(Kind.GATHER) * -(-plan.tiles // together)
    assert shape[0] * shape[1] * 8 / reads > 200_000
    if plan.copy:
        (height,), (width,) = plan.copy[1], plan.copy[3]
        assert 8 * min(height, plan.band_rows) * min(width, plan.width) > 100_000
    else:
        assert source.read_cost(plan.band_rows, plan.width, 0) * min(2, plan.panels) <= (2 if layout in "CF" else 1.1)


@pytest.mark.parametrize("shape", [(625_000, 1000), (18_750_000, 10_000), *list(FOUR_TERABYTES.values())[1:]])
@pytest.mark.parametrize("cyclic", [False, True])
def test_nor_does_a_step_of_a_transpose(shape, cyclic):
    """A tile has at least one entry of each old and each new block, so 4 TB needs large workers and few blocks."""
    memory_mb = 10_240 if math.prod(shape) > 10**11 else 1769
    code = default_code(shape, np.dtype(float), memory_mb, 1000)
    stored = StoredCode(prefix="", kind="polar", n=code.n, k=code.k, arrays={})
    plan = planned(shape[::-1], memory_mb, original=Original(code=stored, cyclic=cyclic, damaged=[], uncoded=[]))
    assert_fits(plan, None, memory_mb)
