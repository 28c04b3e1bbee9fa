"""What `encode` reads, and what it refuses."""

import contextlib
import gc
import json
import pickle
import sys
import tracemalloc
import weakref
from dataclasses import replace

import dask.array
import h5py
import netCDF4
import numcodecs
import numpy as np
import pytest
import xarray
import zarr

from encoding_cases import CODE, assert_is, npy, save_zarr, small_tiles, stored_files, uneven
from polarlambda import Client, InvalidInput, PolarCode
from polarlambda.codes import codec_of
from polarlambda.encoding import _tiling, _transpose
from polarlambda.sources import stem_of
from polarlambda.sources._arrays import Sliced


@pytest.fixture
def several_tiles(monkeypatch):
    small_tiles(monkeypatch, 1500)


def test_shards_go_in_numeric_order(client, tmp_path, monkeypatch, rng):
    matrix = uneven(rng, (66, 5), "f2")
    shards = np.split(matrix, np.cumsum(np.arange(11)))
    for index, shard in enumerate(shards):
        np.save(tmp_path / f"part_{index}.npy", shard.astype(">f2", order="F") if index % 3 == 0 else shard)
    small_tiles(monkeypatch, 400)
    A = client.encode(tmp_path / "part_*.npy", code=CODE)
    assert A.dtype == np.float32
    assert_is(A, matrix)


@pytest.mark.parametrize(
    "options",
    [
        {"zarr_format": 2, "compressors": numcodecs.Blosc(), "order": "F", "fill_value": 7},
        {"zarr_format": 2, "chunk_key_encoding": {"name": "v2", "separator": "/"}, "fill_value": 7},
        {"compressors": zarr.codecs.GzipCodec(), "fill_value": 7},
        {"shards": (20, 8), "fill_value": 7},
    ],
)
def test_zarr_with_absent_chunks(client, tmp_path, monkeypatch, options, rng):
    matrix = rng.integers(-9, 9, (50, 11)).astype("i2")
    matrix[:30, :8] = 7
    path = save_zarr(tmp_path / "a.zarr", matrix, chunks=(10, 4), **options)
    assert zarr.open_array(path).nchunks_initialized < 15 or "shards" in options
    small_tiles(monkeypatch, 1500)
    assert_is(client.encode(str(path), code=CODE), matrix)


@pytest.mark.parametrize(
    ("given", "wanted", "stored"), [("f8", "float32", "f4"), ("f2", np.float64, "f8"), ("c8", "float64", "c16")]
)
@pytest.mark.parametrize("form", [np.asarray, dask.array.from_array, "zarr"])
def test_the_stored_precision(client, tmp_path, several_tiles, given, wanted, stored, form, rng):
    matrix = uneven(rng, (30, 4), given)
    A = client.encode(save_zarr(tmp_path / "a", matrix) if form == "zarr" else form(matrix), code=CODE, dtype=wanted)
    assert A.dtype == stored
    assert_is(A, matrix)


def test_the_names_of_the_first_argument(client):
    assert_is(client.encode(array_or_path=np.eye(3)), np.eye(3))
    with pytest.raises(InvalidInput, match="both source and array_or_path"):
        client.encode(np.eye(3), array_or_path=np.eye(3))
    with pytest.raises(InvalidInput, match="dtype is 'float16', but must be float32"):
        client.encode(np.eye(3), dtype="float16")


