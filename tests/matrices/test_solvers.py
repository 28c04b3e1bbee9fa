import numpy as np
import pytest
from scipy.sparse import linalg

from polarlambda import InvalidInput, PolarCode
from references import assert_rows_accurate

pytestmark = pytest.mark.filterwarnings("error")
CODE = PolarCode(8, 5)


@pytest.mark.parametrize("solver", [linalg.lsqr, linalg.lsmr])
@pytest.mark.parametrize("unit", [1, 1j])
def test_least_squares(client, solver, unit, rng):
    matrix, target = rng.standard_normal((40, 6)) + unit * rng.standard_normal((40, 6)), unit * rng.random(40)
    solution = solver(client.encode(matrix, code=CODE), target, atol=1e-12, btol=1e-12)[0]
    np.testing.assert_allclose(solution, np.linalg.lstsq(matrix, target)[0], atol=1e-8)


def test_symmetric_solvers(client, rng):
    factor, target = rng.standard_normal((30, 12)), rng.standard_normal(12)
    matrix = factor.T @ factor
    A = client.encode(matrix, code=CODE)
    np.testing.assert_allclose(linalg.cg(A, target, rtol=1e-10)[0], np.linalg.solve(matrix, target), atol=1e-8)
    np.testing.assert_allclose(linalg.eigsh(A, k=2, v0=target)[0], np.linalg.eigvalsh(matrix)[-2:], rtol=1e-8)


@pytest.fixture
def system(rng):
    factor = rng.standard_normal((60, 5))
    return (factor.T @ factor).astype("f4"), rng.standard_normal(5)


@pytest.mark.parametrize(
    "solve",
    [
        lambda A, b: linalg.cg(A, b, rtol=1e-10),
        lambda A, b: A.rmatvec(b * 1j),
        lambda A, b: A.matmat(b[:, None]),
        lambda A, b: A.rmatmat(b[:, None]),
        lambda A, b: linalg.cg(A.T @ A, b, rtol=1e-10),
        lambda A, b: linalg.minres(A, b, rtol=1e-10),
        lambda A, b: linalg.lgmres(A, b, rtol=1e-10, atol=0, maxiter=2),
        lambda A, b: linalg.lsqr(A, b, atol=1e-12, btol=1e-12),
    ],
)
def test_double_operands_of_a_single_matrix_warn_once_for_each_matrix(client, system, solve):
    for _ in range(2):
        A = client.encode(system[0], code=CODE)
        with pytest.warns(UserWarning, match=r'tolerance .*encode\(..., dtype="float64"\)') as caught:
            solve(A, system[1])
            solve(A.T, system[1])
        assert len(caught) == 1


def test_the_remedy_reaches_the_tolerance(client, system):
    matrix, b = system
    x, status = linalg.cg(client.encode(matrix, code=CODE, dtype="float64"), b, rtol=1e-10)
    assert status == 0 and np.linalg.norm(matrix @ x - b) < 1e-10 * np.linalg.norm(b)


def test_single_precision_is_silent_for_single_operands_and_plain_products(client, system):
    matrix, b = system
    A = client.encode(matrix, code=CODE)
    np.testing.assert_allclose(matrix @ linalg.cg(A, b.astype("f4"), rtol=1e-10)[0], b, atol=1e-3)
    np.testing.assert_allclose([A @ b, b @ A], [matrix @ b, b @ matrix], atol=1e-3)


def test_svds(client, rng):
    matrix = rng.standard_normal((40, 8))
    values = linalg.svds(client.encode(matrix, code=CODE), k=2, v0=np.ones(8))[1]
    np.testing.assert_allclose(np.sort(values), np.linalg.svd(matrix)[1][1::-1], rtol=1e-8)


def test_the_transpose_is_encoded_once_and_deleted_with_its_matrix(client, root, rng):
    matrix, y = rng.standard_normal((20, 6)), rng.standard_normal(20)
    A = client.encode(matrix, code=CODE, name="a")
    assert len(list(root.rglob("manifest.json"))) == 1
    assert (A.T is A.T, A.T.T is A, A.T.shape) == (True, True, (6, 20))
    stored = set((root / "matrices").rglob("*"))
    assert_rows_accurate(client.open("a").T @ y, matrix.T, y)
    assert set((root / "matrices").rglob("*")) == stored
    A.delete()
    assert not (root / "matrices").exists()


@pytest.mark.parametrize(("dtype", "size", "tolerance"), [("f8", 1e60, 1e-9), ("f8", 1e5, 1e-9), ("f4", 1e3, 1e-4)])
def test_a_small_column_does_not_drown_in_large_rows(client, dtype, size, tolerance, rng):
    matrix, y = np.diag([size, 1, 1 / size] * 4).astype(dtype), rng.standard_normal(12)
    client.encode(matrix, code=CODE, name="a")
    assert_rows_accurate(client.open("a").T @ y, matrix.T, y, tolerance)


def test_the_transpose_survives_damage_within_the_codes_reach(client, root, rng):
    matrix, y = rng.standard_normal((20, 6)), rng.standard_normal(20)
    A = client.encode(matrix, code=CODE, name="a")
    blocks = sorted(root.rglob("blocks/*.npy"))
    blocks[2].write_bytes(b"damaged")
    assert_rows_accurate(A.T @ y, matrix.T, y)
    A.T.delete()
    for block in blocks[5:]:
        block.unlink()
    with pytest.raises(InvalidInput, match="4 of the 8 stored blocks"):
        y @ A
