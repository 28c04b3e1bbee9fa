"""The steps on the local backend, against NumPy."""

import itertools
import json
import os
import shutil
import subprocess
import sys
import tempfile
import zlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from encoding_cases import CODE, assert_is, save_zarr, small_tiles, stored_files, uneven
from offline import RELEASE_1_0_0, RELEASE_1_1_0, release_folders
from polarlambda import Client, InvalidInput, LTCode, MDSCode, PolarCode, RepetitionCode, Uncoded
from polarlambda.codes import codec_of
from polarlambda.encoding import _building, _in_threads, _on_lambda, _tiling
from polarlambda_core.arrays import pack_array
from polarlambda_core.coding import inverted
from polarlambda_core.stored import RowLayout
from polarlambda_worker.encoding import _checksums, _summary, block_checksums, checked_windows

FIXTURES = Path(__file__).parents[1] / "fixtures"
CODES = [
    CODE,
    PolarCode(9, 6, kernel=3),
    PolarCode(9, 7, reliable=2),
    MDSCode(5, 3),
    LTCode(12, 4),
    RepetitionCode(4, 2),
    Uncoded(1),
]


@pytest.fixture
def taken(monkeypatch):
    """The kinds of the steps that ran. As on Lambda, no tile is streamed."""
    kinds, execute = [], _in_threads.ThreadExecutor.execute
    monkeypatch.setattr(_building, "_can_stream", lambda run: False)
    monkeypatch.setattr(
        _in_threads.ThreadExecutor,
        "execute",
        lambda self, run, steps: kinds.extend(step.kind for step in steps) or execute(self, run, steps),
    )
    return kinds


def format_of(home):
    return json.loads((home / "manifest.json").read_text())["format"]


@settings(max_examples=40)
@given(
    rows=st.integers(1, 60),
    columns=st.integers(1, 25),
    code=st.sampled_from(CODES),
    dtype=st.sampled_from(["f8", "f4", "c16", ">f8"]),
    tile=st.sampled_from([700, 2000, 10**6]),
    request=st.sampled_from([1, 10**6]),
    form=st.sampled_from(["C", "F", "zarr", "array"]),
    streams=st.booleans(),
    adds=st.sampled_from([2, 2000]),
)
def test_any_shape_code_and_tiling(rows, columns, code, dtype, tile, request, form, streams, adds):
    matrix = uneven(np.random.default_rng(rows), (rows, columns), dtype)
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch, Client.local(folder) as client:
        small_tiles(patch, tile, request=request, largest=tile)
        patch.setattr(_tiling, "_MOST_TO_ADD", 40 * adds)
        if not streams:
            patch.setattr(_building, "_can_stream", lambda run: False)
            patch.setattr(_tiling, "_LARGEST_BUFFER", 0)
        source = save_zarr(f"{folder}/a.zarr", matrix, chunks=(17, 9), zarr_format=2) if form == "zarr" else matrix
        if form in "CF":
            source = f"{folder}/*.npy"
            for index, shard in enumerate(np.array_split(matrix, 3)):
                np.save(f"{folder}/{index}.npy", np.asarray(shard, order=form))
        A = client.encode(source, code=code)
        assert_is(A, matrix)
        assert_is(A.T, matrix.T)


@pytest.mark.parametrize("cyclic", [False, True])
@given(rows=st.integers(1, 50), k=st.integers(1, 9), start=st.integers(0, 50), length=st.integers(1, 9))
def test_a_stripe_names_the_rows_it_holds(cyclic, rows, k, start, length):
    layout = RowLayout(rows, k, cyclic)
    padded = np.arange(k * layout.height)
    blocks = padded.reshape(-1, k).T if cyclic else padded.reshape(k, -1)
    positions = slice(start % layout.height, min(start % layout.height + length, layout.height))
    stripe = blocks[:, positions]
    expected = sorted(stripe[stripe < rows].tolist())
    assert np.arange(rows)[layout.rows_at(positions)].tolist() == expected
    assert layout.in_order(stripe, positions.start).tolist() == expected
    assert stripe[layout.places(slice(0, len(expected)), stripe.shape[1])].tolist() == expected


