"""Paths of HDF5 and netCDF files."""

import gc
import sys
import warnings

import h5py
import netCDF4
import numpy as np
import psutil
import pytest

from polarlambda import InvalidInput, PolarCode
from polarlambda.files import read_array, read_trace
from stage import connect

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error:Cannot close")
MATRIX = np.arange(60.0).reshape(12, 5) ** 1.5
PACKED = np.arange(-1, 119, dtype="i2").reshape(12, 5, 2)
X = np.arange(1.0, 6.0)
FORMATS = ["HDF5", "NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"]


def save(path, form, **variables):
    packing = {"scale_factor": 0.5, "units": "K"}
    if form == "HDF5":
        with h5py.File(path, "w", userblock_size=1024) as root:
            for name, values in variables.items():
                node = root.create_dataset(name, data=values.astype(values.dtype.newbyteorder(">")), compression=1)
                node.attrs.update(packing | {"_FillValue": -1} if values.dtype == "i2" else {})
            root["title"] = "text"
        return path
    with netCDF4.Dataset(path, "w", format=form) as root:
        axes = {12: root.createDimension("time"), 5: root.createDimension("y", 5), 2: root.createDimension("z", 2)}
        root.createVariable("time", "f8", "time")[:] = np.arange(12)
        for name, values in variables.items():
            fill = -1 if values.dtype == "i2" else np.nan
            variable = root.createVariable(name, values.dtype, [axes[n] for n in values.shape], fill_value=fill)
            variable[:] = values
            variable.setncatts(packing if values.dtype == "i2" else {})
    return path


@pytest.mark.parametrize(
    ("form", "absent"),
    [*((form, "") for form in FORMATS), ("NETCDF4", "h5py"), ("NETCDF4", "netCDF4"), (FORMATS[2], "h5py netCDF4")],
)
def test_a_variable_is_sliced_as_stored_and_closes_its_file(tmp_path, monkeypatch, form, absent):
    path = save(tmp_path / "data.bin", form, A=MATRIX, sst=PACKED)
    for module in absent.split():
        monkeypatch.setitem(sys.modules, module, None)
    field = read_array(f"{path}:sst").array
    assert (field.shape, field.dtype) == (PACKED.shape, np.int16) and not isinstance(field, np.ndarray)
    assert [field.attrs[name] for name in ("scale_factor", "_FillValue", "units")] == [0.5, -1, "K"]
    assert (field.chunks is None) == form.startswith("NETCDF3")
    part = field[:7, 0:2]
    del field
    with pytest.raises(InvalidInput, match=r"data.bin: There is no array of numbers named 'B'.*\(A, sst"):
        read_array(f"{path}:B")
    gc.collect()
    assert str(path) not in [file.path for file in psutil.Process().open_files()]
    np.testing.assert_array_equal(part, PACKED[:7, :2], strict=True)


@pytest.mark.parametrize("form", FORMATS)
def test_a_path_is_encoded_and_the_only_field_needs_no_name(client, tmp_path, form):
    path = save(tmp_path / "data.nc", form, A=MATRIX)
    for source in (path, f"{path}:A", f"{path}:/A"):
        np.testing.assert_allclose(client.encode(source, code=PolarCode(8, 5)) @ X, MATRIX @ X)


def test_paths_are_encoded_through_a_stack(cloud, tmp_path):
    with connect(cloud) as client:
        for form in FORMATS[:3]:
            A = client.encode(f"{save(tmp_path / form, form, A=MATRIX, x=X)}:A", code=PolarCode(3, 2))
            np.testing.assert_allclose(A @ X, MATRIX @ X)


