"""What a real account adds: idle functions, other people's work, proxies, a slow control plane, and a bill for logs."""

import json
import math
import subprocess
import sys
import time
from concurrent.futures import wait

import numpy as np
import pytest

from offline import Fate
from polarlambda import JobFailed, PolarCode, Uncoded, ops
from polarlambda.backends.aws import _probe, _tasks
from polarlambda_core.s3 import _retry
from references import assert_rows_accurate
from stage import MATRIX, X, connect, right_report, staged

PASSING = [
    "CodeArtifactUserPendingException",
    "CodeArtifactUserDeletedException",
    "ResourceConflictException",
    "ResourceNotReadyException",
]
LASTING = ["CodeArtifactUserFailedException", "RuntimeVersionDeletedException", "RuntimeAliasDeletedException"]


@pytest.mark.parametrize("code", PASSING)
def test_a_waking_worker_is_waited_for_with_one_notice(cloud, code):
    cloud.lambda_.deactivate(cloud.function, seconds=0.8, code=code)
    with pytest.warns(UserWarning, match=f"waking {cloud.function}") as caught, staged(cloud, n=2, k=2) as A:
        right_report(A)
    assert len(caught) == 1


def test_a_worker_that_falls_idle_between_jobs_costs_no_attempt(cloud, delivery):
    with staged(cloud, n=4, k=4) as A, pytest.warns(UserWarning, match="waking") as caught:
        cloud.lambda_.deactivate(cloud.function, seconds=0.5)
        assert right_report(A).invocations == 4
    assert len(caught) == 1


def test_each_function_wakes_by_itself(cloud):
    with staged(cloud, n=2, k=2) as A, pytest.warns(UserWarning, match=f"waking {cloud.warm_function}"):
        cloud.lambda_.deactivate(cloud.warm_function, seconds=0.5)
        assert right_report(A.warm(workers=2)).hits == 2


@pytest.mark.parametrize("code", LASTING)
def test_a_function_that_needs_an_update_fails_at_once(cloud, delivery, code):
    with staged(cloud, n=1, k=1) as A:
        cloud.lambda_.deactivate(cloud.function, seconds=math.inf, code=code)
        with pytest.raises(JobFailed, match=f"{code}.*sam deploy"):
            A @ X
    assert cloud.count("Invoke") == 1


@pytest.mark.parametrize("code", PASSING[::3])
def test_the_wait_for_a_waking_function_ends(cloud, monkeypatch, code):
    monkeypatch.setattr(_retry, "WAKING_SECONDS", 0.2)
    with staged(cloud, n=1, k=1) as A, pytest.warns(UserWarning), pytest.raises(JobFailed, match="still waking"):
        cloud.lambda_.deactivate(cloud.function, seconds=math.inf, code=code)
        A @ X


@pytest.mark.parametrize("fault", [lambda request: time.sleep(1.5), "disconnect"], ids=["slow", "broken"])
def test_a_failing_probe_cuts_no_healthy_task(cloud, monkeypatch, fault):
    for name, seconds in {"_SILENCE_SECONDS": 0.1, "_SLOW_SECONDS": 0.1, "_HOPELESS_SECONDS": 1.0}.items():
        monkeypatch.setattr(_probe, name, seconds)
    cloud.lambda_.script(Fate(hold=True))
    with staged(cloud, n=4, k=4) as A:
        probes = cloud.inject(fault, "GetAccountSettings", times=None)
        job = A.submit(ops.MatMul(X))
        assert not wait([job], 2).done
        cloud.lambda_.script(Fate())
        cloud.lambda_.release()
        assert_rows_accurate(job.result(), MATRIX, X)
    assert probes.hits > 0 and len(cloud.lambda_.events()) == 4


def test_what_others_have_reserved_is_not_counted_on(cloud):
    cloud.lambda_.share_account(reserved=992)
    with connect(cloud) as client:
        assert right_report(client.encode(MATRIX, code=PolarCode(32, 24))).tasks == 8
    assert cloud.count("Invoke", status=429) == 0


