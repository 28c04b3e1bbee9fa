"""Arrays with several axes, packed values and missing ones. The expected values come from xarray."""

import math
import tempfile

import dask.array
import h5py
import netCDF4
import numpy as np
import pytest
import xarray
import zarr
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import netcdf_file

from encoding_cases import CODE, assert_is, npy, save_zarr, small_tiles, stored_files, upload
from offline import RELEASE_1_1_0
from polarlambda import Client, InvalidInput, PolarCode
from polarlambda.encoding import _building, _tiling
from stage import connect

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::xarray.SerializationWarning")

FIELD = np.random.default_rng(0).uniform(1, 30, (12, 5, 6))
FIELD[:, 1:3, 2:4] = np.nan
ENCODINGS = {
    "packed": {"dtype": "i2", "scale_factor": 0.01, "add_offset": 15.0, "_FillValue": -32768},
    "single": {"dtype": "i2", "scale_factor": np.float32(0.01), "add_offset": np.float32(15), "_FillValue": -1},
    "scaled": {"dtype": "u1", "scale_factor": np.float32(0.25), "missing_value": 255},
    "long": {"dtype": "i4", "scale_factor": np.float32(0.5), "add_offset": np.float32(1), "_FillValue": 0},
    "masked": {"dtype": "i2", "_FillValue": -9},
    "floats": {"dtype": "f4", "_FillValue": 1e20},
    "nan": {"dtype": "f8"},
}


def written(path, form, encoding, **options):
    """Saves FIELD as xarray does, and returns what xarray reads back."""
    dataset, settings = xarray.Dataset({"sst": (("t", "y", "x"), FIELD)}), {"sst": ENCODINGS[encoding] | options}
    if form == "netcdf":
        dataset.to_netcdf(path, encoding=settings)
        return xarray.load_dataset(path)["sst"].values
    dataset.to_zarr(path, zarr_format=form, consolidated=False, encoding=settings)
    return xarray.open_zarr(path, consolidated=False)["sst"].values


def assert_is_field(A, field, row_axes=1, fill=0):
    assert A.dtype == field.dtype
    assert_is(A, np.nan_to_num(field, nan=fill).reshape(math.prod(field.shape[:row_axes]), -1))


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("form", [2, 3, "netcdf"])
def test_every_way_to_a_packed_field_gives_what_xarray_reads(client, tmp_path, form, encoding):
    path = tmp_path / "a"
    expected = written(path, form, encoding)
    if form == "netcdf":
        ways = [
            lambda: f"{path}:sst",
            lambda: netCDF4.Dataset(path)["sst"],
            lambda: h5py.File(path)["sst"],
            lambda: xarray.load_dataset(path, mask_and_scale=False)["sst"],
        ]
    else:
        ways = [
            lambda: path / "sst",
            lambda: zarr.open_array(path / "sst"),
            lambda: xarray.open_zarr(path, consolidated=False)["sst"],
        ]
    for source in ways:
        assert_is_field(client.encode(source(), code=CODE, row_axes=1, unpack=True, fill=-2), expected, fill=-2)


def test_unpack_false_gives_the_stored_values_and_leaves_netcdf_as_it_was(client, tmp_path):
    expected = written(tmp_path / "a", "netcdf", "packed")
    with netCDF4.Dataset(tmp_path / "a") as file:
        stored = xarray.load_dataset(tmp_path / "a", mask_and_scale=False)["sst"].values
        assert_is_field(client.encode(file["sst"], row_axes=2, unpack=False), stored.astype(float), row_axes=2)
        assert_is_field(client.encode(file["sst"], row_axes=2, fill=0), expected, row_axes=2)


def test_unsigned_bytes_of_netcdf_3(client, tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format="NETCDF3_CLASSIC") as file:
        variable = file.createVariable("v", "i1", list(map(file.createDimension, "yx", (2, 2))), fill_value=-1)
        variable.set_auto_maskandscale(False)
        variable.setncatts({"_Unsigned": "true", "scale_factor": 2.0})
        variable[:] = [[1, -1], [-2, -128]]
    expected = xarray.load_dataset(tmp_path / "a.nc")["v"].values
    assert_is_field(client.encode(f"{tmp_path}/a.nc:v", unpack=True, fill=0), expected)


