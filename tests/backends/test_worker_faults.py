import concurrent.futures
import threading

import numpy as np
import pytest

from offline import Fate
from polarlambda import JobFailed, JobTimeout, VerificationError, ops
from polarlambda.jobs import _policy
from polarlambda_core.arrays import pack_array
from polarlambda_core.protocol import inline_parameter
from stage import MATRIX, X, connect, downloads, only_polling, results_through_s3, right_report, staged, workers_with

pytestmark = pytest.mark.usefixtures("delivery")


def test_slow_killed_and_dropped_workers_within_reach(cloud, delivery):
    for worker, fate in {2: Fate(hold=True), 3: Fate(fail="memory"), 8: Fate(fail="age"), 9: Fate(drop=True)}.items():
        cloud.lambda_.script(fate, worker=worker)
    with staged(cloud) as A:
        report = right_report(A)
    assert workers_with(report, "used") == [0, 1, 4, 5, 6, 7, *range(10, 16)]
    assert report.invocations <= 16
    assert (report.downloads, downloads(cloud)) == (12, 12 * (delivery == "poll"))


@only_polling
def test_closing_removes_failure_records_that_came_after_their_job(cloud):
    cloud.lambda_.script(Fate(hold=True, fail="memory"), worker=0)
    with staged(cloud) as A:
        right_report(A)
        cloud.lambda_.wait_for(1, worker=0)
        cloud.lambda_.release()
        cloud.lambda_.drain()
        assert len(cloud.keys(bucket=cloud.failure_bucket)) == 1
    assert cloud.keys(bucket=cloud.failure_bucket) == []


def test_seven_lost_of_sixteen_run_again_under_the_real_patience(cloud):
    cloud.lambda_.script(Fate(drop=True), worker=range(7), attempt=0)
    with staged(cloud) as A:
        right_report(A)
    again = [event["worker"] for event in cloud.lambda_.events(attempt=1)]
    assert 3 <= len(again) == len(set(again)) and max(again) < 7
    assert cloud.count("Invoke") == 16 + len(again)


@only_polling
def test_attempts_are_bounded(cloud, monkeypatch, hedge_after):
    hedge_after(0.01)
    monkeypatch.setattr(_policy, "_KILL_CHECK_SECONDS", 0.02)
    cloud.lambda_.script(Fate(fail="age"))
    with staged(cloud, n=2, k=1) as A, pytest.raises(JobFailed, match="EventAgeExceeded"):
        A @ X
    assert cloud.count("Invoke") == 2 * 4


def test_nothing_ever_returns(cloud, delivery):
    cloud.lambda_.script(Fate(drop=True) if delivery == "poll" else Fate(hold=True))
    with staged(cloud, n=4, k=3) as A:
        with pytest.raises(JobTimeout, match=r"0 of 4 results, at least 3 too few. Missing are workers 0, 1, 2, 3"):
            A.submit(ops.MatMul(X), timeout=0.3).result()
        assert cloud.count("Invoke") <= 4
    assert cloud.keys() == []


@pytest.mark.parametrize(("fail", "advice"), [("memory", "OutOfMemory.*MemorySize"), ("time", "timed out.*Timeout")])
def test_kills_end_the_job_as_soon_as_it_cannot_succeed(cloud, delivery, fail, advice):
    cloud.lambda_.script(Fate(hold=True))
    cloud.lambda_.script(Fate(fail=fail), worker=range(5))
    with staged(cloud) as A, pytest.raises(JobFailed, match=f"5 of 16 workers failed.*{advice}"):
        A @ X
    assert cloud.count("Invoke") <= 16
    assert cloud.count("GetObject", bucket=cloud.failure_bucket) == 5 * (delivery == "poll")
    assert cloud.keys(bucket=cloud.failure_bucket) == []


@pytest.mark.parametrize(
    ("sabotage", "message"),
    [
        (lambda c: c.lambda_.script(Fate(fail="import"), kind="check"), "No module named 'numpy'.*sam build"),
        (lambda c: c.lambda_.script(Fate(event=lambda e: e | {"protocol": 0}), kind="check"), "protocol.*sam build"),
        (lambda c: c.lambda_.script(Fate(reply=lambda r: r | {"protocol": 2}), kind="check"), "protocol 2.*protocol 1"),
        (lambda c: c.lambda_.script(Fate(reply=lambda r: "hello"), kind="check"), "protocol None"),
        (lambda c: c.inject("denied", "PutObject", caller="worker"), "s3:PutObject.*denied.*template.yaml"),
        (lambda c: c.inject("denied", "HeadObject", caller="worker"), "s3:GetObject.*denied.*template.yaml"),
        (lambda c: c.inject("denied", "Invoke"), "lambda:InvokeFunction.*ClientPolicyArn"),
    ],
)
@only_polling
def test_a_broken_deployment_is_found_before_any_upload(cloud, sabotage, message):
    sabotage(cloud)
    with connect(cloud) as client, pytest.raises(JobFailed, match=message):
        client.encode(MATRIX)
    assert [request.operation for request in cloud.requests(caller="client")] == ["Invoke"]


