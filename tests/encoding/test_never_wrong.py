"""Faults and sources that could end in a wrong matrix. Each must give the right one, or name the cause."""

import json
import time

import dask.array
import h5py
import netCDF4
import numpy as np
import pytest
import xarray
import zarr

from encoding_cases import CODE, assert_is, npy, save_zarr, small_tiles, uneven, upload
from faulty_encodings import encode_under_faults
from offline import RELEASE_1_1_0, Fate
from polarlambda import InvalidInput, JobFailed, JobTimeout, Uncoded, VerificationError
from stage import connect

MATRIX = uneven(np.random.default_rng(3), (60, 7))
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(params=["disk", "s3", "s3 and a local client"])
def encode(request, tmp_path):
    """Encodes a path under tmp_path / "d", as it is or after a copy to S3."""
    (tmp_path / "d").mkdir()
    if request.param == "disk":
        yield lambda path: request.getfixturevalue("client").encode(f"{tmp_path}/d/{path}", code=CODE)
        return
    cloud = request.getfixturevalue("cloud")
    with connect(cloud) if request.param == "s3" else request.getfixturevalue("client") as client:
        yield lambda path: client.encode(
            f"{upload(cloud, tmp_path / 'd', cloud.add_bucket('listed'))}/{path}", code=CODE
        )


def save(path, matrix):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(npy(matrix))


@pytest.mark.parametrize("release", [None, RELEASE_1_1_0])
@pytest.mark.parametrize("code", [CODE, Uncoded(3)], ids=repr)
def test_a_retry_does_not_vouch_for_what_a_corrupted_attempt_wrote(cloud, release, code):
    if release:
        cloud.redeploy(release=release)
    with connect(cloud) as client:
        A = client.encode(MATRIX, code=code)
        key, spoilt = next(key for key in cloud.keys("scratch/") if key.endswith("blocks/00001.npy")), []
        clean = cloud.get(key)

        def first_attempt_only(event):
            # The top of a mantissa, so that the value is wrong yet ordinary.
            is_first = not spoilt
            cloud.put(key, clean[:134] + bytes([clean[134] ^ 8 * is_first]) + clean[135:])
            spoilt.append(is_first)
            return event

        cloud.lambda_.script(Fate(event=first_attempt_only), kind="encode", step="mix", attempt={1, 2})
        cloud.lambda_.script(Fate(event=first_attempt_only, damage="disconnect"), kind="encode", step="mix", attempt=0)
        assert_is(A.T, MATRIX.T)
        assert spoilt[:2] == [True, False] and cloud.count("PutObject", status=412) >= 1
        assert release or cloud.count("GetObject", caller="encoder", key="mix-0") > 0


def test_a_transpose_that_differs_from_its_matrix_is_never_published(cloud):
    with connect(cloud) as client:
        A = client.encode(MATRIX, code=CODE, name="a")
        before = cloud.keys()

        def swap_two_rows(event):
            return event | {"plan": event["plan"] | {"original": event["plan"]["original"] | {"dealt": False}}}

        cloud.lambda_.script(Fate(event=swap_two_rows), kind="encode", step="mix")
        with pytest.raises(VerificationError, match="differed from the matrix"):
            A.T  # noqa: B018
        cloud.lambda_.drain()
        assert cloud.keys() == before


def test_a_damaged_download_is_not_passed_on_by_a_merge(cloud, monkeypatch, rng):
    small_tiles(monkeypatch, 2500, request=10**6, largest=2500)
    matrix, bucket = uneven(rng, (640, 8)), cloud.add_bucket("listed")
    cloud.put("a.npy", npy(matrix), bucket=bucket)
    injection = cloud.inject("corrupt", "GetObject", caller="encoder", key="mix-0")
    with connect(cloud) as client:
        assert_is(client.encode(f"s3://{bucket}/a.npy", code=Uncoded(32)), matrix)
    assert injection.hits == 1 and cloud.lambda_.events(kind="encode", step="merge")


@pytest.mark.parametrize("seed", range(6))
def test_several_faults_at_once(cloud, monkeypatch, seed):
    assert encode_under_faults(cloud, monkeypatch, seed) == "right"


