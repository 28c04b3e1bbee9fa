"""Products that are split over columns. Small workers make small matrices split."""

import json
import threading
from collections import Counter
from concurrent.futures import CancelledError

import numpy as np
import pytest

from listing import find
from offline import RELEASE_1_0_0, RELEASE_1_1_0, Fate
from polarlambda import (
    Client,
    InvalidInput,
    JobFailed,
    JobTimeout,
    LTCode,
    MDSCode,
    PolarCode,
    RepetitionCode,
    Uncoded,
    VerificationError,
    ops,
    plan,
)
from polarlambda.backends.local import LocalBackend
from polarlambda.jobs import Session, submit_columns
from polarlambda_core.stored import _matrix
from references import assert_rows_accurate, losing
from stage import connect

CODE, MEMORY_MB = PolarCode(8, 4), 100
CHECKSUMMED, PLAIN = 40_003, 20_003
"""Widths above and below that from which a matrix is stored with checksums for its panels."""


def small_workers(root, delay=None, memory_mb=MEMORY_MB, timeout=60):
    backend = LocalBackend(root, delay, memory_mb=memory_mb, architecture="arm64")
    return Client(Session(backend, timeout, None, None))


def problem(rng, columns=CHECKSUMMED, dtype="f8"):
    """A matrix, and an operand of 6 MB that no small worker can hold."""
    values = rng.standard_normal((2, 7, columns))
    matrix = (values[0] + 1j * values[1] if dtype[0] == "c" else values[0]).astype(dtype)
    return matrix, rng.standard_normal((columns, 750_000 // columns))


def product(A, matrix, operand):
    job = A.submit(ops.MatMul(operand))
    assert_rows_accurate(job.result(), matrix, operand, 1e-9 if np.finfo(A.dtype).bits == 64 else 1e-4)
    exact = matrix.astype(np.result_type(matrix, np.longdouble)) @ operand
    assert job.result().dtype == np.result_type(A.dtype, np.complex64 if np.iscomplexobj(operand) else A.dtype)
    assert np.abs(job.result() - exact).max() <= job.report.estimated_error
    return job.report


@pytest.mark.parametrize("columns", [CHECKSUMMED, PLAIN])
@pytest.mark.parametrize("dtype", ["f4", "f8", "c8", "c16"])
def test_an_operand_too_large_for_a_worker_is_split(root, rng, columns, dtype):
    matrix, operand = problem(rng, columns, dtype)
    with small_workers(root, memory_mb=104) as client:
        report = product(client.encode(matrix, code=CODE), matrix, operand)
    assert report.panels > 1 and f"over {report.panels} panels" in str(report)
    assert [(each.panel, each.worker) for each in report.workers] == list(np.ndindex(report.panels, 8))
    assert list(root.iterdir()) == []


@pytest.mark.parametrize(
    "code",
    [MDSCode(7, 4), LTCode(16, 4), RepetitionCode(8, 4), Uncoded(4), PolarCode(8, 4, checks=0, reliable=1)],
    ids=repr,
)
def test_every_code_splits(root, rng, code):
    matrix, operand = problem(rng)
    with small_workers(root) as client:
        assert product(client.encode(matrix, code=code), matrix, operand * (1 + 1j)).panels > 1


def test_each_panel_loses_two_tasks_of_its_own(root, rng):
    matrix, operand = problem(rng)
    lost = set()
    with small_workers(root, lambda task, _: np.inf if task in lost else 0) as client:
        A = client.encode(matrix, code=CODE)
        first = product(A, matrix, operand)
        for panel in range(first.panels):
            lost.update(rng.choice(sorted({each.task for each in first.workers if each.panel == panel}), 2, False))
        report = product(A, matrix, operand)
    assert {each.task for each in report.workers if each.fate == "unfinished"} >= lost
    assert report.invocations == report.tasks
    assert f"{report.panels} panels" in report.plot().axes[0].get_ylabel()
    assert plan(json.loads(json.dumps(report.to_dict())), 4).code.k == 4


def test_only_the_panel_that_lacks_results_is_invoked_again(root, rng, hedge_after):
    hedge_after(0.5)
    matrix, operand = problem(rng)
    lost = set()
    with small_workers(root, lambda task, attempt: losing(*lost)(task, attempt)) as client:
        A = client.encode(matrix, code=CODE)
        lost.update({each.task for each in product(A, matrix, operand).workers if each.panel == 1}, [0])
        report = product(A, matrix, operand)
    assert {each.panel for each in report.workers if each.attempts > 1} == {1}


def test_a_timeout_names_the_panel(root, rng):
    matrix, operand = problem(rng)
    with small_workers(root, lambda task, _: np.inf if task % 2 else 0) as client:
        job = client.encode(matrix, code=CODE).submit(ops.MatMul(operand), timeout=1.5)
        with pytest.raises(JobTimeout, match=r"0 of 8 results in panel \d+ of \d+"):
            job.result()


@pytest.mark.parametrize("columns", [CHECKSUMMED, PLAIN])
@pytest.mark.parametrize("damage", ["last bit", "cut short"])
def test_a_damaged_block_is_left_out(root, rng, columns, damage):
    matrix, operand = problem(rng, columns)
    with small_workers(root) as client:
        A = client.encode(matrix, code=Uncoded(4))
        B = client.encode(matrix, code=PolarCode(5, 4))
        for path in find(root, "blocks/00002.npy"):
            data = bytearray(path.read_bytes())
            data[-8] ^= 1
            path.write_bytes(data if damage == "last bit" else data[:-8])
        product(B, matrix, operand)
        job = A.submit(ops.MatMul(operand), verify=False)
        with pytest.raises(JobFailed, match=r"1 of 4 workers failed in panel \d+ of \d+ \(2\).*(damaged|cut short)"):
            job.result()
    if columns == CHECKSUMMED:
        assert {each.panel for each in job.report.workers if each.fate == "corrupt"} == {job.report.panels - 1}


def test_panels_that_cancel_raise_no_false_alarm(root, rng):
    matrix = (1000 + rng.random((7, 1 << 16))).astype("f4")
    operand = np.repeat([1.0, -1.0], 1 << 15)[:, None] * (1 + rng.random(12))
    with small_workers(root) as client:
        assert product(client.encode(matrix, code=CODE), matrix, operand).panels > 1


def test_a_wrong_value_in_one_panel_fails_the_check(root, rng, monkeypatch):
    from polarlambda_worker.tasks import _run

    compute = _run._compute
    monkeypatch.setattr(_run, "_compute", lambda task, *rest: compute(task, *rest) * (1 + 1e-5 * (task.number == 1)))
    matrix, operand = problem(rng)
    with small_workers(root) as client, pytest.raises(VerificationError):
        client.encode(matrix, code=Uncoded(4)) @ operand


def test_whole_numbers_stay_exact(root, rng):
    matrix, operand = rng.integers(-9, 9, (7, CHECKSUMMED)), rng.integers(-9, 9, (CHECKSUMMED, 20))
    with small_workers(root) as client:
        np.testing.assert_array_equal(client.encode(matrix, code=CODE) @ operand, matrix @ operand)


def test_an_answer_too_large_for_a_worker_takes_several_jobs(root, rng):
    matrix, operand = rng.standard_normal((4000, 3)), rng.standard_normal((3, 200)) * np.logspace(-50, 50, 200)
    with small_workers(root) as client:
        A = client.encode(matrix, code=CODE)
        report = product(A, matrix, operand)
    jobs = report.tasks // 8
    assert jobs > 1 and report.results_used >= 4 * jobs and report.bytes_downloaded > 4000 * 200 * 8
    assert (report.outcome, report.panels, len({each.task for each in report.workers})) == ("done", 1, report.tasks)
    assert max(each.finished or 0 for each in report.workers) <= report.wait_seconds


@pytest.mark.parametrize("ending", ["cancel", "timeout"])
def test_several_jobs_end_together(root, rng, ending):
    calls, second_began = Counter(), threading.Event()

    def delay(task, attempt):
        calls[task] += 1
        if max(calls.values()) == 1:
            return 0
        second_began.set()
        return np.inf

    with small_workers(root, delay) as client:
        A = client.encode(rng.standard_normal((4000, 3)), code=CODE)
        job = A.submit(ops.MatMul(np.ones((3, 200))), timeout=2 if ending == "timeout" else None)
        assert second_began.wait(30) and (ending == "timeout" or job.cancel())
        with pytest.raises(JobTimeout if ending == "timeout" else CancelledError):
            job.result()
    assert (job.report.outcome, job.report.tasks) == (ending.replace("cancel", "cancelled"), 16)


def test_what_no_split_fits_is_refused_before_any_work(root, rng):
    with small_workers(root, memory_mb=1769) as client:
        client.encode(np.ones((2000, 2048)), code=Uncoded(1), name="a")
    invoked = []
    with small_workers(root, lambda *task: invoked.append(task) or 0) as client:
        message = r"block is 31.2 MB.*needs \d+ MB, even in 2 panels.*have 100 MB.*k >= \d+.*MemorySize=\d+"
        with pytest.raises(InvalidInput, match=message):
            client.open("a") @ np.ones((2048, 5))
    assert invoked == []


def test_small_jobs_stay_whole(client, rng):
    matrix = rng.standard_normal((8, CHECKSUMMED))
    A = client.encode(matrix)
    for each in (A, A.warm()):
        report = product(each, matrix, rng.standard_normal(CHECKSUMMED))
        assert (report.panels, report.tasks) == (1, A.code.n)


def test_a_very_wide_summary_serves_from_files(root, rng, monkeypatch):
    monkeypatch.setattr(_matrix, "_WIDEST_IN_MEMORY", 100)
    monkeypatch.setattr(_matrix, "_PART_BYTES", 100_000)
    matrix, y = rng.standard_normal((70_000, 3)), rng.standard_normal(70_000)
    with Client.local(root) as client:
        client.encode(matrix, name="a").T  # noqa: B018
        product(client.open("a").T, matrix.T, y)
        (path,) = find(root, "transposed/*/combinations.npy")
        path.write_bytes(path.read_bytes()[:-1] + b"\0")
        with pytest.raises(InvalidInput, match=r"combinations.npy is damaged.*encode it again"):
            client.open("a").T @ y


@pytest.mark.parametrize(("dtype", "memory_mb"), [("f8", 1769), ("c8", 1769), ("f8", 92)])
def test_columns_are_taken_by_index(root, rng, dtype, memory_mb):
    matrix, indices = problem(rng, dtype=dtype)[0], np.array([CHECKSUMMED - 1, 0, 20_000, 0])
    with Client.local(root) as client:
        client.encode(matrix, code=CODE, name="a")
    with small_workers(root, losing(1), memory_mb) as client:
        job = submit_columns(client._session, client.open("a")._stored, indices)
        assert np.abs(job.result() - matrix[:, indices]).max() <= job.report.estimated_error
    assert job.report.estimated_error < 1e5 * np.finfo(dtype).eps
    assert (job.report.panels > 1) == (memory_mb == 92) and job.report.bytes_uploaded < 1000 * job.report.tasks


@pytest.mark.parametrize("delivery", ["reply", "pointer", "poll"], indirect=True)
def test_a_stack_reads_only_ranges_and_survives_faults(cloud, rng, delivery):
    cloud.lambda_.memory_mb = MEMORY_MB
    matrix, operand = problem(rng)
    with connect(cloud) as client:
        A = client.encode(matrix, code=CODE)
        cloud.forget_requests()
        cloud.lambda_.script(Fate(drop=True), worker=0, attempt=0)
        cloud.inject("corrupt", "GetObject", caller="worker", key="/blocks/", times=1)
        report = product(A, matrix, operand)
        cloud.lambda_.drain()
        reads = [each for each in cloud.requests() if each.caller == "worker" and "/blocks/" in each.key]
    assert report.panels > 1 and sum(each.reply_bytes for each in reads) <= 1.1 * A.stored_bytes
    assert cloud.keys() == []


def test_warm_workers_keep_panels_and_other_operations_still_work(cloud, rng):
    matrix, y = rng.standard_normal((CHECKSUMMED, 2)), rng.standard_normal(CHECKSUMMED)
    with connect(cloud) as client:
        T = client.encode(matrix, code=PolarCode(4, 2)).T.warm(workers=8)
        cloud.forget_requests()
        report = product(T, matrix.T, y)
        assert (report.panels, report.tasks, report.loads) == (2, 8, 0)
        assert cloud.count("GetObject", caller="worker", key="/blocks/") == 0
        cloud.lambda_.drain()
        cloud.lambda_.environments.evict()
        assert product(T, matrix.T, y).loads >= 4
        np.testing.assert_allclose(T.submit(ops.FFT()).result(), np.fft.fft(matrix.T), atol=1e-8)


@pytest.mark.parametrize("release", [RELEASE_1_0_0, RELEASE_1_1_0])
def test_an_older_stack_runs_products_unsplit(cloud, rng, release):
    cloud.redeploy(release=release)
    cloud.lambda_.memory_mb = MEMORY_MB
    matrix, operand = problem(rng)
    with connect(cloud) as client:
        A = client.encode(matrix, code=CODE)
        report = product(A, matrix, operand)
        columns = submit_columns(client._session, A._stored, np.array([5, 1])).result()
    assert report.panels == 1 and report.tasks > 8
    np.testing.assert_allclose(columns, matrix[:, [5, 1]], atol=1e-10)
