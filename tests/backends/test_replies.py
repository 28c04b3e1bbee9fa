"""What only synchronous invocations have: connections, signatures, and replies that can break."""

import asyncio
import datetime
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pytest
from botocore.auth import SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.config import Config
from botocore.credentials import ReadOnlyCredentials
from hypothesis import given
from hypothesis import strategies as st

from offline import Fate, offline_cloud
from polarlambda import Client, InvalidInput, JobFailed, PolarCode, Uncoded, ops
from polarlambda.backends.aws import _invoker
from polarlambda.backends.aws._signing import Signer
from references import assert_rows_accurate
from stage import MATRIX, X, connect, right_report, staged


def s3_requests(cloud, caller):
    return [request for request in cloud.requests(caller=caller) if request.service == "s3"]


def test_a_small_job_touches_s3_only_for_its_blocks(cloud):
    with connect(cloud) as client:
        client.encode(MATRIX, code=Uncoded(8), name="a")
    with connect(cloud) as client:
        A = client.open("a")
        right_report(A)
        cloud.forget_requests()
        report = right_report(A)
    assert s3_requests(cloud, "client") == []
    assert [(each.operation, "/blocks/" in each.key) for each in s3_requests(cloud, "worker")] == [
        ("GetObject", True)
    ] * 8
    assert (report.delivery, report.listings) == ("reply", 0)
    assert report.dollars["s3_requests"] == pytest.approx(8 * 0.0004 / 1000)


def test_a_large_result_goes_through_s3_without_polling(cloud, rng):
    with staged(cloud, n=2, k=2) as A:
        job = A.submit(ops.MatMul(operand := rng.standard_normal((6, 22_000))))
        assert_rows_accurate(job.result(), MATRIX, operand)
        first_listing = next((each.time for each in cloud.requests("ListObjectsV2")), np.inf)
    fetches = cloud.requests("GetObject", caller="client", key="^results/")
    assert len(fetches) == 2 and all(each.time < first_listing for each in fetches)
    assert cloud.keys() == []


@pytest.mark.parametrize(("columns", "stored"), [(600, 0), (800, 1), (4000, 1)])
def test_an_operand_is_inline_only_while_all_copies_are_small(cloud, rng, columns, stored):
    matrix, x = rng.standard_normal((64, columns)), rng.standard_normal(columns)
    with connect(cloud) as client:
        A = client.encode(matrix, code=Uncoded(64))
        cloud.forget_requests()
        job = A.submit(ops.MatMul(x))
        assert_rows_accurate(job.result(), matrix, x)
    assert cloud.count("PutObject", caller="client") == stored
    assert job.report.bytes_uploaded < 530_000


@pytest.mark.parametrize("damage", ["cut_short", "disconnect", "corrupt", "garble", "babble", "oversize", "stall"])
def test_a_broken_reply_costs_only_its_task(cloud, monkeypatch, damage):
    monkeypatch.setattr(_invoker, "_STALL_SECONDS", 0.2)
    cloud.lambda_.script(Fate(damage=damage), worker=1, attempt=0)
    with staged(cloud, n=4, k=4) as A:
        report = right_report(A)
    assert [worker.attempts for worker in report.workers] == [1, 2, 1, 1]


def test_an_endless_reply_is_cut_off(cloud):
    cloud.lambda_.script(Fate(damage="flood"), worker=1, attempt=0)
    with staged(cloud, n=2, k=2) as A:
        assert right_report(A).invocations == 3


@pytest.mark.parametrize("on_next_use", [False, True])
def test_connections_are_kept_and_their_loss_costs_no_attempt(cloud, on_next_use):
    with staged(cloud, n=8, k=8) as A:
        right_report(A)
        right_report(A)
        assert len({request.connection for request in cloud.requests("Invoke")}) <= 8
        cloud.network.drop_idle(on_next_use=on_next_use)
        assert right_report(A).invocations == 8
    assert cloud.lambda_.events(attempt=1) == []


def test_long_tasks_with_open_connections_are_left_alone(cloud, hedge_after):
    hedge_after(0.01)
    cloud.lambda_.script(Fate(hold=True), worker=range(1, 8))
    with staged(cloud, n=8, k=8) as A:
        job = A.submit(ops.MatMul(X))
        with pytest.raises(TimeoutError):
            job.result(timeout=1)
        cloud.lambda_.release()
        assert_rows_accurate(job.result(), MATRIX, X)
    assert cloud.count("Invoke") == 8


def test_a_function_that_keeps_failing_ends_the_job(cloud):
    cloud.lambda_.script(Fate(fail="import"))
    with staged(cloud, n=2, k=1) as A, pytest.raises(JobFailed, match="No module named 'numpy'"):
        A @ X
    assert cloud.count("Invoke") == 2 * 4


def test_a_permission_that_is_withdrawn_names_the_policy(cloud):
    with staged(cloud, n=2, k=2) as A, pytest.raises(JobFailed, match=r"lambda:InvokeFunction.*ClientPolicyArn"):
        cloud.inject("denied", "Invoke", times=None)
        A @ X


