"""An answer is accurate, or it says that it is not."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

from polarlambda import Client, LTCode, MDSCode, PolarCode, RepetitionCode, ops
from polarlambda.answers._statistics import statistics_of

pytestmark = pytest.mark.filterwarnings("error", "ignore:The matrix is sparse")
CODE = PolarCode(16, 10)


def feature_table(rng, large, dtype):
    table = 1 + 0.1 * rng.standard_normal((200, 4))
    table[:, 3] *= large * (rng.random(200) < 0.5)
    return table.astype(dtype), np.array([1, 1, 1, 1 / large])


def error_and_estimate(A, matrix, x):
    job = A.submit(ops.MatMul(x))
    return np.abs(job.result() - matrix.astype(np.longdouble) @ x).max(), job.report.estimated_error


@pytest.mark.parametrize(("dtype", "large", "accurate"), [("f4", 1e6, 1e-3), ("f8", 1e12, 1e-11), ("f4", 1e30, 1e-3)])
def test_a_drowned_answer_warns_and_its_remedy_works(client, rng, dtype, large, accurate):
    matrix, x = feature_table(rng, large, dtype)
    client.encode(matrix, code=CODE, name="table")
    with pytest.warns(UserWarning, match=r"estimated error is 1e.*abs\(matrix\).max\(axis=0\)") as caught:
        error, estimate = error_and_estimate(client.open("table"), matrix, x)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert 1e-5 < error <= estimate
    s = abs(matrix).max(axis=0)
    assert np.abs(client.encode(matrix / s, code=CODE) @ (s * x) - matrix @ x).max() < accurate


def test_double_precision_or_no_mixing_also_cures_it(client, rng):
    matrix, x = feature_table(rng, 1e5, "f4")
    for options in ({"code": CODE, "dtype": "float64"}, {"code": RepetitionCode(8, 4)}):
        np.testing.assert_allclose(client.encode(matrix, **options) @ x, matrix @ x, rtol=1e-6)


def test_drowning_is_found_in_one_column_in_a_transpose_and_under_cancellation(client, rng):
    matrix, x = feature_table(rng, 1e6, "f4")
    matrix[:, 1] = matrix[:, 0]
    A = client.encode(matrix, code=CODE)
    assert np.isfinite(A @ np.ones(4)).all()
    for operand in (np.column_stack([np.ones(4), x]), [1, -1, 0, 1e-6]):
        with pytest.warns(UserWarning, match="inaccurate"):
            A @ operand
    with pytest.warns(UserWarning, match=r"max\(axis=1\)"):
        x @ client.encode(matrix.T, code=CODE)


def test_a_matrix_stored_by_the_first_release_warns_too(root):
    shutil.copytree(Path(__file__).parents[1] / "fixtures" / "format-1", root)
    with Client.local(root, delay=lambda worker, _: np.inf if worker == 0 else 0) as client:
        A = client.open("lopsided")
        assert (A @ [1, 1, 1])[0] == pytest.approx(1e60)
        with pytest.warns(UserWarning, match="inaccurate"):
            A @ [1e-60, 1, 1e60]


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_ordinary_data_and_cancellation_raise_no_warning(client, rng, dtype):
    gaussian = rng.standard_normal((200, 6))
    people = np.column_stack([np.ones(200), rng.uniform(18, 80, 200), rng.lognormal(10, 0.7, 200), gaussian[:, :3] > 0])
    scales = 10.0 ** rng.uniform(-6, 6, (200, 1))
    for matrix in (gaussian, people, gaussian * scales, gaussian * (gaussian > 1), np.zeros((200, 6))):
        matrix = matrix.astype(dtype)
        A, y = client.encode(matrix, code=CODE), rng.standard_normal(200)
        fit = np.linalg.lstsq(matrix.astype(float), y)[0]
        for side, values, x in ((A, matrix, fit), (A, matrix, np.zeros(6)), (A.T, matrix.T, y - matrix @ fit)):
            error, estimate = error_and_estimate(side, values, x)
            assert error <= estimate


@pytest.mark.parametrize("code", [CODE, MDSCode(9, 6), LTCode(24, 8), PolarCode(16, 10, checks=0)], ids=repr)
def test_a_transpose_has_an_estimate_too(client, rng, code):
    matrix = feature_table(rng, 1e5, "f8")[0]
    y = np.where(matrix[:, 3] > 0, 1.0, 0.0)
    error, estimate = error_and_estimate(client.encode(matrix, code=code).T, matrix.T, y)
    assert error <= estimate


def test_a_transposes_rows_are_known_to_carry_the_error_of_decoding_them(client, rng):
    matrix = feature_table(rng, 1e4, "f8")[0]
    transposed = client.encode(matrix, code=CODE).T
    stored = transposed._stored
    errors = np.linalg.norm(transposed @ np.eye(200) - matrix.T, axis=1) / 2.0**stored.summary.exponents
    assert 1e-13 < errors.max() <= statistics_of(stored).inherited_error < 1e-9


@pytest.mark.parametrize(
    ("dtype", "size", "operand"), [("f4", 1, 1e-50), ("f4", 1e-30, 1e-13), ("f8", 1e-200, 1e-200), ("c8", 1, 1e-50)]
)
def test_an_answer_that_underflows_warns(client, dtype, size, operand):
    A = client.encode(np.full((5, 2), size, dtype), code=CODE)
    for operation in (ops.MatMul([[1, operand]] * 2), ops.Convolve([operand])):
        with pytest.warns(UserWarning, match=f"too small for {np.dtype(dtype)}.*Scale"):
            A.submit(operation).result()


def test_small_answers_that_fit_are_kept_in_silence(client):
    np.testing.assert_allclose(client.encode(np.full((5, 2), 1e20, "f4")) @ np.full(2, 1e-50), 2e-30, rtol=1e-4)
    np.testing.assert_allclose(client.encode([[0.0, 1.0]]) @ np.array([1e30, 1e-30], "f4"), 1e-30, rtol=1e-6)


@pytest.mark.parametrize(
    ("values", "total"), [(np.uint8([200, 100]), 300), ([True, True], 2), (np.int8([-99] * 2), -198)]
)
def test_repeated_sparse_entries_add_up_without_overflow(client, values, total):
    coo = sparse.coo_array((values, ([0, 0], [1, 1])), shape=(2, 2))
    csr = sparse.csr_matrix((values, [1, 1], [0, 2, 2]), shape=(2, 2))
    for repeated in (coo, csr):
        assert (client.encode(repeated) @ [1, 1]).tolist() == [total, 0]
        assert (client.encode(np.eye(2)) @ repeated).tolist() == [[0, total], [0, 0]]
        assert repeated.nnz == 2


@pytest.mark.parametrize("dtype", ["i8", "?", "f8", "f4", "c16"])
def test_whole_numbers_stay_whole(client, rng, dtype):
    matrix, x, y = rng.integers(0, 9, (200, 30)).astype(dtype), rng.integers(-5, 5, (30, 2)), rng.integers(0, 5, 200)
    client.encode(matrix, code=CODE, name="counts")
    A = client.open("counts")
    np.testing.assert_array_equal(A @ x, (matrix @ x).astype(A.dtype), strict=True)
    assert np.array_equal(y @ A, y @ matrix)
    assert np.array_equal(A.submit(ops.Convolve([1, 2])).result(), [np.convolve(row, [1, 2]) for row in matrix])
    assert not np.signbit((A @ np.eye(30)).real).any()


def test_only_what_is_proven_is_rounded(client, rng):
    matrix, x = rng.integers(0, 9, (200, 3)), np.array([1, 2, 3])
    np.testing.assert_allclose(client.encode(matrix, code=CODE) @ (x / 8), matrix @ x / 8, atol=1e-9)
    almost = matrix.astype(float)
    almost[-1, -1] += 0.125
    np.testing.assert_allclose(client.encode(almost, code=CODE) @ x, almost @ x, atol=1e-9)
    matrix[100:] += 2**45 * rng.integers(1, 9, (100, 3))
    answer = client.encode(matrix, code=CODE) @ x
    assert np.array_equal(answer[:100], matrix[:100] @ x)
    assert (answer[100:] % 1 != 0).any()