@given(
    shape=st.lists(st.integers(1, 7), min_size=3, max_size=4),
    chunks=st.lists(st.integers(1, 7), min_size=4, max_size=4),
    row_axes=st.integers(1, 2),
    form=st.sampled_from(["C", "F", "zarr", "dask", "masked"]),
    tile=st.sampled_from([200, 1500]),
    streams=st.booleans(),
)
def test_any_axes_chunks_and_tiles(shape, chunks, row_axes, form, tile, streams):
    field, chunks = np.random.default_rng(0).standard_normal(shape), tuple(chunks[: len(shape)])
    field[field > 1] = np.nan
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch, Client.local(folder) as client:
        small_tiles(patch, tile, largest=tile)
        if not streams:
            patch.setattr(_building, "_can_stream", lambda run: False)
            patch.setattr(_tiling, "_LARGEST_BUFFER", 0)
        if form in "CF":
            source = f"{folder}/*.npy"
            for index, shard in enumerate(np.array_split(field, 2)):
                np.save(f"{folder}/{index}.npy", np.asarray(shard, order=form))
        elif form == "zarr":
            source = save_zarr(f"{folder}/a", field, chunks=chunks)
        else:
            source = np.ma.MaskedArray(np.nan_to_num(field, nan=np.inf), np.isnan(field))
            source = dask.array.from_array(source, [max(3, each) for each in chunks]) if form == "dask" else source
        assert_is_field(client.encode(source, code=PolarCode(4, 3), row_axes=row_axes, fill=0.5), field, row_axes, 0.5)


@pytest.mark.parametrize("chunks", [(12, 2, 2), (1, 5, 6)], ids=["long in time", "wide in space"])
@pytest.mark.parametrize("version", [2, 3])
def test_a_field_in_s3_stays_on_lambda_and_each_chunk_is_read_once(cloud, tmp_path, monkeypatch, chunks, version):
    small_tiles(monkeypatch, 800, largest=800)
    expected, bucket = written(tmp_path / "a", version, "packed", chunks=chunks), cloud.add_bucket("listed")
    url = upload(cloud, tmp_path / "a", bucket)
    with connect(cloud) as client:
        A = client.encode(f"{url}/sst", code=CODE, row_axes=1, unpack=True, fill=0)
        assert A.encoding.where == "lambda" and len(cloud.lambda_.events(kind="encode", step="mix")) > 2
        assert_is_field(A, expected)
    reads = [each.key for each in cloud.requests("GetObject", bucket=bucket, key=r"[0-9]$")]
    assert len(reads) == len(set(reads)) == math.prod(-(-a // b) for a, b in zip(FIELD.shape, chunks, strict=True))


def test_shards_with_three_axes_on_lambda_and_through_an_older_stack(cloud):
    bucket = cloud.add_bucket("listed")
    for index, shard in enumerate(np.split(FIELD, [5])):
        cloud.put(f"{index}.npy", npy(shard), bucket=bucket)
    with connect(cloud) as client:
        A = client.encode(f"s3://{bucket}/*.npy", code=CODE, row_axes=2, fill=1)
        assert A.encoding.where == "lambda"
        assert_is_field(A, FIELD, row_axes=2, fill=1)
    cloud.redeploy(release=RELEASE_1_1_0)
    with connect(cloud) as client, pytest.warns(UserWarning, match="through this machine.*too old.*sam deploy"):
        assert_is_field(client.encode(f"s3://{bucket}/*.npy", code=CODE, row_axes=1, fill=1), FIELD, fill=1)


def test_the_command(run, tmp_path):
    expected = written(tmp_path / "a.zarr", 3, "packed")
    assert "--row-axes 1" in run(f"encode {tmp_path}/a.zarr/sst", exit_code=2).output
    run(f"encode {tmp_path}/a.zarr/sst --row-axes 1 --unpack --fill 0")
    np.save("field.npy", FIELD)
    run("encode field.npy --row-axes 2 --fill 3")
    with Client.local() as client:
        assert_is_field(client.open("sst"), expected)
        assert_is_field(client.open("field"), FIELD, row_axes=2, fill=3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, r"shape \(12, 5, 6\).*client.encode\(..., row_axes=1\).*12 × 30"),
        *(({"row_axes": bad}, "row_axes is .* from 1 to 2") for bad in (0, 3, -1, 1.0, True, "1")),
        *(({"row_axes": 1, "fill": bad}, "fill is .* finite real") for bad in (np.nan, np.inf, "0", 1j, False)),
        ({"row_axes": 1, "unpack": "yes"}, "unpack is 'yes'"),
        ({"row_axes": 1, "unpack": True}, "nan at row 0, column 8.*fill=0"),
        ({"shape": (12, 30)}, "only an @ops.entries.*row_axes"),
    ],
)
def test_bad_arguments(client, root, tmp_path, options, message):
    written(tmp_path / "a", 3, "packed")
    with pytest.raises(InvalidInput, match=message):
        client.encode(tmp_path / "a/sst", **options)
    assert stored_files(root) == set()