def test_inside_a_running_event_loop_and_from_many_threads(cloud, rng):
    async def cell(A):
        right_report(A)

    with staged(cloud, n=8, k=6) as A, ThreadPoolExecutor(8) as pool:
        asyncio.run(cell(A))
        assert {report.outcome for report in pool.map(lambda x: right_report(A, x), rng.normal(size=(16, 6)))} == {
            "done"
        }


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such limit.")
def test_a_job_fits_the_descriptor_limit(cloud):
    script = (
        "import resource, numpy as np, polarlambda as pl\n"
        "resource.setrlimit(resource.RLIMIT_NOFILE, (128, 128))\n"
        f"with pl.Client.aws(bucket={cloud.bucket!r}, function={cloud.function!r}) as client:\n"
        "    A = client.encode(np.ones((160, 2)), code=pl.PolarCode(160, 140))\n"
        "    for _ in range(2): np.testing.assert_allclose((job := A.submit(pl.ops.MatMul([1, 2]))).result(), 3)\n"
        "print(job.report.tasks)"
    )
    done = subprocess.run([sys.executable, "-W", "error::UserWarning", "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert 32 <= int(done.stdout) <= 64


def test_a_job_too_long_for_the_quota_runs_in_waves_and_says_so(cloud):
    cloud.lambda_.concurrency, cloud.lambda_.timeout = 2, 0.3
    with connect(cloud) as client:
        A = client.encode(MATRIX, code=PolarCode(24, 20))
        with pytest.warns(UserWarning, match="Only 2 workers can run at once.*waves"):
            assert right_report(A).tasks >= 5
    assert cloud.lambda_.peak_concurrency <= 2


def test_tls_through_a_proxy_with_boto3s_certificates():
    with offline_cloud(tls=True) as cloud, mock.patch.dict(os.environ, (proxy := cloud.proxy()).environment):
        with staged(cloud, n=8, k=8) as A:
            before = proxy.tunnels
            assert right_report(A).delivery == "reply"
        assert proxy.tunnels > before


def test_a_setting_that_only_boto3_can_follow_means_polling(cloud):
    session = cloud.session()
    session._session.set_default_client_config(Config(proxies_config={"proxy_use_forwarding_for_https": True}))
    place = {"bucket": cloud.bucket, "function": cloud.function, "session": session}
    with Client.aws(**place) as client:
        assert right_report(client.encode(MATRIX)).delivery == "poll"
    with Client.aws(**place, delivery="reply") as client, pytest.raises(JobFailed, match="proxies_config"):
        client.encode(MATRIX)


def test_an_unknown_delivery(cloud):
    with pytest.raises(InvalidInput, match="delivery is 'push'"):
        connect(cloud, delivery="push")


@given(
    function=st.sampled_from(["worker", "arn%3Aaws%3Alambda%3Aeu-west-1%3A1%3Afunction%3Aw%3A%24LATEST"]),
    token=st.sampled_from([None, "a/b+c="]),
    tenant=st.sampled_from([None, "1-ab.3.0", "two  spaces"]),
    body=st.binary(max_size=50),
)
def test_signatures_are_botocores(function, token, tenant, body):
    credentials, path = (
        ReadOnlyCredentials("key", "secret", token),
        f"/base/2015-03-31/functions/{function}/invocations",
    )
    given = [("x-amz-tenant-id", tenant)] if tenant else []
    signer = Signer(credentials, "eu-west-1", "127.0.0.1:8443")
    signer.signed("POST", path, given, b"an earlier body")
    ours = dict(signer.signed("POST", path, given, body))
    request = AWSRequest("POST", f"https://127.0.0.1:8443{path}", dict(given), body)
    auth = SigV4Auth(credentials, "lambda", "eu-west-1")
    request.context["timestamp"] = ours["x-amz-date"]
    auth._modify_request_before_signing(request)
    signature = auth.signature(auth.string_to_sign(request, auth.canonical_request(request)), request)
    auth._inject_signature_to_request(request, signature)
    assert ours["authorization"] == request.headers["Authorization"]
    signed_at = datetime.datetime.strptime(ours["x-amz-date"], "%Y%m%dT%H%M%S%z")
    assert abs(signed_at - datetime.datetime.now(datetime.UTC)) < datetime.timedelta(minutes=5)


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux forks safely.")
def test_a_forked_child_can_use_a_client_of_its_own(cloud):
    script = (
        "import multiprocessing, numpy as np, polarlambda as pl\n"
        "def work():\n"
        f"    with pl.Client.aws(bucket={cloud.bucket!r}, function={cloud.function!r}, timeout=30) as client:\n"
        "        print(client.encode(np.ones((1, 2)), code=pl.Uncoded(1)) @ [1, 2], flush=True)\n"
        "work()\n"
        "child = multiprocessing.get_context('fork').Process(target=work); child.start(); child.join(60); child.kill()"
    )
    assert subprocess.run([sys.executable, "-c", script], stdout=subprocess.PIPE, text=True).stdout == "[3.]\n" * 2
