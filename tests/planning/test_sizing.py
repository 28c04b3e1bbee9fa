import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from polarlambda import Client, InvalidInput, PolarCode, Prices, ops, plan
from polarlambda.planning import default_code, gather, warm_workers

DOUBLE = np.dtype(float)


def test_280_mb_suits_a_quota_of_ten():
    code = default_code((35_000, 1000), DOUBLE, 1769, 10)
    assert (code.n, code.k) == (10, 8)


def test_a_matrix_too_large_for_the_quota_can_lose_a_task():
    code = default_code((2_000_000, 1000), DOUBLE, 1769, 5)
    assert code.n - math.ceil(code.n / 5) >= code.k > 5


@given(
    rows=st.integers(1, 5000), columns=st.sampled_from([3000, 100_000, 2_000_000]), quota=st.sampled_from([10, 1000])
)
def test_the_default_code_pads_at_most_five_percent(rows, columns, quota):
    k = default_code((rows, columns), DOUBLE, 1769, quota).k
    assert k * math.ceil(rows / k) <= 1.05 * rows


@pytest.mark.parametrize(
    ("n", "spare", "block_mb", "workers"),
    [(10, 2, 1, 10), (64, 8, 1, 16), (64, 8, 300, 32), (64, 0, 1, 1), (16, 1, 1, 16), (512, 64, 1, 17), (8, 4, 900, 8)],
)
def test_a_fleet_is_as_small_as_memory_and_the_code_allow(n, spare, block_mb, workers):
    assert warm_workers(n, spare, block_mb << 20, 1769, 1000) == workers


def test_replies_spare_the_plan_a_write_and_three_reads_for_each_task():
    polled, replied = (plan([2.0], 10, delivery=delivery).dollars for delivery in ("poll", "auto"))
    assert polled - replied == pytest.approx(10 * (0.005 + 3 * 0.0004) / 1000)
    with pytest.raises(InvalidInput, match="delivery is 'mail'"):
        plan([2.0], 10, delivery="mail")


def test_warming_pays_once_the_reads_saved_outweigh_the_fee():
    # Each of 10 workers reads for 6 s, and its environment costs as much as 20 s: 26 / 6 calls.
    prices = Prices(gb_second_arm64=1, environment_gb_arm64=20, invocation=0, s3_read=0, log_gb=0)
    result = plan([7.0], 10, prices=prices, block_bytes=6 * 78_000_000)
    assert result.warm_after_calls == result.to_dict()["warm_after_calls"] == 5
    assert "pays from 5 calls" in str(result)
    assert plan([7.0], 10, block_bytes=2**31).warm_after_calls is None


def test_a_task_of_several_blocks_is_one_observation(root):
    with Client.local(root) as client:
        job = client.encode(np.ones((24, 5)), code=PolarCode(16, 12)).warm(workers=4).submit(ops.FFT())
        job.result()
    workers = gather(job.report)
    assert any("Drawn from 4 observed" in note for note in workers.notes)
    assert workers.block_bytes == 2 * 5 * 8
