import dask.array
import numpy as np
import pytest
from scipy import sparse

from polarlambda import Client, InvalidInput, PolarCode, ops


def with_value(value, dtype=float):
    matrix = np.ones((70_000, 3), dtype)
    matrix[69_000, 2] = value
    return matrix


class Variable:
    """Like netCDF's, it shows its mask only when asked for its values."""

    def __init__(self, values):
        self._values = np.ma.masked_equal(values, 7)

    def __array__(self, dtype=None, copy=None):
        return self._values


@pytest.mark.parametrize(
    ("matrix", "options", "message"),
    [
        (np.ones(5), {}, r"shape \(5,\).*two axes"),
        (np.ones((2, 2, 2)), {}, "two axes"),
        (np.ones((2, 0)), {}, "one column"),
        ([[1, 2], [3]], {}, "rectangular"),
        ([["a"]], {}, "type <U1"),
        (None, {}, "type object"),
        (with_value(np.nan), {}, "nan at row 69000, column 2"),
        (with_value(-np.inf, "f4"), {}, "-inf at row 69000, column 2"),
        (with_value(complex(0, np.inf), complex), {}, "row 69000, column 2"),
        (with_value(2**53 + 1, "i8"), {}, "9007199254740993 at row 69000, column 2"),
        (with_value(2**64 - 1, "u8"), {}, "cannot hold exactly"),
        (np.ma.masked_equal(with_value(7), 7), {}, "masked value at row 69000, column 2"),
        (np.broadcast_to(0.0, (10**7, 10**5)), {"code": PolarCode(8, 4)}, "1,769 MB.*k >= 1600"),
        (np.ones((2, 2), "f4"), {"code": PolarCode(3434, 3434, kernel=3)}, "even when every worker returns"),
        ([np.ma.array([1.0, 9.0], mask=[0, 1])] * 2, {}, "masked value at row 0, column 1"),
        (Variable([[1, 2], [7, 4]]), {}, "masked value at row 1, column 0"),
        ([Variable([1, 2]), Variable([3, 7])], {}, "masked value at row 1, column 1"),
        (dask.array.ma.masked_equal(dask.array.from_array(with_value(7), 30_000), 7), {}, "row 69000, column 2"),
        (sparse.coo_array(([2**62] * 2, ([0, 0], [1, 1]))), {}, "repeated entries at row 0, column 1"),
        (sparse.coo_array(([2**53, 1], ([0, 0], [1, 1]))), {}, "9007199254740993 at row 0, column 1"),
        ([[0.5, 2**53 + 1]], {}, "9007199254740993 at row 0, column 1"),
        ("absent.npy", {}, "absent.npy"),
        (np.ones((2, 2)), {"code": (16, 12)}, "PolarCode"),
        *(
            (np.ones((2, 2)), {"name": name}, "cannot name a matrix")
            for name in ("", "..", "../x", "a/b", "a\\b", "/etc", "C:x", "a.", "nul.txt", "a\n", "x" * 101, 5)
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:The matrix is sparse")
def test_a_bad_matrix_is_refused_before_any_upload(client, root, matrix, options, message):
    with pytest.raises(InvalidInput, match=message):
        client.encode(matrix, **options)
    assert list(root.iterdir()) == []


def test_large_integers_that_fit_are_kept(client):
    np.testing.assert_allclose(client.encode([[2**60, -(2**63)]]) @ [1, 1], [2.0**60 - 2.0**63], rtol=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda A: A @ np.ones(4), r"\(4, 3\).*\(4,\).*length 3"),
        (lambda A: np.ones(3) @ A, "length 4"),
        (lambda A: A @ 2.0, "a vector or a matrix"),
        (lambda A: A @ np.ones((3, 2, 2)), "a vector or a matrix"),
        (lambda A: A @ [1, np.nan, 2], "nan at index 1"),
        (lambda A: [[1, 2, 3, np.inf]] @ A, "inf at row 0, column 3"),
        (lambda A: A @ np.ma.masked_equal([1, 2, 3], 3), "masked value at index 2"),
        (lambda A: A @ Variable([1, 7, 3]), "masked value at index 1"),
        (lambda A: Variable([1, 2, 3, 7]) @ A, "masked value at index 3"),
        (lambda A: A @ dask.array.ma.masked_equal(dask.array.arange(3), 2), "masked value at index 2"),
        (lambda A: A.dot(np.ma.masked_equal([1, 2, 3], 3)), "masked value at index 2"),
        (lambda A: A.matmat(Variable([[1], [2], [7]])), "masked value at row 2, column 0"),
        (lambda A: A.submit(ops.Convolve(Variable([7, 1]))), "masked value at index 0"),
        (lambda A: A @ A, r"\(4, 3\).*must have 3 rows"),
        (lambda A: A @ [1, 2**53 + 1, 2], "cannot hold exactly"),
        (lambda A: A.submit(np.sum), "must be an operation"),
        (lambda A: A.submit(ops.FFT), "must be an operation"),
        (lambda A: A.submit(ops.Convolve([1], "wrap")), "'wrap'"),
        (lambda A: A.submit(ops.FFT(), timeout=np.inf), "finite"),
        (lambda A: A.submit(ops.FFT(), timeout=0), "above zero"),
    ],
)
def test_a_bad_call_is_refused_before_any_work(root, call, message):
    invoked = []
    with Client.local(root, delay=lambda *task: invoked.append(task) or 0) as client:
        A = client.encode(np.ones((4, 3)))
        before = set(root.rglob("*"))
        with pytest.raises(InvalidInput, match=message):
            call(A)
        assert (invoked, set(root.rglob("*"))) == ([], before)


def test_a_result_too_large_for_the_workers_is_refused(client):
    A = client.encode(np.ones((100_000, 1)), code=PolarCode(2, 1))
    with pytest.raises(InvalidInput, match=r"needs 4,7\d\d MB, but the workers have 1,769 MB.*k >= 3"):
        A.submit(ops.Convolve(np.ones(2000)))


@pytest.mark.parametrize("seconds", [-1, np.nan, None])
def test_a_bad_delay_is_named(root, seconds):
    with Client.local(root, delay=lambda *_: seconds) as client, pytest.raises(InvalidInput, match="delay"):
        client.encode(np.eye(2)) @ [1, 1]


def test_a_deleted_matrix_and_a_closed_client_say_so(client):
    A, B = client.encode(np.eye(2)), client.encode(np.eye(2))
    transposed = A.T
    A.delete()
    for gone in (A, transposed):
        with pytest.raises(InvalidInput, match="deleted"):
            gone @ [1, 1]
    client.close()
    with pytest.raises(InvalidInput, match="closed"):
        B @ [1, 1]


def test_a_sparse_operand_that_cannot_be_made_dense(client):
    with pytest.raises(InvalidInput, match=r"too large to be made dense.*aslinearoperator"):
        client.encode(np.eye(2)) @ sparse.coo_array((2, 2**55))
