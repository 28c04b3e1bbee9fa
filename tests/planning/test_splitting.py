"""The choice of panels at real sizes, which needs no matrix."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from polarlambda import PolarCode, Prices
from polarlambda.backends import WorkerProfile
from polarlambda.codes import codec_of
from polarlambda.planning import Footprint, JobModel, default_code, grouped
from polarlambda.warm import own_split


def model(shape, dtype="f8", width=1, code=None, quota=1000, **profile):
    dtype = np.dtype(dtype)
    code = code or default_code(shape, dtype, 1769, quota)
    footprint = Footprint(shape, dtype, width * dtype.itemsize, width * shape[1] * dtype.itemsize)
    profile = WorkerProfile(
        version="", memory_mb=1769, architecture="arm64", timeout_seconds=300, most_tasks=quota, **profile
    )
    return JobModel(footprint, code.n, code.k, code.n - code.k, profile, Prices(), reads_ranges=True)


@pytest.mark.parametrize("quota", [10, 1000])
@pytest.mark.parametrize(
    ("shape", "dtype", "width"), [((2, 110_000_000), "f4", 1), ((20, 10**8), "f8", 1), ((9, 10**6), "f8", 210)]
)
def test_products_that_cannot_fit_whole_fit_in_panels(shape, dtype, width, quota):
    job = model(shape, dtype, width, quota=quota)
    split = job.cold_split()
    panel_bytes = shape[1] / split.panels * np.dtype(dtype).itemsize
    assert split.panels > 1 and panel_bytes * (-(-shape[0] // job.k) + 3 * width) < 1769 << 20
    assert 2 * split.blocks_each(job.n) <= job.spare


@pytest.mark.parametrize("shape", [(35_000, 1000), (3_200_000, 10_000), (64, 50_000)])
def test_tall_and_small_matrices_are_not_split(shape):
    assert model(shape).cold_split().panels == own_split(model(shape), None).panels == 1


def test_an_older_stack_is_never_asked_to_split():
    assert model((10_000, 3_200_000), protocol=2).cold_split().panels == 1


@pytest.mark.parametrize("workers", [None, 256, 300, 512, 700, 1000])
@pytest.mark.parametrize("code", [None, PolarCode(512, 448)], ids=["default", "512"])
def test_warm_workers_read_a_tall_operand_at_most_40_times(workers, code):
    job = model((10_000, 3_200_000), code=code)
    split = own_split(job, workers)
    assert split.tasks == (workers or split.tasks) and split.tasks / split.panels <= 40
    assert 2 * split.blocks_each(job.n) <= job.spare


@given(n=st.integers(1, 100), power=st.integers(0, 4), share=st.floats(0, 1))
def test_each_panel_has_each_block_once(n, power, share):
    panels = 1 << power
    groups = grouped(codec_of(PolarCode(n, 1 + n // 2)), max(panels, round(share * n * panels)), panels)
    pieces = Counter((task % panels, block) for task, group in enumerate(groups) for block in group)
    assert pieces == Counter(np.ndindex(panels, n)) and all(groups)


@pytest.mark.parametrize(("n", "k", "tasks"), [(512, 448, 17), (1000, 875, 17), (64, 56, 16), (19, 16, 19)])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_panel_decodes_without_two_of_its_tasks(rng, n, k, tasks, dtype):
    code, blocks = codec_of(PolarCode(n, k)), rng.standard_normal((k, 3)).astype(dtype)
    groups, coded = grouped(code, tasks), code.encode(blocks)
    for _ in range(8):
        lost = [block for task in rng.choice(tasks, 2, False) for block in groups[task]]
        decoder = code.decoder(~np.isin(np.arange(n), lost), np.dtype(dtype), for_panel=True)
        decoded = code.apply(decoder, dict(enumerate(coded)), {}, np.dtype(dtype))[0]
        np.testing.assert_allclose(decoded, blocks, atol=1e-4 if dtype == "f4" else 1e-9)
