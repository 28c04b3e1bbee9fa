"""Uploads over a network that is slow, or goes away, and Ctrl-C in the midst of them."""

import copy
import os
import signal
import subprocess
import sys
import tempfile
import threading

import numpy as np
import pytest

from encoding_cases import small_tiles
from offline import offline_cloud
from polarlambda import PolarCode, PolarLambdaError
from polarlambda.backends.aws import _bucket, _uplink
from polarlambda.encoding import _staging
from polarlambda.jobs import _session
from polarlambda_core.s3 import _multipart
from polarlambda_core.storage import UploadProgress
from references import assert_rows_accurate
from stage import MATRIX, connect

# Each of its 8 blocks has 160 kB.
WIDE = np.random.default_rng(2).standard_normal((120, 1000))
CODE = PolarCode(8, 6)


@pytest.mark.parametrize("how", ["refuse", "reset", "black_hole"])
def test_an_upload_rides_out_an_outage(cloud, how):
    shown = []

    def lose_the_network(request):
        cloud.network.go_offline(how, seconds=0.7)

    with connect(cloud, progress=lambda stage, done, total: shown.append((done, total))) as client:
        cloud.inject(lose_the_network, "PutObject", caller="client", key="blocks/", skip=7)
        A = client.encode(WIDE, code=CODE, name="a")
        assert shown == sorted(shown) and shown[-2][0] < shown[-1][0] == shown[-1][1] == 8 * 160_000
        assert_rows_accurate(A @ WIDE[0], WIDE, WIDE[0])


def test_only_what_failed_is_sent_again_and_it_is_counted_once(cloud):
    with connect(cloud) as client:
        progress = UploadProgress()
        store = client._store.sending_through(progress)
        store.put("scratch/a", bytes(500_000))
        cloud.inject("disconnect", "PutObject", times=3)
        store.put("scratch/b", bytes(300_000))
    assert progress.sent == 800_000
    assert [request.key for request in cloud.requests("PutObject")] == ["scratch/a"] + 4 * ["scratch/b"]


def test_an_outage_beyond_the_window_is_an_error(cloud, monkeypatch):
    monkeypatch.setattr(_bucket, "OUTAGE_SECONDS", 0.1)
    with connect(cloud) as client:
        cloud.network.go_offline()
        with pytest.raises(PolarLambdaError, match=r"Could not connect.*Check the network"):
            client.names()


def test_closing_ends_the_retries_of_every_copy_of_the_store(cloud):
    with connect(cloud) as client:
        store = copy.copy(client._store)
    cloud.inject("internal_error", "ListObjectsV2", times=None)
    with pytest.raises(PolarLambdaError):
        store.keys("scratch/")
    assert cloud.count("ListObjectsV2") == 1


def test_the_bar_follows_the_bytes_that_leave(cloud, monkeypatch):
    """Ten stripes are encoded, and nothing can be sent before the last."""
    small_tiles(monkeypatch, 2 << 20)
    monkeypatch.setattr(_multipart, "PART_BYTES", 64 << 20)
    shown = []

    def watch(stage, done, total):
        shown.append(done / total)
        if done:
            raise KeyboardInterrupt

    cloud.network.limit_uplink(2e6)
    with connect(cloud, progress=watch) as client, pytest.raises(KeyboardInterrupt):
        client.encode(np.ones((2000, 1200)), code=PolarCode(2, 2))
    assert shown[0] == 0 < shown[1] < 0.5
    assert cloud.count("PutObject", key="blocks/") == 0, "Both sends were broken off"
    assert cloud.keys() == []


@pytest.mark.parametrize(("bytes_per_second", "fewest", "most"), [(1.25e5, 4, 4), (1.25e6, 4, 16), (1.25e8, 32, 32)])
def test_as_many_sends_share_a_link_as_it_can_carry(bytes_per_second, fewest, most):
    """32 threads send 1 MiB each, again and again, in simulated rounds."""
    uplink, size = _uplink.Uplink(), 1 << 20
    for _ in range(10):
        while len(uplink._sizes) < 32 and uplink._has_room(size):
            uplink._sizes.append(size)
        at_once = len(uplink._sizes)
        for _ in range(at_once):
            uplink._adapt(size, at_once * size / bytes_per_second)
        uplink._sizes.clear()
    assert fewest <= at_once <= most