@pytest.mark.parametrize("form", FORMATS[:3])
def test_the_command_reads_operands_whole_and_tells_of_packing(run, form):
    save("data.nc", form, A=MATRIX, x=X, packed=X.astype("i2"))
    assert run("multiply data.nc:A data.nc:x -o y.npy --json")["notes"] == []
    np.testing.assert_allclose(np.load("y.npy"), MATRIX @ X)
    (note,) = run("multiply data.nc:A data.nc:packed -o y.npy --json")["notes"]
    assert "as stored" in note and "scale_factor, _FillValue" in note
    np.testing.assert_allclose(np.load("y.npy"), MATRIX @ X)
    assert run("multiply data.nc:A data.nc:packed --unpack -o y.npy --json")["notes"] == []
    np.testing.assert_allclose(np.load("y.npy"), MATRIX @ X / 2)
    assert read_trace("data.nc:x").tolist() == X.tolist()
    with pytest.raises(InvalidInput, match="scale_factor"):
        read_trace("data.nc:packed")


@pytest.mark.parametrize("form", FORMATS[:3])
def test_the_commands_take_a_packed_field(run, form):
    save("data.nc", form, sst=PACKED)
    matrix, options = np.where(PACKED == -1, 7, PACKED / 2).reshape(12, 10), "--row-axes 1 --unpack --fill 7"
    np.save("x.npy", np.ones(10))
    run(f"multiply data.nc x.npy -o y.npy {options}")
    np.testing.assert_allclose(np.load("y.npy"), matrix.sum(axis=1))
    found = run(f"svd data.nc -k 2 -o out.npz {options} --json")["singular_values"]
    np.testing.assert_allclose(found, np.linalg.svd(matrix)[1][:2])
    assert "--row-axes 1" in run("svd data.nc -k 2 -o out.npz", 2).stderr
    run(f"encode data.nc {options}")
    assert "already stored" in run(f"svd data -k 2 -o out.npz {options}", 2).stderr


@pytest.mark.parametrize("form", FORMATS)
def test_a_file_that_is_cut_short_is_refused(client, tmp_path, form):
    path = save(tmp_path / "data.nc", form, A=MATRIX)
    whole = path.read_bytes()
    for length in (len(whole) - 8, len(whole) - 450):
        path.write_bytes(whole[:length])
        with pytest.raises(InvalidInput, match="cut short") as caught:
            client.encode(f"{path}:A")
        # A program may keep the error in a reference cycle. SciPy must not warn when that is collected.
        caught.value.itself = caught.value
        with warnings.catch_warnings(record=True, action="always") as warned:
            del caught
            gc.collect()
        assert [each for each in warned if "Cannot close" in str(each.message)] == []


def test_groups_links_and_virtual_datasets(tmp_path):
    save(tmp_path / "part.h5", "HDF5", **{"run/A": MATRIX})
    layout = h5py.VirtualLayout(MATRIX.shape, "f8")
    layout[:] = h5py.VirtualSource("part.h5", "run/A", MATRIX.shape)
    with h5py.File(tmp_path / "all.h5", "w") as root:
        root["link"] = h5py.ExternalLink("part.h5", "run/A")
        root.create_virtual_dataset("virtual", layout)
    for source in ("part.h5:run/A", "all.h5:link", "all.h5:virtual"):
        assert np.array_equal(read_array(tmp_path / source).array, MATRIX)
    (tmp_path / "part.h5").unlink()
    with pytest.raises(InvalidInput, match=r"source part\.h5 is missing"):
        read_array(tmp_path / "all.h5:virtual")


def test_entries_that_were_never_written_get_a_warning(client, tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as root:
        root.createVariable("A", "f4", [root.createDimension("y", 3), root.createDimension("x", 2)])[:2] = 1
    with pytest.warns(UserWarning, match="never written"):
        client.encode(tmp_path / "a.nc")


def test_the_missing_library_is_named(tmp_path, monkeypatch):
    path = save(tmp_path / "a.h5", "HDF5", A=MATRIX)
    for module in ("h5py", "netCDF4"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InvalidInput, match="pip install h5py"):
        read_array(path)


def test_a_slash_after_a_file_gets_the_right_spelling(client, tmp_path):
    (tmp_path / "a.nc").write_bytes(b"CDF\x01")
    with pytest.raises(InvalidInput, match=r"write .*a\.nc:sst"):
        client.encode(tmp_path / "a.nc" / "sst")
