"""Warm workers on the local backend, and the sizes behind them."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import lsqr

from listing import find
from polarlambda import Client, InvalidInput, PolarCode, RepetitionCode, Uncoded, ops
from polarlambda.backends.local import _backend
from polarlambda.codes import codec_of
from polarlambda.planning import grouped
from polarlambda.warm._fleet import Slot
from references import assert_rows_accurate


def test_a_warm_solver_needs_no_stored_block(root, rng):
    matrix, x = rng.standard_normal((80, 5)), rng.standard_normal(5)
    with Client.local(root) as client:
        A = client.encode(matrix)
        assert A.T.warming is None
        A.warm()
        for block in find(root, "blocks/*.npy"):
            block.unlink()
        np.testing.assert_allclose(lsqr(A, matrix @ x, atol=1e-12, btol=1e-12)[0], x)


def test_an_operation_that_works_in_place_leaves_warm_blocks_alone(root, rng):
    @ops.linear
    def doubled(rows):
        rows.flags.writeable = True
        rows *= 2
        return rows

    matrix = rng.standard_normal((20, 3))
    with Client.local(root) as client:
        A = client.encode(matrix, code=Uncoded(4)).warm()
        for _ in range(2):
            np.testing.assert_allclose(A.submit(doubled()).result(), 2 * matrix)


def test_warming_needs_no_damaged_block_and_an_evicted_worker_reloads(root, rng):
    matrix, x = rng.standard_normal((20, 3)), np.ones(3)
    with Client.local(root) as client:
        A = client.encode(matrix, code=PolarCode(4, 3))
        find(root, "blocks/00001.npy")[0].write_bytes(b"")
        assert [worker.fate for worker in A.warm().warming.workers] == ["used", "corrupt", "used", "used"]
        client._session.backend.evict(3)
        job = A.submit(ops.MatMul(x))
        assert_rows_accurate(job.result(), matrix, x)
    assert [job.report.workers[worker].cache for worker in (0, 2, 3)] == ["hit", "hit", "new"]


def test_local_fleets_stay_within_the_machines_memory(root, monkeypatch):
    monkeypatch.setattr(_backend, "memory_bytes", lambda: 3 << 20)
    with Client.local(root) as client:
        first, second = (client.encode(np.ones((1024, 128)), code=Uncoded(4)) for _ in range(2))
        first.warm()
        with pytest.raises(InvalidInput, match=r"take 1.0 MB.*1.5 MB, and other warm matrices take 1.0 MB"):
            second.warm()
        first.delete()
        assert client._session.backend._caches == {}
        second.warm()


def test_a_slot_serves_its_queue_in_order_with_a_few_checks_for_each_call():
    started, checks = [], []
    slot = Slot("tenant", SimpleNamespace(invoke=lambda task, *_: started.append(task)))
    for call in range(1000):
        is_open = lambda call=call: checks.append(call) or call % 2 == 0  # noqa: E731
        slot.invoke(call, None, SimpleNamespace(is_open=is_open, queued=lambda task: None))
    while slot.is_busy:
        slot.free()
    assert started == list(range(0, 1000, 2)) and len(checks) <= 2000


@given(n=st.integers(1, 300), share=st.floats(0, 1))
def test_groups_hold_each_block_once_and_are_even(n, share):
    groups = grouped(codec_of(PolarCode(n, 1 + n // 2)), tasks := max(1, round(share * n)))
    assert sorted(block for group in groups for block in group) == list(range(n))
    assert len(groups) == tasks and max(map(len, groups)) - min(map(len, groups)) <= 1


@pytest.mark.parametrize(
    ("code", "tasks"), [(PolarCode(256, 224), 10), (PolarCode(512, 448), 9), (RepetitionCode(24, 12), 4)]
)
def test_the_loss_of_any_one_task_still_decodes(code, tasks):
    for group in grouped(codec_of(code), tasks):
        assert code.decodable(~np.isin(np.arange(code.n), group))