@pytest.mark.parametrize(
    ("value", "dtype", "message"),
    [(np.nan, None, "nan at"), (-np.inf, "float32", "-inf at"), (1e39, "float32", r"1e\+39 at")],
)
@pytest.mark.parametrize("form", ["array", "dask", "rows", "columns"])
def test_a_bad_value_is_refused_by_position(
    root, client, tmp_path, monkeypatch, several_tiles, form, value, dtype, message
):
    matrix = np.ones((90, 20))
    client.encode(matrix, name="a")
    before, matrix[71, 13] = stored_files(root), value
    (tmp_path / "0.npy").write_bytes(npy(matrix))
    small_tiles(monkeypatch, 1500, largest=500 if form == "columns" else None)
    source = {"array": matrix, "dask": dask.array.from_array(matrix, 10)}.get(form, tmp_path / "*.npy")
    with pytest.raises(InvalidInput, match=f"{message} row 71, column 13"):
        client.encode(source, code=CODE, name="a", dtype=dtype)
    assert stored_files(root) == before


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (npy(np.ones((2, 4))), r"disagree: .*0.npy has 3 columns of float64, but .*1.npy has 4 columns of float64"),
        (npy(np.ones((2, 3), "f4")), "but .*1.npy has 3 columns of float32"),
        (npy(np.ones(3)), r"1.npy has the shape \(3,\)"),
        (npy(np.ones((2, 3)))[:-1], "1.npy: .*cut short"),
        (npy(np.ones((2, 3), object)), "1.npy: .*never unpickled"),
        (b"1,2,3", "1.npy is not a .npy file"),
        (b"", "1.npy is not a .npy file"),
    ],
)
def test_shards_that_do_not_stack(client, root, tmp_path, second, message):
    (tmp_path / "0.npy").write_bytes(npy(np.ones((2, 3))))
    (tmp_path / "1.npy").write_bytes(second)
    with pytest.raises(InvalidInput, match=message):
        client.encode(tmp_path / "?.npy")
    with pytest.raises(InvalidInput, match=r"no file that matches .*x\*.npy"):
        client.encode(tmp_path / "x*.npy")
    assert stored_files(root) == set()


def sharded(codec):
    return [{"name": "sharding_indexed", "configuration": {"chunk_shape": [2, 2], "codecs": [codec]}}]


@pytest.mark.parametrize(
    ("version", "change", "message"),
    [
        (2, {"filters": [{"id": "pickle"}]}, "codec 'pickle'"),
        (2, {"compressor": {"id": "pickle"}}, "codec 'pickle'"),
        (3, {"codecs": sharded({"name": "numcodecs.pickle"})}, "codec 'pickle'"),
        (3, {"codecs": ["bytes", {"name": "numcodecs.zlib", "configuration": {"id": "pickle"}}]}, "codec 'pickle'"),
        (2, {"dtype": "|O"}, "type object"),
        (2, {"dtype": [["a", "<f8"]]}, "type object"),
        (3, {"data_type": "string"}, "type 'string'"),
        (2, {"shape": [2, 2, 2], "chunks": [2, 2, 2]}, "must have two axes"),
        (2, {"chunks": [0, 2]}, "do not describe a Zarr array"),
        (3, {"codecs": 5}, "do not describe a Zarr array"),
        (3, {"node_type": "group"}, "is a Zarr group"),
        (3, {}, "damaged chunk in rows 0 to 1"),
    ],
)
def test_zarr_arrays_that_are_refused(client, root, tmp_path, version, change, message):
    class Tripwire:
        def __reduce__(self):
            return open, (str(tmp_path / "unpickled"), "w")

    path = save_zarr(tmp_path / "a.zarr", np.ones((2, 2)), zarr_format=version)
    document = path / ("zarr.json" if version == 3 else ".zarray")
    document.write_text(json.dumps(json.loads(document.read_text()) | change))
    (path / ("c/0/0" if version == 3 else "0.0")).write_bytes(pickle.dumps(Tripwire()))
    with pytest.raises(InvalidInput, match=message):
        client.encode(path)
    assert stored_files(root) == set() and not (tmp_path / "unpickled").exists()


def test_without_zarr_the_extra_is_named(client, tmp_path, monkeypatch):
    path = save_zarr(tmp_path / "a.zarr", np.ones((2, 2)))
    monkeypatch.setitem(sys.modules, "zarr", None)
    monkeypatch.delitem(sys.modules, "polarlambda_worker.sources._zarr", raising=False)
    with pytest.raises(InvalidInput, match=r"polarlambda\[zarr\]"):
        client.encode(path)


