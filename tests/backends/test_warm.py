"""Warm workers, through the AWS protocol."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from offline import Fate
from polarlambda import Client, InvalidInput, JobFailed, PolarCode, Prices, Uncoded
from polarlambda.backends.aws import _tasks
from references import assert_rows_accurate
from stage import MATRIX, X, connect, right_report, staged

FEE = 1769 / 1024 * 0.000133333


def block_reads(cloud):
    return cloud.count("GetObject", caller="worker", key="/blocks/")


def settled(cloud, A):
    """Once the client has heard that every slot is free."""
    cloud.lambda_.drain()
    slots = A._session.fleets.by_prefix[A._stored.prefix].slots
    while any(slot.is_busy for slot in slots):
        cloud.lambda_.drain()
    return A


def test_a_warm_matrix_and_its_transpose_read_nothing_and_share_environments(stack_cloud):
    cloud, stages = stack_cloud, set()
    with Client.aws(stack=cloud.stack, progress=lambda *event: stages.add(event), prices=Prices()) as client:
        A = client.encode(MATRIX, code=PolarCode(16, 12))
        assert A.warm() is A
        assert (A.warming.tasks, A.warming.loads, A.warming.new_environments) == (8, 8, 8)
        assert ("warm", 16, 16) in stages
        assert (A.T.warming.loads, A.T.warming.new_environments) == (A.T.warming.tasks, 0)
        cloud.forget_requests()
        report = right_report(A)
        np.testing.assert_allclose(np.ones(50) @ A, MATRIX.sum(axis=0))
        assert [request for request in cloud.requests() if request.service == "s3"] == []
    assert report.hits >= 6 and (report.loads, report.dollars["s3_requests"]) == (0, 0)
    assert (len(cloud.lambda_.environments.tenants()), cloud.lambda_.environments.created) == (8, 0)


def test_an_eviction_costs_no_wait_and_the_worker_rejoins(cloud, tmp_path):
    with staged(cloud, n=4, k=3) as A:
        A.warm()
        (tenant,) = {event["slot"] for event in cloud.lambda_.events(worker=2)}
        cloud.lambda_.environments.evict(tenant)
        cloud.forget_requests()
        cloud.lambda_.script(Fate(hold=True), worker=2)
        reports = [right_report(A) for _ in range(3)]
        cloud.lambda_.wait_for(1, worker=2)
        assert [report.workers[2].fate for report in reports] == ["unfinished"] * 3
        assert len(cloud.lambda_.events(worker=2)) == 1
        cloud.lambda_.script(Fate(), worker=2)
        cloud.lambda_.release()
        settled(cloud, A)
        cloud.lambda_.script(Fate(hold=True), worker=0)
        report = right_report(A)
    assert (report.workers[2].cache, report.hits, report.loads, report.new_environments) == ("hit", 3, 1, 1)
    assert report.dollars["lambda"] > report.environment_dollars >= FEE
    assert (block_reads(cloud), cloud.lambda_.environments.created) == (1, 1)
    assert "3 hit, 1 loaded" in str(report)
    assert "blocks in memory (3)" in [text.get_text() for text in report.plot().legends[0].texts]


def test_after_a_long_pause_the_call_is_slow_and_right(cloud):
    with staged(cloud, n=3, k=3) as A:
        A.warm(workers=3)
        cloud.lambda_.environments.evict()
        assert [worker.cache for worker in right_report(A).workers] == ["new"] * 3
        assert right_report(A).hits == 3


def test_warming_again_after_evictions_reloads_the_transpose_too(cloud):
    with connect(cloud) as client:
        A = client.encode(MATRIX, code=Uncoded(3)).warm()
        A.T.warm()
        cloud.lambda_.environments.evict()
        A.warm()
        cloud.forget_requests()
        np.testing.assert_allclose(np.ones(50) @ A, MATRIX.sum(axis=0))
        assert (A.T.warming.loads, block_reads(cloud)) == (A.T.warming.tasks, 0)


def test_threads_and_handles_pay_for_no_more_environments(cloud, rng):
    with connect(cloud) as client:
        handles = [client.encode(MATRIX, code=PolarCode(4, 3), name="a").warm(), client.open("a")]
        with ThreadPoolExecutor(6) as pool:
            list(pool.map(lambda x: right_report(handles[int(x[0] > 0)], x), rng.standard_normal((18, 6))))
        cloud.lambda_.drain()
    with connect(cloud) as client:
        assert client.open("a").warm().warming.hits == 4
    assert (cloud.lambda_.environments.created, block_reads(cloud)) == (4, 4)


def test_a_job_that_needs_a_hung_slot_asks_an_ordinary_worker(cloud, hedge_after):
    hedge_after(0.2)
    with staged(cloud, n=3, k=3) as A:
        A.warm(workers=3)
        cloud.lambda_.script(lambda event: Fate(hold=bool(event["slot"])), worker=1)
        for _ in range(2):
            assert right_report(A).workers[1].cache is None
    assert cloud.lambda_.environments.created == 3


def test_a_replaced_matrix_is_never_served(cloud):
    with connect(cloud) as client:
        old = client.encode(MATRIX, code=Uncoded(2), name="a").warm()
        assert_rows_accurate(client.encode(-MATRIX, code=Uncoded(2), name="a").warm() @ X, -MATRIX, X)
        with pytest.raises(JobFailed, match="deleted, replaced or expired"):
            old @ X


@pytest.mark.parametrize(("lack", "cause"), [("function", "WarmWorkers=true"), ("replies", "delivery='poll'")])
def test_without_warm_workers_it_warns_once_and_works(cloud, lack, cause):
    if lack == "function":
        cloud.redeploy(warm=False)
    with connect(cloud, delivery="poll" if lack == "replies" else "auto") as client:
        with pytest.warns(UserWarning, match=cause) as caught:
            A = client.encode(MATRIX).warm().warm()
            assert (right_report(A).hits, A.T.warming) == (0, None)
        assert len(caught) == 1


def test_at_the_cap_on_environments_it_warns_once_and_works(cloud, monkeypatch):
    monkeypatch.setattr(_tasks, "_WARM_THROTTLE_SECONDS", 0.05)
    cloud.lambda_.concurrency = 2
    with connect(cloud) as client:
        first, _, third = (client.encode(MATRIX, code=Uncoded(2)) for _ in range(3))
        first.warm(workers=2), _.warm(workers=2)
        with pytest.warns(UserWarning, match="cap on environments.*ordinary workers") as caught:
            third.warm(workers=2)
            assert right_report(third).hits == 0
        assert (len(caught), right_report(first).hits) == (1, 2)


def test_a_passing_throttle_is_not_taken_for_the_cap(cloud, monkeypatch):
    monkeypatch.setattr(_tasks, "_WARM_THROTTLE_SECONDS", 0)
    with staged(cloud, n=2, k=2) as A:
        cloud.lambda_.script(Fate(throttle=1), worker=0)
        assert right_report(A.warm(workers=2)).hits == 2


@pytest.mark.parametrize(
    ("quota", "workers", "message"),
    [
        (1, None, r"take 24.4 MB, or 24.4 MB in each of 1 workers.*keep only 12.0 MB.*Service Quotas.*for 3 workers"),
        (9, 2, r"12.2 MB in each of 2 workers.*use workers=3, or redeploy with a larger MemorySize"),
        (4, 5, r"workers is 5, but only 4 can run at once"),
        (9, 9, r"workers is 9, but must be an integer from 1 to 8"),
    ],
)
def test_a_fleet_that_cannot_fit_is_refused(cloud, quota, workers, message):
    cloud.lambda_.concurrency, cloud.lambda_.memory_mb = quota, 180
    with connect(cloud) as client:
        A = client.encode(np.zeros((3200, 1000)), code=Uncoded(8))
        with pytest.raises(InvalidInput, match=message):
            A.warm(workers)
    assert cloud.lambda_.environments.created == 0
