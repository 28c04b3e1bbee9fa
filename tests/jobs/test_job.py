import concurrent.futures
import json
import threading

import numpy as np
import pytest

from polarlambda import Client, JobTimeout, PolarCode, Prices, Uncoded, ops
from references import assert_rows_accurate, losing

CODE = PolarCode(16, 12)


def never(worker, attempt):
    return np.inf


def test_jobs_are_futures_and_threads_share_a_matrix(client, rng):
    matrix, operands = rng.standard_normal((50, 4)), rng.standard_normal((12, 4))
    A = client.encode(matrix, code=CODE)
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        jobs = dict(zip(pool.map(lambda x: A.submit(ops.MatMul(x)), operands), operands, strict=True))
    for job in concurrent.futures.as_completed(jobs, timeout=60):
        assert_rows_accurate(job.result(), matrix, jobs[job])
        assert (job.running(), job.cancel(), job.exception()) == (False, False, None)


def test_the_operand_may_change_after_submission(root):
    with Client.local(root, delay=lambda *_: 0.02) as client:
        x = np.ones(2)
        job = client.encode(np.eye(2)).submit(ops.MatMul(x))
        x[:] = 5
        np.testing.assert_allclose(job.result(), [1, 1])


def test_cancel_and_close_end_a_waiting_job(root):
    threads = set(threading.enumerate())
    with Client.local(root, delay=lambda *_: 3600) as client:
        A = client.encode(np.eye(3))
        cancelled, abandoned = A.submit(ops.FFT()), A.submit(ops.FFT())
        with pytest.raises(TimeoutError):
            cancelled.result(timeout=0.01)
        assert (cancelled.running(), cancelled.report.outcome) == (True, "running")
        assert cancelled.cancel() and cancelled.cancel()
        assert concurrent.futures.wait([cancelled], timeout=60).done == {cancelled}
    for job in (cancelled, abandoned):
        with pytest.raises(concurrent.futures.CancelledError):
            job.result()
        assert job.report.outcome == "cancelled"
    assert list(root.iterdir()) == []
    for thread in set(threading.enumerate()) - threads:
        thread.join(30)
    assert set(threading.enumerate()) <= threads


def test_the_clients_timeout_applies_to_products(root):
    with Client.local(root, delay=never, timeout=0.05) as client, pytest.raises(JobTimeout, match="workers 0, 1, 2"):
        client.encode(np.eye(3), code=Uncoded(3)) @ np.ones(3)


def test_tasks_beyond_the_codes_reach_run_again(root, hedge_after, rng):
    hedge_after(0.2)
    matrix, x = rng.standard_normal((50, 4)), rng.standard_normal(4)
    with Client.local(root, delay=losing(*range(7))) as client:
        job = client.encode(matrix, code=CODE).submit(ops.MatMul(x))
        assert_rows_accurate(job.result(), matrix, x)
    assert 3 <= sum(worker.attempts >= 2 for worker in job.report.workers[:7]) <= 7


def test_the_report_adds_up(root):
    free = dict.fromkeys(("gb_second_arm64", "s3_write", "s3_read", "transfer_gb", "log_gb"), 0)
    events = []
    options = {"prices": Prices(invocation=0.5, **free), "progress": lambda *event: events.append(event)}
    with Client.local(root, delay=lambda worker, _: np.inf if worker < 4 else 0.05, **options) as client:
        job = client.encode(np.ones((24, 5)), code=CODE).submit(ops.FFT())
        job.result()
    report = json.loads(json.dumps(job.report.to_dict(), allow_nan=False))
    assert report["dollars"] == {"lambda": 8, "s3_requests": 0, "transfer": 0, "logs": 0, "total": 8}
    assert report["downloads"] == 12
    assert report["bytes_downloaded"] > 12 * 2 * 5 * 16
    for worker in report["workers"][4:]:
        assert worker["invoked"] <= worker["started"] <= worker["finished"] <= report["decoded_at"]
    assert {("upload", 16 * 2 * 5 * 8, 16 * 2 * 5 * 8), ("workers", 12, 12)} <= set(events)
    assert "12 of 16 results used, 4 stragglers skipped" in str(job.report)
