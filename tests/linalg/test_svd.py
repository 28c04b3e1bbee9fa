import tracemalloc

import numpy as np
import pytest
from scipy.sparse import diags_array
from sklearn.decomposition import PCA

from listing import find
from polarlambda import Client, InvalidInput, PolarCode
from polarlambda.linalg import _svd, truncated_svd
from stage import connect

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
CODE = PolarCode(8, 5)
RANKS = np.arange(1.0, 1001)
FLOOR = 1 - 0.8 * (RANKS / 1000) ** (2 / 3)


def with_values(rng, shape, values, dtype="f8"):
    def orthonormal(length):
        parts = rng.standard_normal((2, length, len(values)))
        return np.linalg.qr(parts[0] + 1j * parts[1] if "c" in dtype else parts[0])[0]

    return ((orthonormal(shape[0]) * values) @ orthonormal(shape[1]).conj().T).astype(dtype)


def assert_is_svd(found, matrix, k, tol=1e-6):
    U, s, Vt = found
    assert (U.shape, s.shape, Vt.shape) == ((len(matrix), k), (k,), (k, matrix.shape[1]))
    assert U.dtype == Vt.dtype == matrix.dtype and s.dtype == matrix.real.dtype
    expected, rounding = np.linalg.svd(matrix.astype("c16"), compute_uv=False), 300 * np.finfo(s.dtype).eps
    np.testing.assert_allclose(s, expected[:k], rtol=tol, atol=1e-12 * expected[0])
    np.testing.assert_allclose([U.conj().T @ U, Vt @ Vt.conj().T], [np.eye(k)] * 2, atol=rounding)
    for residual in (matrix @ Vt.conj().T - U * s, U.conj().T @ matrix - s[:, None] * Vt):
        assert np.abs(residual).max() <= tol**0.5 * expected[0]


def of_diagonal(values, tol=1e-6):
    """The method is blind to rotations, so a diagonal matrix tests it on a large spectrum in little time."""
    return truncated_svd(diags_array(values), 10, center=False, tol=tol, seed=0, progress=lambda *_: None)[1]


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("dtype", ["f8", "f4", "c16"])
@pytest.mark.parametrize("shape", [(300, 90), (90, 300), (60, 9), (9, 60)])
def test_every_shape_and_type(client, rng, shape, dtype, center):
    matrix = with_values(rng, shape, RANKS[: min(shape)] ** -0.5, dtype) + np.array(0.01, dtype)
    found = client.encode(matrix, code=CODE).svd(4, center=center)
    assert_is_svd(found, matrix - center * matrix.mean(axis=0), 4)


@pytest.mark.parametrize(
    "values",
    [[3, 2, 1], [0], [1] * 70, [2] * 4 + [1] * 30, [1e200, 1e199], [1e-200, 1e-201], 1 / RANKS[:25]],
    ids=["rank 3", "zero", "all equal", "repeated", "huge", "tiny", "rank 25"],
)
@pytest.mark.parametrize("shape", [(120, 70), (70, 120)])
def test_low_rank_and_repeated_values(client, rng, shape, values):
    matrix = with_values(rng, shape, np.array(values, float))
    assert_is_svd(client.encode(matrix, code=CODE).svd(6), matrix, 6)


@pytest.mark.parametrize(("shape", "k"), [((1, 1), 1), ((1, 30), 1), ((30, 1), 1), ((50, 45), 45), ((70, 47), 10)])
def test_the_smallest_sizes_and_a_basis_that_fills_the_space(client, rng, shape, k):
    matrix = rng.standard_normal(shape)
    assert_is_svd(client.encode(matrix, code=CODE).svd(k, tol=1e-11), matrix, k, tol=1e-11)


@pytest.mark.parametrize("tol", [1e-2, 1e-4, 1e-6, 1e-10])
@pytest.mark.parametrize(
    "values",
    [
        1 / RANKS,
        RANKS**-0.5,
        FLOOR,
        np.where(RANKS <= 12, 2 - RANKS / 12, 0.5 * FLOOR),
        np.where(RANKS <= 12, 2 - RANKS / 12, 0.01 * FLOOR),
        np.where(RANKS <= 25, 1 - 1e-4 * RANKS, 0.1 * FLOOR),
        np.where(RANKS == 1, 1.0002, 1),
    ],
    ids=["1/i", "1/sqrt", "noise", "high floor", "low floor", "cluster", "spike"],
)
def test_the_tolerance_is_met(values, tol):
    np.testing.assert_allclose(of_diagonal(values, tol), values[:10], rtol=tol)


