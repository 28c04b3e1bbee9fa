"""Record every worker's time in real jobs, for the AWS experiment to replay."""

import csv
import itertools
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from polarlambda import ops
from polarlambda.codes import Uncoded
from polarlambda.matrices import Client
from polarlambda.planning import DEFAULT_MEMORY_MB, Prices, job_dollars

# For the estimate only. It is generous for a block of 1 MB, so that it covers cold starts.
_ASSUMED_SECONDS = 2
_LISTINGS_PER_JOB = 100
_TIMEOUT = 600


@dataclass(frozen=True, kw_only=True)
class Workload:
    """`jobs` products in which each worker multiplies a (rows, inner) block by an (inner, columns) matrix."""

    workers: int
    jobs: int
    rows: int
    inner: int
    columns: int

    @classmethod
    def sized(cls, workers: int, *, quick: bool) -> "Workload":
        if quick:
            return cls(workers=workers, jobs=2, rows=16, inner=64, columns=8)
        return cls(workers=workers, jobs=5, rows=128, inner=1024, columns=64)

    @property
    def stored_bytes(self) -> int:
        return 8 * self.workers * self.rows * self.inner

    def estimate(self, prices: Prices) -> str:
        tasks = self.workers * self.jobs
        dollars = job_dollars(
            prices,
            invocations=tasks,
            worker_seconds=tasks * _ASSUMED_SECONDS,
            downloads=tasks,
            listings=self.jobs * _LISTINGS_PER_JOB,
            downloaded_bytes=8 * tasks * self.rows * self.columns,
        )
        total = dollars["total"] + self.workers * prices.s3_write
        return (
            f"This uploads {self.stored_bytes / 1e6:,.2f} MB, runs {self.jobs} jobs of {self.workers} workers, "
            f"and deletes the data. Estimated cost: ${total:.4f}, at {_ASSUMED_SECONDS} s and "
            f"{DEFAULT_MEMORY_MB:,} MB a worker and the prices of {prices.as_of}."
        )


def record(client: Client, workload: Workload, folder: Path, rng: np.random.Generator) -> Path:
    """Write a new CSV of the times. The jobs are uncoded, since a coded one ends without seeing its stragglers."""
    data = rng.standard_normal((workload.workers * workload.rows, workload.inner))
    matrix = client.encode(data, code=Uncoded(workload.workers))
    path = _unused_name(folder)
    with path.open("x", encoding="utf-8", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(["worker", "start_delay", "seconds"])
        for _ in range(workload.jobs):
            job = matrix.submit(ops.MatMul(rng.standard_normal((workload.inner, workload.columns))), timeout=_TIMEOUT)
            job.result()
            for worker in job.report.workers:
                times = (math.inf if moment is None else max(moment, 0) for moment in (worker.started, worker.finished))
                table.writerow([worker.worker, *(f"{moment:.4f}" for moment in times)])
            file.flush()  # What has been paid for survives a later failure.
    matrix.delete()
    return path


def _unused_name(folder: Path) -> Path:
    """Find a name that no file has. An earlier recording cost money, so it is never overwritten."""
    names = itertools.chain(["worker-times.csv"], (f"worker-times-{number}.csv" for number in itertools.count(2)))
    return next(folder / name for name in names if not (folder / name).exists())
