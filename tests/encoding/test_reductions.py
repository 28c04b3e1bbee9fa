"""The passes that find norms and the diagonal, against NumPy."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from encoding_cases import CODE, small_tiles, stored_files, uneven
from offline import RELEASE_1_1_0
from polarlambda import Client, InvalidInput, MDSCode, PolarCode
from polarlambda.encoding import diagonal, weighted_norms
from stage import connect

FIXTURES = Path(__file__).parents[1] / "fixtures"


def assert_reductions(A, matrix):
    tolerance = 1e-4 if np.finfo(A.dtype).bits == 32 else 1e-9
    for axis in (0, 1):
        for weights in (None, np.cos(np.arange(matrix.shape[axis]))):
            weighted = matrix if weights is None else matrix * np.expand_dims(weights, 1 - axis)
            found = weighted_norms(A._session, A._stored, axis, weights)
            np.testing.assert_allclose(found, np.linalg.norm(weighted, axis=axis), rtol=tolerance, atol=tolerance / 10)
    np.testing.assert_allclose(diagonal(A._session, A._stored), matrix.diagonal(), rtol=tolerance, atol=tolerance * 10)


@settings(max_examples=15)
@given(
    shape=st.tuples(st.integers(1, 30), st.integers(1, 30)),
    code=st.sampled_from([CODE, PolarCode(9, 7, reliable=2), MDSCode(5, 3)]),
    dtype=st.sampled_from(["f8", "f4", "c16"]),
    tile=st.sampled_from([700, 10**6]),
)
def test_any_shape_code_and_tiling(shape, code, dtype, tile):
    matrix = uneven(np.random.default_rng(0), shape, dtype)
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch, Client.local(folder) as client:
        A = client.encode(matrix, code=code)
        transposed = A.T
        small_tiles(patch, tile, largest=tile)
        assert_reductions(A, matrix)
        assert_reductions(transposed, matrix.T)


@pytest.mark.parametrize("name", ["polar", "reliable", "lopsided"])
@pytest.mark.parametrize("version", [1, 2])
def test_what_earlier_releases_stored(root, monkeypatch, name, version):
    shutil.copytree(FIXTURES / f"format-{version}", root)
    small_tiles(monkeypatch, 1)
    with Client.local(root) as client:
        before = stored_files(root)
        matrix = np.sin(np.arange(21.0)).reshape(7, 3) if name != "lopsided" else np.diag([1e60, 1, 1e-60])
        assert_reductions(client.open(name), matrix)
        assert stored_files(root) == before


def test_on_lambda_with_lost_blocks_and_no_download(cloud, monkeypatch, rng):
    small_tiles(monkeypatch, 3000)
    matrix = uneven(rng, (30, 20))
    with connect(cloud) as client:
        A = client.encode(matrix, code=PolarCode(10, 7))
        blocks = [key for key in cloud.keys("scratch/") if "/blocks/" in key]
        cloud.delete(blocks[2])
        assert_reductions(A, matrix)
        assert cloud.count("GetObject", caller="client", key="blocks/") == 0
        for key in blocks[3:7]:
            cloud.delete(key)
        with pytest.raises(InvalidInput, match="5 of the 10 stored blocks are damaged or gone"):
            diagonal(A._session, A._stored)


def test_an_older_stack_reads_through_the_client(cloud, rng):
    cloud.redeploy(release=RELEASE_1_1_0)
    with connect(cloud) as client, pytest.warns(UserWarning, match="read through this machine.*downloads.*too old"):
        assert_reductions(client.encode(matrix := uneven(rng, (9, 4)), code=CODE), matrix)


def test_whole_numbers_stay_whole_and_no_rows_give_zeros(client):
    A, empty = client.encode(np.arange(16).reshape(4, 4), code=CODE), client.encode(np.ones((0, 2)))
    assert diagonal(A._session, A._stored).tolist() == [0, 5, 10, 15]
    assert weighted_norms(empty._session, empty._stored, 0, None).tolist() == [0, 0]
