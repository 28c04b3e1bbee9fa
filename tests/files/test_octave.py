"""Octave's text format. Octave 7 wrote the fixtures, from the script beside them."""

import gzip
from pathlib import Path

import h5py
import numpy as np
import pytest

from polarlambda import InvalidInput, PolarCode
from polarlambda.files import read_array, read_trace
from stage import connect

SEVERAL, ONE = (Path(__file__).parents[1] / "fixtures" / "octave" / name for name in ("several.mat", "one.mat"))
A, X = np.array([[1.5, 2, 0], [-4, 0, 6.25]]), np.array([1.0, 2, 3])
EXPECTED = {
    "A": A,
    "G": A,
    "Z": A * (1 + 2j),
    "F": A.astype("f4"),
    "I": (4 * A).astype("i8"),
    "B": 1.0 * (A > 0),
    "S": A,
    "SZ": A * (1 + 2j),
    "D": np.diag(X),
    "P": np.eye(3)[:, [1, 2, 0]],
    "Q": np.eye(3)[[1, 2, 0]],
    "R": 0.1 * np.arange(4)[None],
    "N": np.arange(1.0, 13).reshape((2, 3, 2), order="F"),
    "gaps": np.array([[np.nan, np.nan, -np.inf]]),
    "s": np.array([[7.0]]),
    "Problem.A": 2 * A,
    "Problem.aux.b": X[:, None],
}


@pytest.mark.parametrize("name", EXPECTED)
def test_every_kind_of_variable(name):
    array = read_array(f"{SEVERAL}:{name}").array
    np.testing.assert_array_equal(array.toarray() if name[0] == "S" else array, EXPECTED[name], strict=True)


def test_several_variables_are_never_stacked(client, cloud, run):
    with pytest.raises(InvalidInput, match=r"holds 19 arrays \(A, x, Z.*FILE:A"):
        client.encode(SEVERAL)
    with connect(cloud) as remote:
        for each, source in ((client, ONE), (remote, f"{SEVERAL}:A")):
            np.testing.assert_allclose(each.encode(source, code=PolarCode(3, 2)) @ X, A @ X)
    run(f"multiply '{SEVERAL}:A' '{SEVERAL}:x' -o y.npy")
    np.testing.assert_allclose(np.load("y.npy"), A @ X)
    assert read_trace(SEVERAL).tolist() == [1.5, np.inf]


@pytest.mark.parametrize(
    "save", [lambda text: gzip.compress(text.encode()), lambda text: text.replace("\n", "\r\n").encode("utf-16")]
)
def test_it_may_be_gzipped_or_saved_again_on_windows(tmp_path, save):
    (tmp_path / "a.txt").write_bytes(save(SEVERAL.read_text()))
    assert np.array_equal(read_array(tmp_path / "a.txt:Problem.A").array, 2 * A)


def test_a_missing_row_is_refused(tmp_path):
    (tmp_path / "a.mat").write_text(ONE.read_text().rstrip().rpartition("\n")[0])
    with pytest.raises(InvalidInput, match=r"cut short.*6 numbers are promised, but 3 follow"):
        read_array(tmp_path / "a.mat")


def test_a_table_whose_comments_give_a_name_and_a_type_is_still_a_table(tmp_path):
    (tmp_path / "a.csv").write_text("# name: A\n# type: matrix\n1.5,2\n")
    assert read_array(tmp_path / "a.csv").array.tolist() == [[1.5, 2]]


def test_its_other_formats_are_refused_by_name(tmp_path):
    (tmp_path / "a.mat").write_bytes(b"Octave-1-L\0\1\0\0\0A")
    with h5py.File(tmp_path / "b.mat", "w") as root:
        root["A/value"] = A.T
        root["A"].attrs["OCTAVE_NEW_FORMAT"] = 1
    for name in ("a.mat", "b.mat"):
        with pytest.raises(InvalidInput, match=r"Octave's.*-v7"):
            read_array(tmp_path / name)