@pytest.mark.parametrize("version", [2, 3])
def test_a_group_lists_its_arrays(client, tmp_path, version):
    written(tmp_path / "a", version, "packed")
    with pytest.raises(InvalidInput, match=r"is a Zarr group.*It holds: sst"):
        client.encode(tmp_path / "a")


def test_attributes_that_are_no_numbers(client, tmp_path):
    zarr.open_array(save_zarr(tmp_path / "a", np.ones((2, 2)))).attrs["scale_factor"] = "large"
    with pytest.raises(InvalidInput, match=r"scale_factor 'large'.*unpack=False"):
        client.encode(tmp_path / "a", unpack=True)


def test_each_librarys_own_variable_is_unpacked(client, tmp_path):
    packing = {"dtype": "i1", "_Unsigned": "true", "scale_factor": 0.125, "add_offset": 0.5, "_FillValue": -1}
    dataset = xarray.Dataset({"sst": (("t", "y", "x"), FIELD)})
    dataset.to_netcdf(tmp_path / "4.nc", encoding={"sst": packing})
    dataset.to_netcdf(tmp_path / "3.nc", encoding={"sst": packing}, format="NETCDF3_CLASSIC")
    expected = xarray.load_dataset(tmp_path / "4.nc")["sst"].values
    with h5py.File(tmp_path / "4.nc") as new, netcdf_file(tmp_path / "3.nc", mmap=False) as classic:
        for variable in (new["sst"], classic.variables["sst"]):
            assert_is_field(client.encode(variable, row_axes=1, unpack=True, fill=0, code=CODE), expected)


def test_packing_that_cannot_be_applied_draws_a_warning(client, tmp_path):
    written(path := tmp_path / "a.nc", "netcdf", "packed")
    with h5py.File(path) as file, pytest.warns(UserWarning, match="no attributes to unpack by"):
        client.encode(dask.array.from_array(file["sst"]), row_axes=1, unpack=True)
    with netCDF4.Dataset(path) as file, pytest.warns(UserWarning, match="has _FillValue among"):
        file["sst"].set_auto_mask(False)
        client.encode(file["sst"], row_axes=1)


def test_packed_rows_that_were_never_written_draw_a_warning(client, tmp_path):
    with netCDF4.Dataset(path := tmp_path / "a.nc", "w") as file:
        file.createDimension("x", 2)
        variable = file.createVariable("v", "i2", ("x", "x"))
        variable.scale_factor, variable[0] = 0.1, 1
    with pytest.warns(UserWarning, match="holds -32767.*never written"):
        client.encode(path, unpack=True)


def test_an_open_file_or_group_lists_its_arrays(client, tmp_path):
    written(path := tmp_path / "a.nc", "netcdf", "nan")
    written(tmp_path / "a.zarr", 2, "nan")
    with h5py.File(path) as hdf5, netCDF4.Dataset(path) as netcdf:
        for group in (hdf5, netcdf, xarray.load_dataset(path), zarr.open_group(tmp_path / "a.zarr")):
            with pytest.raises(InvalidInput, match=r"not an array.*It holds: .*sst"):
                client.encode(group)


def test_an_opened_zarr_array_is_checked_as_its_path_is(client, tmp_path):
    array = zarr.create_array(tmp_path / "a.zarr", data=np.ones((8, 6)), chunks=(2, 3), shards=(4, 6))
    (tmp_path / "a.zarr" / "c" / "1" / "0").write_bytes(b"")
    with pytest.raises(InvalidInput, match="c/1/0"):
        client.encode(array)


def test_a_fill_beyond_the_type_is_refused(client):
    with pytest.raises(InvalidInput, match=r"fill is 1e\+300.*float32"):
        client.encode(FIELD.astype("f4"), row_axes=1, fill=1e300)