def test_a_full_basis_restarts(monkeypatch):
    monkeypatch.setattr(_svd, "_BASIS_COLUMNS", 0)
    np.testing.assert_allclose(of_diagonal(FLOOR), FLOOR[:10], rtol=1e-6)


def test_it_takes_few_jobs(counting, jobs, rng):
    matrix = with_values(rng, (500, 300), RANKS[:300] ** -0.5)
    assert_is_svd(counting.encode(matrix, code=CODE).svd(10), matrix, 10)
    assert 3 <= len(jobs) <= 13


def test_it_shows_progress(root, rng):
    shown = []
    with Client.local(root, progress=lambda *call: shown.append(call)) as client:
        client.encode(with_values(rng, (200, 100), 1 / RANKS[:100]), code=CODE).svd(10)
    counts = [done for stage, done, total in shown if (stage, total) == ("svd", 10)]
    assert counts == sorted(counts) and (counts[0], counts[-1]) == (0, 10) and len(set(counts)) > 2


def test_principal_components_match_scikit_learn_with_their_signs(client, root, rng):
    matrix = 300 + with_values(rng, (200, 80), 50 * 0.8 ** RANKS[:80])
    A, expected = client.encode(matrix, code=CODE), PCA(3, svd_solver="full").fit(matrix)
    for seed in range(2):
        U, s, Vt = A.svd(3, center=True, seed=seed)
        np.testing.assert_allclose(Vt, expected.components_, atol=1e-4)
        np.testing.assert_allclose(U * s, expected.transform(matrix), atol=1e-3)
    assert len(find(root, "manifest.json")) == 2


def test_a_tolerance_out_of_reach_gets_a_warning(client, rng, monkeypatch):
    single = with_values(rng, (200, 80), 0.2 ** RANKS[:80], "f4")
    A = client.encode(single, code=CODE)
    for k, tol in ((2, 1e-10), (7, 1e-6)):
        with pytest.warns(UserWarning, match=r'cannot reach tol .*dtype="float64"'):
            assert_is_svd(A.svd(k, tol=tol), single, k, tol=1e-2)
    monkeypatch.setattr(_svd, "_MOST_STEPS", 3)
    with pytest.warns(UserWarning, match="stopped after 7 jobs"):
        np.testing.assert_allclose(of_diagonal(FLOOR), FLOOR[:10], rtol=0.2)


def test_no_basis_is_kept_on_the_long_side():
    values, long = FLOOR[::5], 40_000
    matrix = diags_array(values, shape=(len(values), long)).tocsr()
    tracemalloc.start()
    s = truncated_svd(matrix, 10, center=True, tol=1e-9, seed=0, progress=lambda *_: None)[1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(s, np.linalg.svd(np.diag(values) - values / len(values))[1][:10], rtol=1e-9)
    assert peak < 4 * long * 20 * 8


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        *(({"k": k}, r"shape \(6, 4\), k is .* from 1 to 4") for k in (0, 5, -1, 2.0, True, None)),
        *(({"k": 2, "tol": tol}, "tol is") for tol in (0, 1, -1e-3, np.nan, "1e-6", None)),
        ({"k": 2, "center": "yes"}, "center is"),
        ({"k": 2, "seed": -1}, "seed is"),
    ],
)
def test_a_bad_argument_costs_no_job(counting, jobs, arguments, message):
    with pytest.raises(InvalidInput, match=message):
        counting.encode(np.ones((6, 4)), code=CODE).svd(**arguments)
    assert jobs == []


def test_through_a_stack(cloud, rng):
    matrix = with_values(rng, (50, 120), 0.5 ** RANKS[:50])
    with connect(cloud) as client:
        assert_is_svd(client.encode(matrix, code=PolarCode(3, 2)).svd(3, center=True), matrix - matrix.mean(axis=0), 3)


@pytest.mark.parametrize("shape", [(30, 400), (400, 30)])
@pytest.mark.parametrize("mean", [280, 1e5])
def test_a_short_side_does_not_hide_the_rounding_of_a_large_mean(client, rng, shape, mean):
    matrix = (with_values(rng, shape, 10 / RANKS[:30]) + mean).astype("f4")
    with pytest.warns(UserWarning, match="cannot reach tol"):
        client.encode(matrix, code=CODE).svd(10, center=True)


def test_the_value_that_centring_makes_zero_is_no_cause_for_a_warning(client, rng):
    matrix = rng.standard_normal((150, 400))
    assert_is_svd(client.encode(matrix).svd(150, center=True), matrix - matrix.mean(axis=0), 150)