def test_hundreds_of_throttles_in_a_row(cloud, delivery):
    with staged(cloud, n=64, k=64) as A:
        cloud.inject("throttle", "Invoke", times=200)
        right_report(A)
    accepted = 202 if delivery == "poll" else 200
    assert (cloud.count("Invoke", status=429), cloud.count("Invoke", status=accepted)) == (200, 64)


@pytest.mark.filterwarnings("error")
def test_a_quota_of_ten_takes_ten_tasks_and_can_lose_one(cloud):
    cloud.lambda_.concurrency = 10
    cloud.lambda_.script(Fate(fail="memory"), worker=3)
    with staged(cloud, n=256, k=224) as A:
        report = right_report(A)
    assert (report.tasks, report.invocations, len(report.workers)) == (10, 10, 256)
    assert {worker.task for worker in report.workers if worker.fate != "used"} == {3}
    assert cloud.count("Invoke") <= 10
    assert "in 10 tasks" in str(report)


def test_a_damaged_block_costs_its_task_nothing_more(cloud):
    cloud.lambda_.concurrency = 2
    with staged(cloud, n=8, k=6) as A:
        for key in [key for key in cloud.keys("scratch/") if "/blocks/" in key][:2]:
            cloud.put(key, cloud.get(key)[:-1])
        report = right_report(A)
    assert (workers_with(report, "corrupt"), report.invocations) == ([0, 1], 2)


def test_duplicates_late_results_and_threads_change_no_answer(cloud, delivery, rng):
    cloud.lambda_.script(Fate(copies=2))
    cloud.lambda_.script(Fate(hold=True), worker={0, 1})
    with staged(cloud, n=8, k=6) as A:
        right_report(A)
        with concurrent.futures.ThreadPoolExecutor(3) as pool:
            reports = pool.map(lambda x: right_report(A, x), rng.standard_normal((3, 6)))
            cloud.lambda_.release()
            used = [report.results_used for report in reports]
    if delivery == "poll":
        assert (used, downloads(cloud)) == ([6, 6, 6], 4 * 6)
    else:  # Replies that come together are all used.
        assert min(used) >= 6


def test_a_wrong_value_is_caught(cloud):
    slightly_off = {"operand": inline_parameter(pack_array(X / 8 + 1e-7))}
    cloud.lambda_.script(Fate(drop=True), worker=range(4))
    cloud.lambda_.script(Fate(event=lambda event: event | {"parameters": slightly_off}), worker=9)
    with staged(cloud) as A, pytest.raises(VerificationError):
        A @ X
    assert cloud.count("Invoke") <= 16


@pytest.mark.parametrize("ending", ["answer", "cancel"])
@results_through_s3
def test_a_straggler_that_starts_late_does_nothing(cloud, ending):
    cloud.lambda_.script(Fate(hold=True), worker=range(4 if ending == "answer" else 16))
    with staged(cloud, name="kept") as A:
        stored = cloud.keys()
        job = A.submit(ops.MatMul(X))
        cloud.lambda_.wait_for(4, worker=range(4))
        assert job.cancel() if ending == "cancel" else np.allclose(job.result(), MATRIX @ X)
    cloud.lambda_.drain()
    cloud.forget_requests()
    cloud.lambda_.release()
    cloud.lambda_.drain()
    assert {request.operation for request in cloud.requests()} == {"HeadObject"}
    assert cloud.keys() == stored
    assert all(key.startswith("matrices/kept/") for key in stored)


@results_through_s3
def test_clean_up_does_not_delay_the_answer(cloud):
    answered, waited = threading.Event(), []
    with staged(cloud) as A:
        cloud.inject(lambda request: waited.append(answered.wait(30)), "DeleteObject", caller="client")
        right_report(A)
        answered.set()
    assert waited == [True]