@pytest.mark.parametrize("change", ["rewrite", "delete", "add", "chunk"])
def test_a_source_that_changes_on_disk(root, tmp_path, change):
    def meddle(stage, done, total):
        if stage == "encode" and done == 0:
            if change == "delete":
                (tmp_path / "0.npy").unlink()
            elif change == "chunk":
                zarr.open_array(tmp_path / "a.zarr")[0, 0] = 5
            else:
                np.save(tmp_path / ("0.npy" if change == "rewrite" else "1.npy"), np.ones((10, 3)))

    np.save(tmp_path / "0.npy", np.ones((9, 3)))
    source = save_zarr(tmp_path / "a.zarr", np.ones((9, 3))) if change == "chunk" else tmp_path / "*.npy"
    with Client.local(root, progress=meddle) as client:
        with pytest.raises(InvalidInput, match="changed while it was being encoded"):
            client.encode(source, name="a")
        assert stored_files(root) == set()


@pytest.fixture
def files():
    """Closes what a test has opened, so that the garbage collector does not do it during another test."""
    with contextlib.ExitStack() as stack:
        yield stack


def in_library(files, library, path, matrix, chunks):
    if library == "h5py":
        return files.enter_context(h5py.File(path, "w")).create_dataset("A", data=matrix, chunks=chunks)
    if library == "zarr":
        return zarr.open_array(save_zarr(path, matrix, chunks=chunks))
    if library == "dask":
        return dask.array.from_array(matrix, chunks)
    with netCDF4.Dataset(path, "w") as file:
        axes = [file.createDimension(name, length) for name, length in zip("yx", matrix.shape, strict=True)]
        variable = file.createVariable("A", "i2", axes, chunksizes=chunks, fill_value=-9999)
        variable.scale_factor = 0.5
        variable[:] = matrix
    return files.enter_context(netCDF4.Dataset(path) if library == "netcdf" else xarray.open_dataset(path))["A"]


@pytest.mark.parametrize("library", ["h5py", "zarr", "netcdf", "xarray", "dask"])
@pytest.mark.parametrize("chunks", [(7, 4), (50, 2)])
def test_arrays_of_other_libraries(client, tmp_path, monkeypatch, several_tiles, files, library, chunks, rng):
    matrix = rng.integers(-99, 99, (50, 9)) / 2
    monkeypatch.setattr(_tiling, "_LARGEST_BUFFER", 1000)
    A = client.encode(in_library(files, library, tmp_path / "a", matrix, chunks), code=CODE)
    assert_is(A, matrix)


@pytest.mark.parametrize("library", ["netcdf", "dask"])
def test_a_masked_cell_is_refused_by_its_position_in_the_whole(client, tmp_path, several_tiles, files, library):
    matrix = np.ma.ones((50, 9))
    matrix[41, 6] = np.ma.masked
    with pytest.raises(InvalidInput, match="masked value at row 41, column 6"):
        client.encode(in_library(files, library, tmp_path / "a", matrix, (7, 4)), code=CODE)


@pytest.mark.parametrize("library", ["netcdf", "xarray", "path"])
def test_a_dropped_netcdf_file_is_closed_before_any_tile_is_read(client, tmp_path, monkeypatch, files, library):
    """Otherwise one of our threads may close it during a read, which crashes the netCDF library."""
    matrix, are_open, read = np.ones((50, 9)), [], Sliced.read
    variable = in_library(files, library, tmp_path / "a.nc", matrix, (7, 4))
    dropped = netCDF4.Dataset(tmp_path / "other.nc", "w")
    dropped.createDimension("x", 1)
    # It is now in the oldest generation, which the collector seldom looks at by itself.
    gc.collect()
    dropped = weakref.ref(dropped)
    assert dropped() is not None
    monkeypatch.setattr(Sliced, "read", lambda *args: are_open.append(dropped() is not None) or read(*args))
    A = client.encode(tmp_path / "a.nc" if library == "path" else variable, code=CODE, unpack=True)
    assert are_open and not any(are_open)
    assert_is(A, matrix)