def test_errors_of_lambda_are_waited_out(cloud):
    bucket = cloud.add_bucket("listed")
    cloud.put("a.npy", npy(MATRIX), bucket=bucket)
    with connect(cloud) as client:
        client.encode(MATRIX)
        # More than four attempts, of six requests each.
        cloud.inject("internal_error", "Invoke", times=27)
        A = client.encode(f"s3://{bucket}/a.npy", code=CODE)
        assert A.encoding.where == "lambda"
        assert_is(A, MATRIX)
    with connect(cloud, timeout=1.5) as client:
        A = client.encode(MATRIX)
        cloud.inject("internal_error", "Invoke", times=None)
        cloud.forget_requests()
        with pytest.raises(JobTimeout, match="No step of the encoding has ended"):
            A.T  # noqa: B018
        assert cloud.count("GetObject", caller="client", key="blocks/") == 0


def test_the_warning_of_a_fallback_prices_the_traffic(cloud):
    cloud.redeploy(encoder=False)
    with (
        connect(cloud) as client,
        pytest.warns(UserWarning, match=r"downloads about 4\.4 KB.*\$0\.00.*uploads 4\.4 KB"),
    ):
        assert_is(client.encode(MATRIX, code=CODE).T, MATRIX.T)


@pytest.mark.parametrize("lack", ["memory", "time"])
def test_a_step_that_is_too_large_is_made_smaller_and_then_names_the_fix(cloud, monkeypatch, lack):
    small_tiles(monkeypatch, 5000)
    with connect(cloud) as client:
        A, B = client.encode(MATRIX, code=CODE), client.encode(MATRIX, code=CODE)
        cloud.lambda_.script(Fate(fail=lack), kind="encode", step="mix", worker=0)
        with pytest.raises(JobFailed, match=r"step mix 0 ran out of memory or time.*larger MemorySize"):
            A.T  # noqa: B018
        widths = [event["plan"]["width"] for event in cloud.lambda_.events(kind="encode", step="mix", worker=0)]
        assert len(widths) == 4 and widths[0] == widths[1] > widths[2] == widths[3]
        cloud.lambda_.script(Fate(), kind="encode", step="mix", worker=0, attempt=1)
        assert_is(B.T, MATRIX.T)


def test_a_literal_name_comes_before_a_pattern(encode, tmp_path):
    save(tmp_path / "d/run[1]/a.npy", MATRIX)
    save(tmp_path / "d/run1/a.npy", -MATRIX)
    save_zarr(tmp_path / "d/run[1]/z", MATRIX)
    for path in ("run[1]/a.npy", "run[1]/*.npy", "run[1]/z"):
        assert_is(encode(path), MATRIX)
    assert_is(encode("run[12]/a.npy"), -MATRIX)


def test_wildcards_skip_hidden_files_and_two_stars_cross_folders(encode, tmp_path):
    for name, rows in {"p0.npy": 0, "a/p1.npy": 1, "a/z/p2.npy": 2, ".p0.tmp.npy": 3, ".old/p.npy": 4}.items():
        save(tmp_path / "d" / name, MATRIX[10 * rows : 10 * rows + 10])
    assert_is(encode("*.npy"), MATRIX[:10])
    assert_is(encode("**/*.npy"), np.vstack([MATRIX[10:30], MATRIX[:10]]))
    assert_is(encode("a/**"), MATRIX[10:30])
    assert_is(encode(".p*.npy"), MATRIX[30:40])


@pytest.mark.parametrize("version", [2, 3])
def test_zarr_chunks_under_other_keys_are_not_taken_for_zeros(encode, tmp_path, version):
    encoding = {"name": "v2", "separator": "/"}
    path = save_zarr(tmp_path / "d/a", MATRIX, chunks=(20, 7), zarr_format=version, chunk_key_encoding=encoding)
    (path / ".DS_Store").write_text("x")
    (path / "README").write_text("x")
    assert_is(encode("a"), MATRIX)
    document = path / (".zarray" if version == 2 else "zarr.json")
    change = {"dimension_separator": None} if version == 2 else {"chunk_key_encoding": {"name": "default"}}
    document.write_text(
        json.dumps(
            {
                k: v
                for k, v in (json.loads(document.read_text()) | change).items()
                if v is not None or k != "dimension_separator"
            }
        )
    )
    (path / "README").unlink()
    with pytest.raises(InvalidInput, match=r"lacks 3 of its 3 chunks.*such as 0/0.*(separator|key_encoding)"):
        encode("a")