@given(st.lists(st.integers(1, 299), max_size=5, unique=True))
def test_ranges_add_up_to_zlibs_checksum(cuts):
    blocks, edges = np.random.default_rng(0).standard_normal((3, 30, 10)), [0, *sorted(cuts), 300]
    spans = itertools.pairwise(edges)
    shares = [_checksums.partial_crcs(blocks.reshape(3, -1)[:, a:b].copy(), 8 * (300 - b)) for a, b in spans]
    assert block_checksums(shares[::-1], (30, 10), blocks.dtype) == [zlib.crc32(pack_array(each)) for each in blocks]


@pytest.mark.parametrize("room", [0, 10**6])
def test_every_kind_of_step_leaves_the_summary_of_one_pass(client, root, tmp_path, monkeypatch, taken, room, rng):
    monkeypatch.setattr(_summary, "_KEPT_BYTES", room)
    matrix = np.rint(uneven(rng, (70, 40)) * 50)
    np.save(tmp_path / "0.npy", matrix)
    small_tiles(monkeypatch, 2500, request=10**6, largest=2500)
    monkeypatch.setattr(_tiling, "_OTHER_PASSES", 100)
    A = client.encode(tmp_path / "*.npy", code=PolarCode(32, 28), name="a")
    assert set(taken) == {"survey", "measure", "scale", "mix", "merge", "gather", "summary"}
    assert (A.encoding.steps, A.encoding.invocations, A.encoding.where) == (len(taken), len(taken), "local")
    assert {name.split("/")[0] for name in stored_files(root)} == {"matrices"}
    summary, norms = client.open("a")._stored.summary, np.linalg.norm(matrix, axis=1)
    scales = np.ldexp(norms > 0, summary.exponents, dtype=float)
    scaled = np.ldexp(matrix, -summary.exponents[:, None])
    assert summary.is_whole and summary.exponents.tolist() == np.frexp(norms)[1].tolist()
    np.testing.assert_allclose(summary.combinations, summary.weights.T @ scaled, atol=1e-11)
    np.testing.assert_allclose(summary.column_sizes, np.sqrt(np.mean(scaled**2, axis=0)))
    np.testing.assert_allclose(summary.weighted_sizes, np.linalg.norm(matrix, axis=0) / np.linalg.norm(scales))
    assert_is(A, matrix)


@pytest.mark.parametrize("name", ["polar", "ternary", "reliable", "mds", "lt", "repetition", "uncoded", "lopsided"])
def test_what_1_0_0_stored_is_transposed_in_steps(root, monkeypatch, taken, name):
    shutil.copytree(FIXTURES / "format-1", root, ignore=shutil.ignore_patterns("transposed"))
    matrix = np.sin(np.arange(21.0)).reshape(7, 3) if name != "lopsided" else np.diag([1e60, 1, 1e-60])
    small_tiles(monkeypatch, 1)
    with Client.local(root) as client:
        assert_is(client.open(name).T, matrix.T)
    assert taken.count("measure") == taken.count("mix") > 1


def test_1_1_0_opens_new_matrices_and_1_0_0_names_the_fix(client, root):
    matrix = np.arange(60.0).reshape(20, 3)
    client.encode(matrix, name="array").T  # noqa: B018
    script = (
        f"import polarlambda as pl; client = pl.Client.local({str(root)!r}); A = client.open('array')\n"
        "print((A.T @ (A @ [1, 2, 3])).tolist())"
    )
    old, older = (
        subprocess.run(
            [sys.executable, "-c", script],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(release_folders(release))},
            capture_output=True,
            text=True,
        )
        for release in (RELEASE_1_1_0, RELEASE_1_0_0)
    )
    np.testing.assert_allclose(json.loads(old.stdout), matrix.T @ matrix @ [1, 2, 3])
    assert "format version 2, newer than the 1" in older.stderr


@pytest.mark.parametrize("name", ["polar", "reliable", "lopsided"])
def test_format_2_still_opens(root, name):
    """Never write these fixtures again: they stand for what users have stored."""
    shutil.copytree(FIXTURES / "format-2", root)
    matrix = np.sin(np.arange(21.0)).reshape(7, 3) if name != "lopsided" else np.diag([1e60, 1, 1e-60])
    assert format_of(root / "matrices" / name) == 2
    with Client.local(root) as client:
        assert_is(client.open(name), matrix)
        assert_is(client.open(name).T, matrix.T)


