import errno
import itertools
import json
import os
import shutil
import subprocess
import sys
import time
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from encoding_cases import small_tiles
from listing import find
from polarlambda import Client, InvalidInput, JobFailed, PolarCode, PolarLambdaError
from polarlambda.encoding import _staging
from polarlambda_core.storage import _folder, append_to
from references import assert_rows_accurate

CODE = PolarCode(16, 12)
OLD = np.arange(60.0).reshape(20, 3)
X = np.array([1.0, -2.0, 3.0])


def files(root):
    return {path.relative_to(root).as_posix() for path in find(root)}


def in_another_process(root, script):
    setup = f"import os, numpy as np, polarlambda as pl; client = pl.Client.local({str(root)!r})\n"
    return subprocess.run([sys.executable, "-c", setup + script], capture_output=True, text=True)


def test_only_named_matrices_outlive_the_client_and_reopen_elsewhere(client, root):
    client.encode(OLD, name="kept")
    kept = files(root)
    assert_rows_accurate(client.encode(OLD).T.T @ X, OLD, X)
    client.close()
    assert files(root) == kept
    assert [path.name for path in root.iterdir()] == ["matrices"]
    # It never closes its client.
    printed = in_another_process(root, "client.encode(np.eye(2)); print((client.open('kept') @ [1, -2, 3]).tolist())")
    assert_rows_accurate(np.array(json.loads(printed.stdout)), OLD, X)
    assert (files(root), printed.stderr) == (kept, "")


def test_replacing_and_deleting(client, root):
    stale = client.encode(OLD, name="a")
    count = len(files(root))
    client.encode(2 * OLD, name="a")
    assert len(files(root)) == count
    with pytest.raises(JobFailed, match="deleted, replaced or expired"):
        stale @ X
    stale.delete()
    assert client.names() == ["a"]
    assert_rows_accurate(client.open("a") @ X, 2 * OLD, X)
    client.delete("a")
    assert client.names() == []
    with pytest.raises(InvalidInput, match="no matrix named 'a'"):
        client.open("a")
    client.close()
    assert files(root) == set()


@pytest.mark.parametrize("step", [1, 10, 27, 40, 53])
@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")])
def test_an_interrupted_upload_changes_nothing(client, root, monkeypatch, step, fault):
    client.encode(OLD, code=CODE, name="a")
    before, steps, replace = files(root), itertools.count(1), os.replace

    def failing(source, target):
        if target.endswith("manifest.json") or next(steps) == step:
            raise fault
        replace(source, target)

    expected = (KeyboardInterrupt, None) if isinstance(fault, KeyboardInterrupt) else (PolarLambdaError, "disk is full")
    with monkeypatch.context() as patch, pytest.raises(expected[0], match=expected[1]):
        patch.setattr(_folder.os, "replace", failing)
        client.encode(-OLD, code=CODE, name="a")
    assert files(root) == before
    assert_rows_accurate(client.open("a") @ X, OLD, X)


def test_closing_during_an_upload_keeps_the_earlier_matrix(root, monkeypatch):
    small_tiles(monkeypatch, 400)
    with Client.local(root) as other:
        other.encode(OLD, name="a")
        before = files(root)
        client = Client.local(root, progress=lambda stage, done, total: done and client.close())
        with pytest.raises(PolarLambdaError):
            client.encode(np.ones((99, 3)), code=CODE, name="a")
        assert files(root) == before
        assert_rows_accurate(other.open("a") @ X, OLD, X)


def test_writers_of_one_name_leave_one_whole_matrix(client, root):
    client.encode(OLD, name="a")
    count = len(files(root))
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda _: client.encode(OLD, name="a"), range(12)))
    assert len(files(root)) == count
    assert_rows_accurate(client.open("a") @ X, OLD, X)


def test_a_writer_who_is_replaced_at_once_has_not_failed(client, root, monkeypatch):
    is_complete = _staging.StagedUpload._is_complete

    def replaced_first(*arguments):
        monkeypatch.setattr(_staging.StagedUpload, "_is_complete", is_complete)
        client.encode(2 * OLD, name="a")
        return is_complete(*arguments)

    monkeypatch.setattr(_staging.StagedUpload, "_is_complete", replaced_first)
    client.encode(OLD, name="a")
    assert len(list((root / "matrices" / "a").iterdir())) == 2
    assert_rows_accurate(client.open("a") @ X, 2 * OLD, X)


