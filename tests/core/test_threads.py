import os
import subprocess
import sys
import threading

import numpy as np
import pytest
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

from offline import Fate
from polarlambda import Client, PolarCode, ops
from polarlambda_core.arrays import one_blas_thread
from polarlambda_core.threads import InterruptibleFuture, Pool, _cores, core_count, wait_all

AFTER_MAIN = """
import sys, threading, numpy as np, polarlambda as pl

def work():
    threading.main_thread().join()
    a = np.arange(60_000.0).reshape(300, 200)
    with pl.Client.aws(bucket=sys.argv[1], function=sys.argv[2]) if sys.argv[1:] else pl.Client.local() as client:
        client.encode(a, code=pl.PolarCode(4, 3), name="a")
        print(np.allclose(np.ones(300) @ client.open("a"), a.sum(0)))

threading.Thread(target=work).start()
"""


@pytest.mark.parametrize("backend", ["local", "aws"])
def test_a_client_works_after_the_main_thread_has_returned(request, backend):
    cloud = request.getfixturevalue("cloud") if backend == "aws" else None
    arguments = [cloud.bucket, cloud.function] if cloud else []
    done = subprocess.run([sys.executable, "-c", AFTER_MAIN, *arguments], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("True\n", "")


def test_a_pool_runs_as_many_at_once_as_its_size_and_no_more():
    barrier = threading.Barrier(3, timeout=30)
    with Pool(3, "test") as pool:
        threads = set(pool.map(lambda _: (barrier.wait(), threading.current_thread())[1], range(9)))
    assert len(threads) == 3 and all(thread.daemon and not thread.is_alive() for thread in threads)
    with pytest.raises(RuntimeError, match="shut down"):
        pool.submit(print)


def test_ctrl_c_leaves_a_pool_without_waiting_and_drops_what_is_queued():
    started, release = threading.Event(), threading.Event()
    with pytest.raises(KeyboardInterrupt), Pool(1, "test") as pool:
        stuck, queued = pool.submit(lambda: started.set() or release.wait(30)), pool.submit(print)
        started.wait(30)
        raise KeyboardInterrupt
    assert stuck.running() and queued.cancelled() and not pool.join(0)
    release.set()
    assert stuck.result() and pool.join()


def test_the_caller_works_where_no_thread_can_start(monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't create new thread at interpreter shutdown")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    with Pool(2, "test") as pool:
        assert pool.submit(threading.current_thread).result() is threading.current_thread()


def test_a_failure_is_noticed_before_earlier_work_ends():
    with Pool(1, "test") as pool, pytest.raises(ZeroDivisionError):
        wait_all([InterruptibleFuture(), pool.submit(divmod, 1, 0)])


def test_a_future_never_waits_long_on_its_lock():
    """Which is what lets Ctrl-C through on Windows."""
    future, waits = InterruptibleFuture(), []

    def wait(seconds):
        waits.append(seconds)
        if len(waits) == 3:
            future.set_result("answer")

    with pytest.raises(TimeoutError):
        future.result(0)
    future._condition.wait = wait
    assert future.result() == "answer"
    assert all(seconds <= 0.1 for seconds in waits)


def version_1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": f"{quota}\n", f"{folder}/cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/\n", {"cpu.max": "200000 100000\n"}, 2),
        ("0::/\n", {"cpu.max": "max 100000\n"}, 48),
        ("0::/\n", {"cpu.max": "10000 100000\n"}, 1),
        ("0::/\n", {"cpu.max": "9900000 100000\n"}, 48),
        ("0::/pod/box\n", {"pod/cpu.max": "250000 100000\n", "pod/box/cpu.max": "800000 100000\n"}, 3),
        ("3:memory:/docker/1\n2:cpu,cpuacct:/docker/1\n", version_1("cpu,cpuacct", 400000), 4),
        ("2:cpuacct,cpu:/job\n0::/\n", version_1("cpu/job", 500000) | version_1("cpu", -1), 5),
        ("2:cpuset:/\n", version_1("cpu", 100000), 48),
        ("nonsense", {"cpu.max": "1 0"}, 48),
        (None, {}, 48),
    ],
)
def test_the_cores_that_a_container_allows(tmp_path, monkeypatch, membership, files, cores):
    for name, text in (files | ({"cgroup": membership} if membership else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(48), raising=False)
    monkeypatch.setattr(_cores, "_MEMBERSHIP", str(tmp_path / "cgroup"))
    monkeypatch.setattr(_cores, "_CGROUPS", str(tmp_path))
    assert core_count() == cores


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def test_any_thread_can_limit_blas_and_another_can_restore_it():
    before, first, second = blas_threads(), one_blas_thread(), one_blas_thread()
    with one_blas_thread():
        pass
    with Pool(1, "test") as pool:
        pool.submit(first.__enter__).result()
        assert 1 in blas_threads()
        with second:
            pool.submit(first.__exit__, None, None, None).result()
            assert 1 in blas_threads()
        assert blas_threads() == before


def test_a_limit_that_the_user_lifts_while_a_local_worker_computes_stays_lifted(root):
    computing, lifted = threading.Event(), threading.Event()

    @ops.linear
    def waiting(rows):
        if threading.current_thread().name == "polarlambda-worker":
            computing.set()
            assert lifted.wait(30)
        return rows

    with threadpool_limits(3), Client.local(root) as client:
        A = client.encode(np.eye(64), code=PolarCode(64, 64))
        with threadpool_limits(2):
            job = A.submit(waiting())
            assert computing.wait(30)
        lifted.set()
        job.result()
        client.close()
        assert blas_threads() == {3}


@pytest.mark.parametrize("code", [PolarCode(16, 12), PolarCode(16, 12, checks=0, reliable=2)], ids=repr)
def test_a_job_on_a_stack_never_sets_the_blas_limit(cloud, monkeypatch, rng, code):
    matrix, operand, limits = rng.standard_normal((600, 5)), rng.standard_normal((5, 3)), []
    with Client.aws(bucket=cloud.bucket, function=cloud.function) as client:
        client.encode(matrix, code=code, name="a")
        for library in ThreadpoolController().lib_controllers:
            monkeypatch.setattr(type(library), "set_num_threads", lambda _, count: limits.append(count))
        cloud.lambda_.script(Fate(drop=True), worker=3)
        np.testing.assert_allclose(client.open("a") @ operand, matrix @ operand, atol=1e-9)
        assert limits == []
        code.encode(np.ones((12, 2)))
        assert 1 in limits
