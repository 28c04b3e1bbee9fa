"""A named matrix moves from where things expire to where they do not, and the client may die at any step."""

import os
import re
import signal
import threading
import time
from unittest import mock

import numpy as np
import pytest

from polarlambda import Client, PolarCode, PolarLambdaError
from polarlambda.encoding import _staging
from polarlambda_core.s3 import _multipart
from polarlambda_core.storage import FolderStore
from polarlambda_core.stored import sweep_abandoned_moves
from references import assert_rows_accurate
from stage import MATRIX, X, connect, right_report

CODE = PolarCode(4, 3)
DAY = 86_400


def later(seconds):
    now = time.time
    return mock.patch("time.time", lambda: now() + seconds)


def named(root):
    return {path for path in root.glob("matrices/**/*") if path.is_file() and not path.name.startswith(".")}


def crash(work, *, at):
    """Run `work`, but from the first rename to a path that matches `at`, change nothing on the disk."""
    crashed = []

    def unless_crashed(function):
        def change(*paths, **options):
            if crashed or (function is replace and re.search(at, paths[1])):
                crashed.append(True)
                raise SystemExit
            return function(*paths, **options)

        return change

    replace = os.replace
    changes = {name: unless_crashed(getattr(os, name)) for name in ("replace", "remove", "unlink", "rmdir")}
    with mock.patch.multiple(os, **changes), pytest.raises(SystemExit):
        work()


@pytest.mark.parametrize(
    ("at", "sign"), [(".moving", 1), ("matrices.a.*00002", 1), ("manifest.json", 1), ("published", -1)]
)
def test_a_later_client_clears_up_after_a_crash(root, at, sign):
    with Client.local(root) as client:
        client.encode(MATRIX, code=CODE, name="a")
        count = len(named(root))
        crash(lambda: client.encode(-MATRIX, code=CODE, name="a"), at=at)
        assert_rows_accurate(client.open("a") @ X, sign * MATRIX, X)
        left = named(root)
        with later(1.9 * DAY):
            sweep_abandoned_moves(FolderStore(root))
        assert named(root) == left
        with later(2.1 * DAY):
            client.encode(MATRIX, code=CODE, name="b").delete()
        assert len(named(root)) == count
        assert_rows_accurate(client.open("a") @ X, sign * MATRIX, X)


@pytest.mark.parametrize("manifest", ['{"format": 99}', "damaged"])
def test_a_sweep_spares_a_matrix_whose_manifest_it_cannot_read(root, manifest):
    with Client.local(root) as client:
        crash(lambda: client.encode(MATRIX, code=CODE, name="a"), at="published")
    (root / "matrices" / "a" / "manifest.json").write_text(manifest)
    before = named(root)
    with later(9 * DAY):
        sweep_abandoned_moves(FolderStore(root))
    assert named(root) == before


@pytest.mark.parametrize("prefix", ["", "matrices/", "matrices/a/", "matrices/../{upload}/", "\udcff"])
def test_a_damaged_note_removes_only_itself(root, prefix):
    with Client.local(root) as client:
        client.encode(MATRIX, code=CODE, name="a")
    before, store, old = named(root), FolderStore(root), f"1000000000-{0:016x}"
    store.put(f"{old}/mine", b"")
    store.put(f"matrices/.moving/{old}", os.fsencode(prefix.format(upload=old)))
    sweep_abandoned_moves(store)
    assert named(root) == before and store.exists(f"{old}/mine")


def test_a_crash_while_a_transpose_moves(root):
    with Client.local(root) as client:
        A = client.encode(MATRIX, code=CODE, name="a")
        before = named(root)
        crash(lambda: np.ones(50) @ A, at="manifest.json")
    assert named(root) > before
    with later(3 * DAY):
        sweep_abandoned_moves(FolderStore(root))
    assert named(root) == before


def test_a_move_that_slept_until_it_could_be_swept_is_not_published(cloud, monkeypatch):
    with connect(cloud) as client:
        client.encode(MATRIX, code=CODE, name="a")
        before = cloud.keys()
        monkeypatch.setattr("polarlambda_core.stored._write_ahead._PUBLISH_SECONDS", -1)
        with pytest.raises(PolarLambdaError, match="more than a day"):
            client.encode(-MATRIX, code=CODE, name="a")
        assert cloud.keys() == before


@pytest.mark.skipif(os.name == "nt", reason="It sends SIGINT")
def test_a_manifest_that_lands_after_ctrl_c_finds_its_blocks(cloud, monkeypatch):
    monkeypatch.setattr(_staging, "_INTERRUPTED_SECONDS", 0.2)
    with connect(cloud) as client:
        client.encode(-MATRIX, code=CODE, name="a")
        given_up, old = threading.Event(), cloud.get("matrices/a/manifest.json")

        def interrupt(request):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            given_up.wait(30)

        cloud.inject(interrupt, "PutObject", key="manifest")
        with pytest.raises(KeyboardInterrupt):
            client.encode(MATRIX, code=CODE, name="a")
        while cloud.keys("scratch/"):
            time.sleep(0.01)
        given_up.set()
        while cloud.get("matrices/a/manifest.json") == old:
            time.sleep(0.01)
        right_report(client.open("a"))


def test_large_blocks_are_copied_in_parts_that_expire_until_all_are_ready(stack_cloud, monkeypatch):
    cloud, matrix = stack_cloud, np.random.default_rng(0).standard_normal((1400, 1000))
    monkeypatch.setattr(_multipart, "LARGEST_SINGLE_COPY", 5 << 20)
    monkeypatch.setattr(_multipart, "COPY_PART_BYTES", 5 << 20)
    permanent = []
    cloud.inject(lambda request: permanent.extend(cloud.keys("matrices/")), "UploadPartCopy", times=4)
    with connect(cloud) as client:
        A = client.encode(matrix, code=PolarCode(2, 2), name="a")
        assert (cloud.count("UploadPartCopy"), cloud.count("CopyObject", key="blocks/"), permanent) == (4, 0, [])
        before = cloud.keys()
        cloud.inject("denied", "CompleteMultipartUpload", key="^matrices/.*00001")
        with pytest.raises(PolarLambdaError, match="denied"):
            client.encode(-matrix, code=PolarCode(2, 2), name="a")
        assert (cloud.keys(), cloud.unfinished_uploads()) == (before, [])
        assert_rows_accurate(A @ matrix[0], matrix, matrix[0])