def test_a_writer_who_is_replaced_in_the_middle_of_a_write_leaves_nothing(client, root, monkeypatch):
    client.encode(OLD, name="a")
    count, replace = len(files(root)), os.replace

    def replaced_first(source, target):
        if target.endswith("published"):
            monkeypatch.setattr(_folder.os, "replace", replace)
            client.encode(2 * OLD, name="a")
        replace(source, target)

    monkeypatch.setattr(_folder.os, "replace", replaced_first)
    client.encode(OLD, name="a")
    assert len(files(root)) == count
    assert_rows_accurate(client.open("a") @ X, 2 * OLD, X)


def test_deleting_a_matrix_while_it_is_transposed_leaves_nothing(root):
    doomed = []
    with Client.local(root, progress=lambda *_: doomed and client.delete(doomed.pop())) as client:
        A = client.encode(OLD, name="a")
        doomed.append("a")
        with pytest.raises(InvalidInput, match="deleted or replaced"):
            np.ones(20) @ A
    assert files(root) == set()


def test_a_crash_leaves_only_what_expires(client, root):
    client.encode(OLD, name="a")
    before = files(root)
    crash = "client._session._progress = lambda stage, done, total: done and os._exit(3)\n"
    assert in_another_process(root, crash + "client.encode(np.ones((99, 9)), name='a')").returncode == 3
    assert {name.split("/")[0] for name in files(root) - before} == {"scratch"}
    (root / "scratch" / "mine").mkdir()
    for folder in root.glob("*/*"):
        os.utime(folder, (0, time.time() - 8 * 86_400))
    with Client.local(root) as later:
        assert files(root) == before
        assert (root / "scratch" / "mine").is_dir()
        assert_rows_accurate(later.open("a") @ X, OLD, X)


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such limit")
def test_more_large_results_and_blocks_than_descriptors(root):
    script = """
import resource
from polarlambda_core.storage import _folder
_folder._MAPPED_BYTES = 100
resource.setrlimit(resource.RLIMIT_NOFILE, (48, 48))
a = np.arange(2000.0).reshape(200, 10)
A = client.encode(a, code=pl.PolarCode(80, 72))
print(np.allclose(A @ np.eye(10), a), np.allclose(np.ones(200) @ A, a.sum(0)))
"""
    done = in_another_process(root, script)
    assert (done.stdout, done.stderr) == ("True True\n", "")


def resealed(document):
    del document["crc32"]
    crc32 = zlib.crc32(json.dumps(document, sort_keys=True, separators=(",", ":")).encode())
    return json.dumps(document | {"crc32": crc32})


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda document: "", "not a JSON object"),
        (lambda document: "[" * 100_000, "not a JSON object"),
        (lambda document: json.dumps(document | {"rows": 19}), "checksum"),
        (lambda document: json.dumps(document | {"format": 3}), "format version 3.*Upgrade"),
        (lambda document: resealed(document | {"upload": "../.."}), "do not describe a matrix"),
        (lambda document: resealed(document | {"n": 10**12}), "do not describe a matrix"),
        (lambda document: resealed(document | {"code": ["polar"]}), "do not describe a matrix"),
        (lambda document: resealed(document | {"rows": 10**15}), "do not fit"),
        (lambda document: resealed(document | {"code": "lt"}), "do not fit"),
        (lambda document: resealed(document | {"arrays": document["arrays"] | {"weights": 5}}), "checksum"),
    ],
)
def test_a_damaged_manifest_is_refused_and_can_be_deleted(client, root, damage, message):
    client.encode(OLD, name="a")
    path = root / "matrices" / "a" / "manifest.json"
    path.write_text(damage(json.loads(path.read_text())))
    with pytest.raises(InvalidInput, match=message):
        client.open("a")
    client.delete("a")
    assert files(root) == set()


@pytest.mark.parametrize("name", ["polar", "ternary", "reliable", "mds", "lt", "repetition", "uncoded", "lopsided"])
def test_format_1_still_opens(root, name):
    """Never write these fixtures again: they stand for what users have stored."""
    shutil.copytree(Path(__file__).parents[1] / "fixtures" / "format-1", root)
    matrix = np.sin(np.arange(21.0)).reshape(7, 3) if name != "lopsided" else np.diag([1e60, 1, 1e-60])
    y = np.arange(1.0, len(matrix) + 1)
    with Client.local(root) as client:
        A = client.open(name)
        assert_rows_accurate(A @ X, matrix, X)
        assert_rows_accurate(A.T @ y, matrix.T, y)


def test_an_append_goes_on_after_a_short_write(tmp_path, monkeypatch):
    path, write = tmp_path / "file", os.write
    with pytest.raises(FileNotFoundError):
        append_to(str(path), b"lost")
    with monkeypatch.context() as patch:
        patch.setattr(os, "write", lambda descriptor, data: write(descriptor, data[:3]))
        append_to(str(path), b"first\n", create=True)
        append_to(str(path), memoryview(b"and second"))
    assert path.read_bytes() == b"first\nand second"
