"""An encoding of 1.5 TB, worked out on paper: the real plan, measured CPU times, and AWS's limits and prices."""

import math

import numpy as np

from _measure import note
from polarlambda import Prices
from polarlambda.encoding import _tiling
from polarlambda.planning import default_code
from polarlambda_core.protocol import BYTES_PER_SECOND
from polarlambda_core.storage import FolderStore
from polarlambda_worker.encoding import Kind, PassPlan, StoredCode
from polarlambda_worker.sources import LocatedArray, Location, Shard, Source

ROWS, COLUMNS, MEMORY_MB, QUOTA = 18_750_000, 10_000, 1769, 1000
# Of one prefix. S3 adds capacity only gradually, so the encoding's many prefixes are not counted on.
READS_PER_SECOND, WRITES_PER_SECOND = 5500, 3500
START_SECONDS, PART_BYTES, SIDE_BY_SIDE, REQUEST_SECONDS = 1.0, 32 << 20, 16, 0.03


def on_paper(cpu_per_byte: dict[str, float]) -> None:
    """`cpu_per_byte` is each kind of step's CPU seconds for a byte that it moves. The others copy as `gather` does."""
    code, prices = default_code((ROWS, COLUMNS), np.dtype(float), MEMORY_MB, QUOTA), Prices()
    shard = Shard(key="A.npy", version="", offset=128, top=0, rows=ROWS, dtype="<f8", fortran=False)
    shape = {"rows": ROWS, "columns": COLUMNS}
    location = Location(
        bucket="b", region=None, path="A", is_pattern=False, shards=[shard], zarr=None, shape=(ROWS, COLUMNS)
    )
    at = StoredCode(prefix="", kind="polar", n=code.n, k=code.k, arrays={})
    plan = PassPlan(work="", manifest=None, code=at, dtype="float64", uncoded=[], original=None, **shape)
    limits = _tiling.Limits(*_tiling.ON_LAMBDA, MEMORY_MB, version=2, is_remote=True)
    plan = _tiling.tiled(plan, Source(LocatedArray(location, FolderStore())), limits)
    assert plan.panels == 1 and plan.merge
    size, block, together = 8 * ROWS * COLUMNS, 8 * plan.down.height * COLUMNS, plan.merge[0]
    coded, notes = code.n * block, plan.tiles * plan.statistics_bytes(plan.tile(0))
    phases = {  # Bytes moved, reads and writes.
        "mix": (size + coded, plan.tiles * (math.ceil(size / plan.tiles / PART_BYTES) + 6), plan.tiles),
        "merge": (2 * coded, plan.steps(Kind.MERGE) * together, plan.steps(Kind.MERGE)),
        "gather": (2 * coded, plan.steps(Kind.GATHER) * math.ceil(plan.tiles / together), code.n),
        "summary": (notes, 3 * plan.tiles, 16),
    }
    note(f"1.5 TB on paper, not run: {ROWS:,} × {COLUMNS:,} float64, {code!r}, {QUOTA} encoders of {MEMORY_MB} MB")
    walls, dollars = {}, 0.0
    for name, (moved, reads, writes) in phases.items():
        steps, cpu = plan.steps(Kind(name)), cpu_per_byte["mix" if name == "mix" else "gather"]
        reads += 2 * steps
        each = (moved * (1 / BYTES_PER_SECOND + cpu) + reads * REQUEST_SECONDS / SIDE_BY_SIDE) / steps
        by_workers = START_SECONDS + math.ceil(steps / QUOTA) * each
        by_requests = max(reads / READS_PER_SECOND, writes / WRITES_PER_SECOND)
        walls[name] = max(by_workers, by_requests)
        # Workers that S3 slows down are billed while they wait.
        billed = max(steps * each, by_requests * min(steps, QUOTA))
        cost = billed * MEMORY_MB / 1024 * prices.gb_second_arm64 + steps * prices.invocation
        dollars += (cost := cost + reads * prices.s3_read + writes * prices.s3_write)
        note(
            f"  {name:8} {steps:6,} steps of {each:5.1f} s, {reads:9,} reads, {writes:6,} writes: "
            f"{by_workers:4.0f} s by the workers, {by_requests:4.0f} s by S3's limits, ${cost:.2f}"
        )
    wall = walls["mix"] + walls["merge"] + max(walls["gather"], walls["summary"])
    note(f"  in all {wall // 60:.0f} min {wall % 60:.0f} s and ${dollars:.2f}, unnamed and without stragglers")
