import os
from pathlib import Path

import numpy as np
import pytest

from polarlambda import Client


@pytest.fixture
def matrix(product):
    return np.load("A.npy")


def assert_saved(matrix, k):
    U, s, Vt = np.linalg.svd(matrix, full_matrices=False)
    with np.load("out.npz") as saved:
        np.testing.assert_allclose(saved["s"], s[:k], rtol=1e-6)
        np.testing.assert_allclose(saved["U"] * saved["s"] @ saved["Vt"], U[:, :k] * s[:k] @ Vt[:k], atol=1e-6)


def test_every_kind_of_matrix(run, matrix):
    np.savetxt("A.csv", matrix, delimiter=",")
    os.mkdir("data")
    for index, shard in enumerate(np.split(matrix, 2)):
        np.save(f"data/{index}.npy", shard)
    run("encode A.npy --name stored")
    for source in ("A.npy", "A.csv", "'data/*.npy'", "stored"):
        assert "Wrote out.npz: U 30 x 2, s 2, Vt 2 x 5" in run(f"svd {source} -k 2 -o out.npz").stdout
        assert_saved(matrix, 2)


@pytest.mark.parametrize("k", [1, 3])
def test_centring_json_and_a_picture(run, matrix, k):
    answer = run(f"svd A.npy -k {k} --center -o out.npz --plot out.png --json")
    assert_saved(matrix - matrix.mean(axis=0), k)
    assert answer["singular_values"] == np.load("out.npz")["s"].tolist() and answer["shape"] == [30, 5]
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


def test_on_a_stack(run, matrix, stack_cloud):
    run(f"svd A.npy -k 2 -o out.npz --stack {stack_cloud.stack}")
    assert_saved(matrix, 2)


def test_mistakes_cost_no_encoding_and_no_input(run, matrix, monkeypatch):
    monkeypatch.setattr(Client, "encode", lambda *_, **__: pytest.fail("The encoding began."))
    np.savez("in.npz", A=matrix, x=matrix[0])
    for line, message in {
        "A.npy -k 6 -o out.npz": "from 1 to 5",
        "A.npy -k 2 --tol 0 -o out.npz": "tol is 0",
        "A.npy -k 2 -o out.npy": "End it in .npz",
        "A.npy -k 2 -o out.npz --plot out.txt": "End it in .png",
        "in.npz:A -k 2 -o in.npz": "would replace the input",
        "absent -k 2 -o out.npz": "neither a file nor a matrix",
    }.items():
        assert message in run(f"svd {line}", 2).stderr
