"""A @ x in Cubed, on threads with backups. Reads delays[block][attempt] as JSON, and prints the wait."""

import contextlib
import io
import itertools
import json
import os
import sys
import tempfile
import time

import cubed
import numpy as np
import zarr
from cubed.runtime.executors.local import ThreadsExecutor

given = json.load(sys.stdin)
delays, rows, columns = given["delays"], given["rows"], given["columns"]
rng = np.random.default_rng(0)
matrix, x = rng.standard_normal((len(delays) * rows, columns)), rng.standard_normal(columns)
attempts = [itertools.count() for _ in delays]
spent: list[float] = []


def multiply(block: np.ndarray, block_id: tuple[int, ...]) -> np.ndarray:
    spent.append(delay := delays[block_id[0]][next(attempts[block_id[0]])])
    time.sleep(delay)
    return (block @ x)[:, None]


class LastTask(cubed.Callback):
    """Cubed's clock stops at its last task, so reading the answer back is not held against it."""

    ended = 0.0

    def on_task_end(self, event: object) -> None:
        self.ended = time.perf_counter()


with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder, contextlib.redirect_stdout(io.StringIO()):
    zarr.create_array(os.path.join(folder, "A"), data=matrix, chunks=(rows, columns))
    stored = cubed.from_zarr(os.path.join(folder, "A"), spec=cubed.Spec(folder, allowed_mem="2MB", reserved_mem=0))
    product, last = cubed.map_blocks(multiply, stored, dtype=float, chunks=(rows, 1)), LastTask()
    start = time.perf_counter()
    answer = product.compute(
        executor=ThreadsExecutor(), callbacks=[last], use_backups=True, max_workers=2 * len(delays)
    )
np.testing.assert_allclose(answer[:, 0], matrix @ x, atol=1e-9)
print(json.dumps({"seconds": last.ended - start, "worker_seconds": sum(spent)}), flush=True)
os._exit(0)  # Stragglers that lost to their backups are still asleep.