def test_sends_wait_their_turn(cloud, monkeypatch):
    monkeypatch.setattr(_uplink, "_FIRST_WINDOW", 0)
    monkeypatch.setattr(_uplink, "_SEND_SECONDS", 0)
    barrier, waiting = threading.Barrier(4, timeout=30), []

    def gather(request):
        barrier.wait()
        waiting.append(sum(each.status is None for each in cloud.requests("PutObject", caller="client")))
        barrier.wait()

    cloud.inject(gather, "PutObject", key="blocks/", times=8)
    with connect(cloud) as client:
        client.encode(WIDE, code=CODE)
    assert waiting == [4] * 8


def test_closing_from_another_thread_ends_an_upload_that_gets_no_answer(cloud, monkeypatch):
    monkeypatch.setattr(_session, "_CLOSING_SECONDS", 0.1)
    monkeypatch.setattr(_staging, "_UNDO_SECONDS", 0.1)
    client = connect(cloud)
    closing = threading.Thread(target=client.close)
    cloud.inject(lambda request: cloud.network.go_offline("black_hole") or closing.start(), "PutObject", key="blocks/")
    with pytest.warns(UserWarning, match="could not be removed"):
        with pytest.raises(PolarLambdaError, match="client is closed"):
            client.encode(WIDE, code=CODE)
        closing.join()


INTERRUPTED = """
import sys, numpy as np, polarlambda as pl
client = pl.Client.aws(bucket=sys.argv[1], function=sys.argv[2])
client.encode(np.ones((5000, 1000)), code=pl.PolarCode(2, 2), name="a")
"""


@pytest.mark.skipif(os.name == "nt", reason="It sends SIGINT")
def test_ctrl_c_ends_the_program_although_nothing_is_answered(cloud, tmp_path):
    with connect(cloud) as client:
        client.encode(MATRIX, name="a")
    before = cloud.keys("matrices/")

    def interrupt(request):
        cloud.network.go_offline("black_hole")
        program.send_signal(signal.SIGINT)

    cloud.inject(interrupt, "UploadPart")
    command = [sys.executable, "-c", INTERRUPTED, cloud.bucket, cloud.function]
    program = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=os.environ | {"TMPDIR": str(tmp_path)})
    try:
        # Waiting for the unanswered part would take two minutes.
        errors = program.communicate(timeout=60)[1]
    finally:
        program.kill()
    assert program.returncode == -signal.SIGINT
    assert "KeyboardInterrupt" in errors and "could not be removed" in errors
    assert cloud.keys("matrices/") == before and list(tmp_path.glob("polarlambda-*")) == []


def test_a_failed_upload_in_parts_is_aborted_and_leaves_no_file(cloud, monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(_multipart, "PART_BYTES", 50_000)
    small_tiles(monkeypatch, 250_000)
    cloud.inject("denied", "UploadPart", skip=10)
    with connect(cloud) as client, pytest.raises(PolarLambdaError, match="denied"):
        client.encode(WIDE, code=CODE)
    assert cloud.count("AbortMultipartUpload") == 8
    assert cloud.unfinished_uploads() == cloud.keys() == list(tmp_path.glob("polarlambda-*")) == []


def test_sends_are_counted_over_tls_where_botocore_wraps_them():
    progress, counts, data = UploadProgress(), [], np.random.default_rng(0).bytes(3 << 20)
    count = progress.count
    progress.count = lambda size: counts.append(size) or count(size)
    with offline_cloud(tls=True) as cloud, connect(cloud) as client:
        client._store.sending_through(progress).put("scratch/a", data)
        assert cloud.get("scratch/a") == data
    assert sum(counts) == len(data) and min(counts) >= 0 and max(counts) < 1 << 20
