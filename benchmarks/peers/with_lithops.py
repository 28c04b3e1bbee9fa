"""A @ x as small tasks on Lithops's localhost backend. Prints the median wait after one warm-up job."""

import json
import statistics
import sys
import time

import lithops
import numpy as np


def multiply(block: np.ndarray, x: np.ndarray) -> np.ndarray:
    return block @ x


if __name__ == "__main__":
    given, rng, waits = json.load(sys.stdin), np.random.default_rng(0), []
    matrix = rng.standard_normal((given["tasks"] * given["rows"], given["columns"]))
    x = rng.standard_normal(given["columns"])
    config = {"lithops": {"backend": "localhost", "storage": "localhost"}, "localhost": {"runtime": sys.executable}}
    with lithops.FunctionExecutor(config=config, log_level=None) as executor:
        for _ in range(3):
            start = time.perf_counter()
            futures = executor.map(multiply, [(block, x) for block in np.split(matrix, given["tasks"])])
            answer = np.concatenate(executor.get_result(futures, show_progressbar=False))
            waits.append(time.perf_counter() - start)
            np.testing.assert_allclose(answer, matrix @ x, atol=1e-9)
    print(json.dumps(statistics.median(waits[1:])))