@pytest.mark.parametrize(("dtype", "decades"), [("f8", 100), ("f4", 15)])
def test_columns_that_drown_in_the_coded_blocks_are_kept_plain(client, tmp_path, monkeypatch, dtype, decades):
    matrix = np.diag(10.0 ** np.linspace(-decades, decades, 20)).astype(dtype)
    small_tiles(monkeypatch, 1000)
    A = client.encode(save_zarr(tmp_path / "a.zarr", matrix), code=CODE)
    assert A.stored_bytes == (8 + 6) * 4 * 20 * matrix.itemsize
    assert_is(A, matrix)
    assert_is(A.T, matrix.T)


@pytest.mark.parametrize("request_bytes", [1, 10**6])
@pytest.mark.parametrize("damage", [bytes, lambda data: data[:-9], lambda data: data[:200] + b"\xff" * 8 + data[208:]])
def test_a_transpose_does_without_damaged_blocks(client, root, monkeypatch, taken, damage, request_bytes, rng):
    matrix = uneven(rng, (400, 5))
    A = client.encode(matrix, code=PolarCode(20, 16), name="a")
    blocks = sorted(root.glob("matrices/a/*/blocks/*.npy"))
    blocks[3].write_bytes(damage(blocks[3].read_bytes()))
    blocks[7].unlink()
    small_tiles(monkeypatch, 3000, request=request_bytes)
    assert_is(A.T, matrix.T)
    assert ("split" in taken) == (request_bytes > 1)
    A.T.delete()
    for path in blocks[10:14]:
        path.unlink()
    before = stored_files(root)
    with pytest.raises(InvalidInput, match=r"[56] of the 20 stored blocks are damaged or gone"):
        A.T  # noqa: B018
    assert stored_files(root) == before


@pytest.mark.parametrize(
    "code", [PolarCode(2, 1), PolarCode(27, 20, kernel=3), PolarCode(128, 90, checks=0), CODE], ids=repr
)
def test_all_outputs_of_a_polar_code_are_inverted(code, rng):
    blocks, codec = uneven(rng, (code.k, 1500), "c16"), codec_of(code)
    np.testing.assert_allclose(inverted(codec, code.encode(blocks)), blocks, atol=1e-12)
    assert inverted(codec, code.encode(blocks)[1:]) is None


@pytest.mark.parametrize(("dtype", "tolerance"), [("f8", 1e-12), ("f4", 1e-5)])
def test_the_inverse_spans_several_tiles(dtype, tolerance, rng):
    code, blocks = PolarCode(512, 448), rng.random((448, 3, 401), dtype)
    decoded = inverted(codec_of(code), code.encode(blocks))
    assert decoded.dtype == dtype
    np.testing.assert_allclose(decoded, blocks, atol=tolerance)


@pytest.mark.parametrize("columns", [1, 512, 1300])
def test_the_windows_of_a_transposed_tile_hold_its_rows(columns, rng):
    tile = rng.random((columns, 130)).T
    windows = [values for _, values in checked_windows(tile, tile.dtype, (0, 0))]
    np.testing.assert_array_equal(np.concatenate(windows), tile)


def test_progress_counts_up_to_the_stored_bytes(root, tmp_path, monkeypatch, rng):
    events = []
    small_tiles(monkeypatch, 1000)
    with Client.local(root, progress=lambda *event: events.append(event)) as client:
        A = client.encode(save_zarr(tmp_path / "a.zarr", uneven(rng, (60, 6))), code=CODE)
    done = [event[1] for event in events]
    assert {(stage, total) for stage, _, total in events} == {("encode", A.stored_bytes)}
    assert done == sorted(set(done)) and (done[0], done[-1]) == (0, A.stored_bytes) and len(done) > 5


def test_the_hedging_delay_grows_with_the_work_the_others_and_each_attempt():
    assert [_on_lambda.hedging_delay(0.1, [], attempt) for attempt in range(3)] == [4, 8, 16]
    assert _on_lambda.hedging_delay(5, [1] * 10, 0) == 15
    assert _on_lambda.hedging_delay(1, [*[2] * 19, 100], 0) == 6