@pytest.mark.parametrize("options", [{"shards": (40, 7)}, {"compressors": None}])
@pytest.mark.parametrize("length", [0, 10])
def test_a_zarr_object_that_is_cut_short(encode, tmp_path, options, length):
    chunk = save_zarr(tmp_path / "d/a", MATRIX, chunks=(20, 7), **options) / "c/1/0"
    chunk.write_bytes(chunk.read_bytes()[:length])
    with pytest.raises(InvalidInput, match="damaged chunk"):
        encode("a")


def test_an_older_encoder_is_not_given_a_zarr_array_that_it_would_misread(cloud, tmp_path):
    cloud.redeploy(release=RELEASE_1_1_0)
    path = save_zarr(tmp_path / "a", MATRIX, chunks=(20, 7), shards=(40, 7))
    (path / "c/1/0").write_bytes(b"")
    with connect(cloud) as client, pytest.raises(InvalidInput, match="0 bytes"):
        client.encode(upload(cloud, path, cloud.add_bucket("listed")))


def test_an_empty_object_in_the_place_of_a_zarr_folder(cloud, tmp_path):
    bucket = cloud.add_bucket("listed")
    url = upload(cloud, save_zarr(tmp_path / "a.zarr", MATRIX, chunks=(20, 7)), bucket)
    for key in ("a.zarr", "a.zarr/", "a.zarr/c"):
        cloud.put(key, b"", bucket=bucket)
    with connect(cloud) as client:
        assert_is(client.encode(url, code=CODE), MATRIX)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("packing", [{"scale_factor": 0.5}, {"add_offset": 1.0}, {"_FillValue": -99}])
@pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")
def test_packed_zarr_is_not_used_in_silence(encode, client, tmp_path, version, packing):
    field = xarray.Dataset({"v": (("t", "x"), np.arange(12.0).reshape(4, 3))})
    field.to_zarr(tmp_path / "d/a", zarr_format=version, consolidated=False, encoding={"v": packing | {"dtype": "i2"}})
    array = zarr.open_array(tmp_path / "d/a/v")
    for attempt in (lambda: encode("a/v"), lambda: client.encode(array)):
        with pytest.warns(UserWarning, match=next(iter(packing))):
            assert_is(attempt(), array[...])


def test_a_packed_netcdf_variable_behind_dask_and_through_h5py(client, tmp_path):
    matrix = np.arange(60).reshape(20, 3) / 2
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        variable = file.createVariable("v", "i2", list(map(file.createDimension, "yx", matrix.shape)))
        variable.scale_factor = 0.5
        variable[:] = matrix
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        assert_is(client.encode(dask.array.from_array(file["v"], (7, 3), lock=True), code=CODE), matrix)
    with h5py.File(tmp_path / "a.nc") as file, pytest.warns(UserWarning, match="scale_factor"):
        assert_is(client.encode(file["v"], code=CODE), 2 * matrix)


def test_small_zarr_chunks_are_read_many_at_a_time(cloud, tmp_path):
    url = upload(cloud, save_zarr(tmp_path / "a", MATRIX, chunks=(1, 7)), cloud.add_bucket("listed"))
    waiting, end = [], time.monotonic() + 20

    def hold(request):
        waiting.append(request)
        while len(waiting) < 32 and time.monotonic() < end:
            time.sleep(0.01)
        assert len({each.key for each in waiting}) >= 32

    cloud.inject(hold, "GetObject", caller="encoder", key="/c/", times=32)
    with connect(cloud) as client:
        assert_is(client.encode(url, code=CODE), MATRIX)
    assert time.monotonic() < end and len({each.key for each in waiting}) == 32
