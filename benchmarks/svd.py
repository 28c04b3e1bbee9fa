"""How many jobs `A.svd` needs, beside its rivals: python benchmarks/svd.py

Everything is for k = 10 and a relative error of 1e-6, against NumPy's SVD. The counts are real. The seconds go through
the AWS protocol on loopback, where each call waits for a simulated 64 ms + Exponential(mean 11 ms).

Neither randomized rival has a tolerance, so each gets the fewest passes that reach the error, found by trying. A user
cannot know that number, while `A.svd` pays for the passes that tell it when to stop.
"""

import functools
import statistics
import tempfile
from collections.abc import Callable

import dask.array
import numpy as np
from scipy.sparse.linalg import svds
from sklearn.utils.extmath import randomized_svd

from _measure import note, seconds, target
from offline import timed_cloud
from polarlambda import Client, CodedMatrix, PolarCode

K, TOL, SHAPE, CODE = 10, 1e-6, (3000, 1000), PolarCode(8, 6)
MOST_ITERATIONS = 20
rng = np.random.default_rng(0)


def matrices() -> dict[str, np.ndarray]:
    left, right = (np.linalg.qr(rng.standard_normal((length, SHAPE[1])))[0] for length in SHAPE)
    ranks = np.arange(1, SHAPE[1] + 1)
    strong = left[:, :12] * np.linspace(2, 1, 12) @ right[:, :12].T
    # Its largest singular value is about 1.
    noise = rng.standard_normal(SHAPE) / np.sqrt(SHAPE).sum()
    return {
        "1/i": left / ranks @ right.T,
        "1/√i": left / np.sqrt(ranks) @ right.T,
        "12 values from 2 to 1 over noise up to 0.5": strong + 0.5 * noise,
        "12 values from 2 to 1 over noise up to 0.05": strong + 0.05 * noise,
    }


def error(values: np.ndarray, expected: np.ndarray) -> float:
    return float(np.abs(np.sort(values)[::-1] / expected - 1).max())


def fewest_iterations(values_after: Callable[[int], np.ndarray], expected: np.ndarray, guess: int) -> int:
    suffices = functools.cache(lambda count: error(values_after(count), expected) <= TOL)
    count = next(count for count in range(guess, MOST_ITERATIONS) if suffices(count))
    while count and suffices(count - 1):
        count -= 1
    return count


def counts(name: str, matrix: np.ndarray, expected: np.ndarray) -> None:
    jobs = []

    def count(worker: int, attempt: int) -> float:
        jobs.extend([worker] * ((worker, attempt) == (0, 0)))
        return 0.0

    with tempfile.TemporaryDirectory() as root, Client.local(root, delay=count) as client:
        reached = error(client.encode(matrix, code=CODE).svd(K, tol=TOL)[1], expected)

    def with_scikit_learn(iterations: int) -> np.ndarray:
        return randomized_svd(matrix, K, n_iter=iterations, power_iteration_normalizer="QR", random_state=0)[1]

    def with_dask(iterations: int) -> np.ndarray:
        chunked = dask.array.from_array(matrix, chunks=(1000, -1), name=False)
        return dask.array.linalg.svd_compressed(chunked, K, iterator="QR", n_power_iter=iterations, seed=0)[1].compute()

    first = fewest_iterations(with_scikit_learn, expected, len(jobs) // 2)
    # Both make one pass to sample the range, two for each power iteration, and one to project.
    rivals = [2 + 2 * count for count in (first, fewest_iterations(with_dask, expected, first))]
    note(f"{name}: A.svd makes {len(jobs)} passes, randomized_svd {rivals[0]} and svd_compressed {rivals[1]}")
    target("relative error", reached, at_most=TOL)
    target("jobs", len(jobs), at_most=13)
    target("passes saved against the better rival", min(rivals) - len(jobs), at_least=1)


def against_svds(name: str, A: CodedMatrix, expected: np.ndarray) -> None:
    def timed(find: Callable[[], tuple]) -> float:
        found = []
        elapsed = seconds(lambda: found.append(find()[1]))
        assert error(found[0], expected) <= TOL
        return elapsed

    A.warm(CODE.n).T @ np.ones(SHAPE[0])
    ours = statistics.median(timed(lambda: A.svd(K, tol=TOL)) for _ in range(3))
    # svds bounds a residual by tol², and the values are good to about its square. So this is just enough.
    theirs = timed(lambda: svds(A, K, tol=TOL**0.25, v0=np.ones(SHAPE[1])))
    note(f"{name}, warm, simulated delays: A.svd {ours:.2f} s, svds {theirs:.2f} s")
    target("svds / A.svd", theirs / ours, at_least=3)


def main() -> None:
    cases = [(name, matrix, np.linalg.svd(matrix, compute_uv=False)[:K]) for name, matrix in matrices().items()]
    for case in cases:
        counts(*case)
    with timed_cloud() as cloud, Client.aws(bucket=cloud.bucket, function=cloud.function) as client:
        cloud.script(0.064 + rng.exponential(0.011, 1000), shuffled=True)
        for name, matrix, expected in cases[:3]:
            against_svds(name, client.encode(matrix, code=CODE), expected)


if __name__ == "__main__":
    main()
