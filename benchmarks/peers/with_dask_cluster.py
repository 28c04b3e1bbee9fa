"""A @ x and A.T @ y on a Dask cluster on loopback, with a persisted array. Reads JSON, and prints the median waits.

Each chunk has a thread of its own, and waits for a time drawn from `delays` and for its operand at `rate`.
"""

import json
import random
import statistics
import sys
import time

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_limits

CALLS, LOOPBACK = 3, "127.0.0.1"


def multiply(chunk: np.ndarray, operand: np.ndarray, seconds: float, rate: float) -> np.ndarray:
    time.sleep(seconds + operand.nbytes / rate)
    return chunk @ operand


def multiply_transposed(chunk: np.ndarray, operand: np.ndarray, seconds: float, rate: float) -> np.ndarray:
    return multiply(chunk.T, operand, seconds, rate)


def main() -> None:
    given = json.load(sys.stdin)
    (rows, columns), chunks, rate = given["shape"], given["chunks"], given["rate"]
    rng, draws = np.random.default_rng(0), random.Random(0)
    x, y = rng.standard_normal(columns), rng.standard_normal(rows)
    addresses = {"host": LOOPBACK, "dashboard_address": f"{LOOPBACK}:0", "worker_dashboard_address": f"{LOOPBACK}:0"}
    options = {"protocol": "tcp://", "n_workers": 1, "threads_per_worker": chunks, "silence_logs": 50}
    with LocalCluster(**addresses, **options) as cluster, Client(cluster) as client:
        client.run(lambda: threadpool_limits(1) and None)
        persisted = da.random.default_rng(0).random((rows, columns), chunks=(-(-rows // chunks), -1)).persist()
        matrix, parts = persisted.compute(), sorted(client.futures_of(persisted), key=lambda part: part.key)
        edges = np.cumsum(persisted.chunks[0])[:-1]

        # One task for each persisted chunk, which is the least that Dask can schedule.
        def gathered(function: object, operands: list) -> list[np.ndarray]:
            delays = draws.choices(given["delays"], k=len(parts))
            return client.gather(client.map(function, parts, operands, delays, rate=rate, pure=False), direct=True)

        products = [
            (lambda: np.concatenate(gathered(multiply, [x] * len(parts))), matrix @ x),
            (
                lambda: sum(gathered(multiply_transposed, client.scatter(np.split(y, edges), direct=True, hash=False))),
                y @ matrix,
            ),
        ]
        medians = []
        for product, expected in products:
            waits = []
            for _ in range(1 + CALLS):
                time.sleep(0.3)
                start = time.perf_counter()
                answer = product()
                waits.append(time.perf_counter() - start)
                np.testing.assert_allclose(answer, expected, atol=1e-6)
            medians.append(statistics.median(waits[1:]))
    print(json.dumps(medians))


if __name__ == "__main__":
    main()
