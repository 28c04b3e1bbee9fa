import numpy as np
import pytest
from scipy import sparse, stats
from sklearn.datasets import load_digits

from encoding_cases import small_tiles
from polarlambda import Client, InvalidInput, LTCode, MDSCode, PolarCode, RepetitionCode, Uncoded, ops
from references import assert_rows_accurate, losing

CODE = PolarCode(16, 12)


def test_digits_with_workers_lost(root, rng):
    digits, operand = load_digits().data, rng.standard_normal((64, 10))
    with Client.local(root, delay=losing(0, 3, 4, 11)) as client:
        job = client.encode(digits, code=CODE).submit(ops.MatMul(operand))
        np.testing.assert_allclose(job.result(), digits @ operand, rtol=0, atol=1e-9)
    assert [worker.worker for worker in job.report.workers if worker.fate == "unfinished"] == [0, 3, 4, 11]
    assert (job.report.invocations, job.report.results_used, job.report.stragglers_skipped) == (16, 12, 4)


@pytest.mark.parametrize(
    "code",
    [
        PolarCode(16, 8, checks=0),
        PolarCode(16, 8, checks=0, rule="laplace", runtimes=stats.expon()),
        PolarCode(16, 8, checks=0, runtimes=[stats.expon(scale=1 + worker % 3) for worker in range(16)]),
        PolarCode(27, 15, checks=0, kernel=3),
        PolarCode(16, 16, reliable=8),
        PolarCode(21, 19, reliable=3),
        MDSCode(10, 8),
        LTCode(40, 12),
        RepetitionCode(12, 4),
        Uncoded(1),
    ],
    ids=repr,
)
def test_every_code_runs_jobs_after_reopening(client, code, rng):
    matrix, x, y = rng.standard_normal((50, 7)), rng.standard_normal(7), rng.standard_normal((2, 50))
    client.encode(matrix, code=code, name="a")
    A = client.open("a")
    job = A.submit(ops.MatMul(x))
    assert_rows_accurate(job.result(), matrix, x)
    assert_rows_accurate((y @ A).T, matrix.T, y.T)
    assert repr(A.code) == repr(code)
    assert job.report.invocations <= code.n


@pytest.mark.parametrize("rows", [0, 1, 5, 12, 13, 100])
@pytest.mark.parametrize("code", [CODE, None])
def test_any_number_of_rows(root, rows, code, rng):
    matrix, x = rng.standard_normal((rows, 3)), rng.standard_normal(3)
    with Client.local(root) as client:
        assert_rows_accurate(client.encode(matrix, code=code) @ x, matrix, x)


@pytest.mark.parametrize(
    ("given", "operand", "answer"),
    [
        ("f4", "f4", "f4"),
        ("f4", "f8", "f4"),
        ("f4", "c16", "c8"),
        ("f2", "f4", "f4"),
        (">f8", "i1", "f8"),
        ("f8", "c8", "c16"),
        ("c8", "f4", "c8"),
        ("c16", "c16", "c16"),
        ("i8", "i8", "f8"),
        ("?", "?", "f8"),
    ],
)
@pytest.mark.parametrize("arrange", [np.asfortranarray, lambda array: array[::-1, ::2]])
def test_any_type_and_memory_order(client, given, operand, answer, arrange, rng):
    def draw(shape, dtype):
        real, imaginary = rng.integers(0, 9, (2, *shape))
        return (real + 1j * imaginary if "c" in dtype else real).astype(dtype)

    matrix = arrange(draw((30, 8), given))
    x = draw((matrix.shape[1], 2), operand)
    matrix.flags.writeable = x.flags.writeable = False
    result = client.encode(matrix, code=CODE) @ x
    assert result.dtype == answer
    assert_rows_accurate(result, matrix, x, 1e-4 if answer in ("f4", "c8") else 1e-9)


@pytest.mark.parametrize(("dtype", "decades", "tolerance"), [("f8", 60, 1e-9), ("c16", 140, 1e-9), ("f4", 15, 1e-4)])
def test_rows_of_wildly_different_scale(client, dtype, decades, tolerance, rng):
    matrix = (rng.standard_normal((200, 30)) * 10.0 ** rng.uniform(-decades, decades, (200, 1))).astype(dtype)
    matrix[[0, 77]] = 0
    x = (rng.standard_normal((30, 3)) * [1e-15, 1, 1e15]).astype(dtype)
    result = client.encode(matrix, code=CODE) @ x
    assert_rows_accurate(result, matrix, x, tolerance)
    assert not result[[0, 77]].any()


def test_the_ends_of_the_range(client):
    A = client.encode([[1.7e308, -1.7e308], [1e-310, 0], [1, 2]], code=CODE)
    np.testing.assert_allclose(A @ [0.5, 0.25], [0.25 * 1.7e308, 0.5e-310, 1], rtol=1e-9)
    with pytest.raises(InvalidInput, match="too large for float64"):
        A @ [4, 0]


@pytest.mark.parametrize("mode", ["full", "same", "valid"])
@pytest.mark.parametrize("kernel", [[2.0], [1, -2, 3, 5], [1j, 2, 3], np.arange(14.0)])
def test_convolve(client, mode, kernel, rng):
    matrix = rng.standard_normal((20, 9))
    result = client.encode(matrix, code=CODE).submit(ops.Convolve(kernel, mode)).result()
    np.testing.assert_allclose(result, [np.convolve(row, kernel, mode) for row in matrix], rtol=0, atol=1e-9)


def test_fft(client, rng):
    matrix = rng.standard_normal((20, 9))
    np.testing.assert_allclose(client.encode(matrix).submit(ops.FFT()).result(), np.fft.fft(matrix), atol=1e-9)


@pytest.mark.parametrize("stripe_values", [3, 40])
def test_a_file_streams_in_stripes(client, tmp_path, monkeypatch, stripe_values, rng):
    small_tiles(monkeypatch, 16 * 8 * stripe_values)
    matrix = rng.standard_normal((100, 7)) * 10.0 ** rng.integers(-3, 3, (100, 1))
    np.save(tmp_path / "A.npy", matrix)
    A, x, y = client.encode(tmp_path / "A.npy", code=CODE), rng.standard_normal(7), rng.standard_normal(100)
    assert_rows_accurate(A @ x, matrix, x)
    assert_rows_accurate(A.T @ y, matrix.T, y)


def test_sparse_input_warns_of_its_dense_size(client, rng):
    matrix, x = sparse.coo_array(np.triu(rng.standard_normal((120, 64)), 40)), rng.standard_normal(64)
    with pytest.warns(UserWarning, match="dense: 16 blocks of 5.0 KB, 80.0 KB in all") as caught:
        A = client.encode(matrix, code=CODE)
    assert caught[0].filename == __file__
    assert_rows_accurate(A @ x, matrix.toarray(), x)