def test_a_slot_that_had_no_room_is_tried_again_without_a_second_wait(cloud, monkeypatch):
    monkeypatch.setattr(_tasks, "_WARM_THROTTLE_SECONDS", 0.2)
    monkeypatch.setattr("polarlambda.warm._fleet._RETRY_SECONDS", 0)
    with staged(cloud, n=2, k=2) as A:
        A.warm(workers=2)
        cloud.lambda_.script(lambda event: Fate(throttle=10**6) if event["slot"] else None)
        with pytest.warns(UserWarning, match="other work.*cap on environments") as caught:
            assert right_report(A).hits == 0
            cloud.forget_requests()
            assert right_report(A).hits == 0
        assert (len(caught), cloud.count("Invoke", status=429)) == (1, 2)
        cloud.lambda_.script(Fate())
        assert right_report(A).hits == 2


def test_a_busy_account_does_not_leave_the_matrix_cold(cloud, monkeypatch):
    """Other work fills the account, and leaves room just for the calls to the ordinary worker."""

    def make_room_for_ordinary_calls(request):
        cloud.lambda_.share_account(busy=0 if request.key == cloud.function else 1000)

    monkeypatch.setattr(_tasks, "_WARM_THROTTLE_SECONDS", 0.1)
    monkeypatch.setattr("polarlambda.warm._fleet._RETRY_SECONDS", 0)
    with staged(cloud, n=1, k=1) as A:
        A.warm()
        cloud.inject(make_room_for_ordinary_calls, "Invoke", times=None)
        with pytest.warns(UserWarning, match="other work"):
            assert right_report(A).hits == 0
        cloud.heal()
        assert right_report(A).hits == 1


def test_a_proxy_may_rewrite_the_user_agent(cloud):
    cloud.rewrite_header("user-agent", "a proxy")
    with staged(cloud, n=2, k=2) as A:
        assert right_report(A).delivery == "reply"


SHORT_OF_DESCRIPTORS = """
import contextlib, os, resource, sys, time, numpy as np, polarlambda as pl
resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256))
with pl.Client.aws(bucket=sys.argv[1], function=sys.argv[2]) as client:
    few, many = (client.encode(np.ones((n, 2)), code=pl.Uncoded(n)) for n in (2, 12))
    few @ [1, 2]
    files = []
    with contextlib.suppress(OSError):
        while True:
            files.append(os.dup(0))
    assert np.allclose(many @ [1, 2], 3)
    for file in files:
        os.close(file)
    print(flush=True)
    input()
    assert np.allclose(many @ [1, 2], 3)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such limit.")
def test_running_out_of_descriptors_once_does_not_limit_later_jobs(cloud):
    command = [sys.executable, "-c", SHORT_OF_DESCRIPTORS, cloud.bucket, cloud.function]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as program:
        assert program.stdout.readline() == "\n"
        assert cloud.lambda_.peak_concurrency < 12
        cloud.forget_requests()
        cloud.lambda_.script(Fate(hold=True))
        print(file=program.stdin, flush=True)
        try:
            cloud.lambda_.wait_for(12, timeout=10)
        finally:
            cloud.lambda_.script(Fate())
            cloud.lambda_.release()
    assert program.returncode == 0


def test_a_warm_hit_logs_half_as_much_and_keeps_its_metrics(cloud):
    with connect(cloud) as client:
        A = client.encode(np.ones((2, 6)), code=Uncoded(1)).warm()
        assert any("Task ended" in line for line in cloud.lambda_.logs)
        cloud.forget_requests()
        (job := A.submit(ops.MatMul(X))).result()
    (line,) = cloud.lambda_.logs
    assert len(line) < 400
    assert {"job": job.report.job, "TasksDone": [1.0]}.items() <= json.loads(line).items()