class Counted:
    """Row i is i + 1 times the first. It can only be sliced, and counts the chunks it has to make."""

    dtype = np.dtype(float)

    def __init__(self, shape, chunks):
        self.shape, self.chunks, self.made = shape, chunks, 0

    def __getitem__(self, window):
        rows, columns = (np.arange(span.start, span.stop) for span in window)
        self.made += len(set(rows // self.chunks[0])) * len(set(columns // self.chunks[1]))
        return np.outer(rows + 1.0, np.cos(columns))


@pytest.mark.parametrize(
    ("shape", "chunks"), [((4000, 500), (100, 250)), ((4000, 500), (4000, 5)), ((100, 20_000), (1, 500))]
)
def test_each_chunk_is_read_once_and_little_is_held(client, monkeypatch, shape, chunks):
    small_tiles(monkeypatch, 1 << 19)
    monkeypatch.setattr(_tiling, "_LARGEST_BUFFER", 1 << 20)
    array = Counted(shape, chunks)
    tracemalloc.start()
    A = client.encode(array, code=CODE)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert array.made == 1 + shape[0] // chunks[0] * shape[1] // chunks[1]
    assert peak < 8 * shape[0] * shape[1] / 2
    assert_is(A, array[0 : shape[0], 0 : shape[1]])


def test_a_stream_that_turns_out_to_need_plain_blocks(client, several_tiles):
    matrix = np.diag(10.0 ** np.linspace(-60, 60, 20))
    assert_is(client.encode(dask.array.from_array(matrix, 7), code=CODE).T, matrix.T)


def test_what_converts_but_cannot_be_sliced_is_read_whole(client, several_tiles):
    assert_is(client.encode(memoryview(np.eye(3))), np.eye(3))


def test_a_relative_pattern_and_an_empty_array(client, tmp_path, monkeypatch):
    (tmp_path / "run[1]").mkdir()
    monkeypatch.chdir(tmp_path / "run[1]")
    np.save("0.npy", np.eye(3))
    assert_is(client.encode("*.npy"), np.eye(3))
    assert_is(client.encode(save_zarr("a.zarr/", np.ones((0, 3)), chunks=(2, 2))), np.ones((0, 3)))


def pretend(A, rows, columns, code):
    """The stored matrix, as if it had this shape."""
    return replace(A._stored, manifest=replace(A._stored.manifest, rows=rows, columns=columns), codec=codec_of(code))


def test_a_transpose_gets_a_code_that_pads_little(client):
    stored = pretend(client.encode(np.eye(2)), 2_000_000, 1000, PolarCode(546, 477))
    k = _transpose._code_for(stored, client._session.prepare()).k
    assert k * -(-1000 // k) <= 1050
    assert repr(client.encode(np.ones((30, 7)), code=CODE).T.code) == repr(CODE)


def test_a_transpose_that_cannot_fit_is_refused_before_any_work(client, root):
    stored, before = pretend(client.encode(np.eye(2)), 10**9, 20, CODE), stored_files(root)
    with pytest.raises(InvalidInput, match=r"1,000,000,000 × 20 .*7.5 GB.*have 1,769 MB.*split"):
        _transpose.stored_transpose(client._session, stored)
    assert stored_files(root) == before


@pytest.mark.parametrize(
    ("location", "stem"), [("s3://b/x/A.npy", "A"), ("d/part_*.npy", "part"), ("d/*.npy", "d"), ("s3://b/t.zarr/", "t")]
)
def test_default_names(location, stem):
    assert stem_of(location) == stem
