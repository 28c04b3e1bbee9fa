"""Indexing, norms and the diagonal."""

import numpy as np
import pandas as pd
import pytest
from scipy.sparse.linalg import aslinearoperator

from listing import find
from offline import RELEASE_1_0_0, RELEASE_1_1_0
from polarlambda import Client, InvalidInput, PolarCode
from stage import connect

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
CODE = PolarCode(4, 3)
MATRIX = np.random.default_rng(3).standard_normal((9, 6))
KEYS = [
    np.s_[2],
    np.s_[np.int8(-1)],
    np.s_[1:8:3],
    np.s_[::-2],
    np.s_[[4, -9, 4]],
    np.s_[MATRIX[:, 0] > 0],
    np.s_[np.array([[1, 2], [3, 0]], "u8")],
    np.s_[range(3), :],
    np.s_[:, 5],
    np.s_[..., -2],
    np.s_[:, 4:100],
    np.s_[:, [5, 0, 5]],
    np.s_[:, [True, False] * 3],
    np.s_[3, 4],
    np.s_[3, ::-1],
    np.s_[2:4, [1, 0, 3]],
    np.s_[[1, 8], [0, 5]],
    np.ix_([7, 1], [2, 2, 0]),
    np.s_[:],
]


@pytest.fixture
def A(counting):
    return counting.encode(MATRIX, code=CODE)


def test_an_index_follows_numpys_rules_in_one_job(A, jobs):
    assert A.T.shape == (6, 9)
    for key in KEYS:
        jobs.clear()
        found = A[key]
        assert (type(found), found.shape, len(jobs)) == (type(MATRIX[key]), MATRIX[key].shape, 1), key
        np.testing.assert_allclose(found, MATRIX[key], atol=1e-9)


def test_columns_need_no_transpose_and_nothing_needs_no_job(A, jobs, root):
    for key in (np.s_[[]], np.s_[:, 3:3], np.s_[np.zeros(9, bool)], np.s_[:0, 2]):
        np.testing.assert_array_equal(A[key], MATRIX[key], strict=True)
    assert jobs == []
    np.testing.assert_allclose(A[:, 1], MATRIX[:, 1], atol=1e-9)
    assert len(find(root, "manifest.json")) == 1


@pytest.mark.parametrize("dtype", ["f4", "c16"])
def test_entries_keep_their_type_and_are_not_conjugated(client, dtype):
    matrix = (MATRIX * (1j if dtype == "c16" else 1)).astype(dtype)
    A = client.encode(matrix, code=PolarCode(8, 5))
    for found, expected in ((A[[1]], matrix[[1]]), (A.T[2], matrix[:, 2]), (A.diagonal(), matrix.diagonal())):
        np.testing.assert_allclose(found, expected, atol=1e-4, strict=True)


@pytest.mark.parametrize(
    ("key", "message"),
    [
        (9, "row index 9 is out of range. Use one from -9 to 8"),
        (np.s_[:, [0, -7]], "column index -7 is out of range"),
        (np.array([2**64 - 1], "u8"), "out of range"),
        (np.s_[[True, False]], r"row mask has the shape \(2,\)"),
        (MATRIX > 0, r"row mask has the shape \(9, 6\)"),
        *((key, "must be an integer, a slice") for key in (1.0, [0.5], "a", None, True, np.ma.masked_equal([1], 1))),
        (np.s_[1.5:], "not valid"),
        (np.s_[::0], "not valid"),
        ([[1], [2, 3]], "not valid"),
        (np.s_[1, 2, 3], "two axes"),
        (np.s_[[1, 2], [1, 2, 3]], "np.ix_"),
    ],
)
def test_a_bad_index_costs_no_job(A, jobs, key, message):
    with pytest.raises(InvalidInput, match=message) as caught:
        A[key]
    assert isinstance(caught.value, IndexError) and jobs == []


def test_nothing_iterates_over_a_matrix(A, jobs):
    for iterate in (list, reversed, lambda A: 1 in A, np.vstack):
        with pytest.raises(TypeError):
            iterate(A)
    assert not np.iterable(A) and not pd.api.types.is_list_like(A)
    assert np.asarray(A).item() is A and aslinearoperator(A) is A and np.array([A, A]).shape == (2,)
    assert jobs == []


@pytest.mark.parametrize("axis", [0, 1, -1, -2])
def test_norms_with_and_without_weights(A, rng, axis):
    weights = rng.standard_normal(MATRIX.shape[axis]) * np.exp(1j * np.arange(MATRIX.shape[axis]))
    weighted = MATRIX * np.expand_dims(weights, 1 - axis % 2)
    np.testing.assert_allclose(A.norms(axis), np.linalg.norm(MATRIX, axis=axis), rtol=1e-9)
    np.testing.assert_allclose(A.norms(axis, weights), np.linalg.norm(weighted, axis=axis), rtol=1e-9)
    np.testing.assert_allclose(A.T.norms(1 - axis % 2, weights.tolist()), np.linalg.norm(weighted, axis=axis))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        *(((axis,), "axis is") for axis in (2, -3, None, 0.0, True, (0, 1))),
        ((0, np.ones(6)), "each of the 9 rows"),
        ((1, np.ones((6, 1))), "each of the 6 columns"),
        ((1, [1, 2, np.nan, 4, 5, 6]), "weights has nan at index 2"),
        ((1, ["a"] * 6), "weights has the type"),
    ],
)
def test_a_bad_axis_or_weight_is_refused(A, arguments, message):
    with pytest.raises(InvalidInput, match=message):
        A.norms(*arguments)


def test_a_deleted_matrix_says_so(A):
    A.delete()
    for call in (lambda: A[0], lambda: A.norms(0), A.diagonal, lambda: A.svd(1)):
        with pytest.raises(InvalidInput, match="deleted"):
            call()


def test_through_a_stack(stack_cloud):
    with Client.aws(stack_cloud.stack, session=stack_cloud.session()) as client:
        A = client.encode(MATRIX, code=CODE)
        np.testing.assert_allclose(A[[3, 1]], MATRIX[[3, 1]], atol=1e-9)
        np.testing.assert_allclose(A[:, 2], MATRIX[:, 2], atol=1e-9)
        np.testing.assert_allclose(A.diagonal(), MATRIX.diagonal(), atol=1e-9)
        np.testing.assert_allclose(A.norms(0), np.linalg.norm(MATRIX, axis=0))


@pytest.mark.parametrize("release", [RELEASE_1_0_0, RELEASE_1_1_0])
def test_a_stack_of_an_earlier_release_serves_them_all(cloud, release):
    cloud.redeploy(release=release)
    with connect(cloud) as client, pytest.warns(UserWarning, match="through this machine"):
        A = client.encode(MATRIX, code=CODE)
        np.testing.assert_allclose(A[[3, 1]], MATRIX[[3, 1]], atol=1e-9)
        np.testing.assert_allclose(A.diagonal(), MATRIX.diagonal(), atol=1e-9)
        np.testing.assert_allclose(A.norms(1), np.linalg.norm(MATRIX, axis=1))
        np.testing.assert_allclose(A.svd(2)[1], np.linalg.svd(MATRIX)[1][:2])
