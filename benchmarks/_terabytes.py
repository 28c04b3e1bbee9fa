"""Large encodings, worked out on paper: the real plan, given CPU times, and AWS's limits and prices."""

import math

import numpy as np

from _measure import note
from polarlambda import Prices
from polarlambda.encoding import _tiling
from polarlambda.planning import default_code
from polarlambda_core.protocol import BYTES_PER_SECOND
from polarlambda_worker.encoding import Kind, PassPlan, StoredCode
from polarlambda_worker.sources import Array, Source

MEMORY_MB, QUOTA = 1769, 1000
# Of one prefix. S3 adds capacity only gradually, so the encoding's many prefixes are not counted on.
READS_PER_SECOND, WRITES_PER_SECOND = 5500, 3500
START_SECONDS, PART_BYTES, SIDE_BY_SIDE, REQUEST_SECONDS = 1.0, 32 << 20, 16, 0.03


class PretendedArray(Array):
    """A .npy file, a Zarr array if it has `chunks`, or a function if it has `seconds_per_value`."""

    def __init__(self, shape, dtype, chunks=None, seconds_per_value=0.0):
        self.shape, self.dtype, self.seconds_per_value = shape, np.dtype(dtype), seconds_per_value
        self.chunks = (1, 1) if seconds_per_value else chunks
        self.file_order = None if self.chunks else "C"

    def read(self, box):
        raise NotImplementedError


def on_paper(cpu_per_byte: dict[str, float], array: Array, dtype: str) -> None:
    """`cpu_per_byte` is a step's CPU seconds for a byte that it moves, for `mix`, and for `gather` and all others."""
    (rows, columns), prices = array.shape, Prices()
    code = default_code(array.shape, np.dtype(dtype), MEMORY_MB, QUOTA)
    at = StoredCode(prefix="", kind="polar", n=code.n, k=code.k, arrays={})
    plan = PassPlan(work="", manifest=None, code=at, rows=rows, columns=columns, dtype=dtype, uncoded=[], original=None)
    # As a source that unpacks would, it gives the stored type.
    source_bytes, array.dtype = rows * columns * array.dtype.itemsize * (not array.seconds_per_value), np.dtype(dtype)
    plan = _tiling.tiled(plan, Source(array), _tiling.Limits(*_tiling.ON_LAMBDA, MEMORY_MB, version=2, is_remote=True))
    size, coded = rows * columns * plan.itemsize, code.n * plan.down.height * columns * plan.itemsize
    together, statistics = (plan.merge or [1])[0], plan.statistics_bytes(plan.tile(0))
    source_reads = math.ceil(source_bytes / (2 * math.prod(array.chunks) if array.chunks else PART_BYTES))
    if plan.copy:
        (height,), (width,) = plan.copy[1], plan.copy[3]
        tile_bytes, tile_reads = (
            size,
            plan.tiles * (plan.band_rows // height + 2) * min(plan.width // width + 2, -(-columns // width)),
        )
    else:
        tile_bytes, tile_reads = source_bytes, source_reads
    results = plan.steps(Kind.TOTAL) or plan.tiles
    phases = {  # Bytes moved, and reads.
        Kind.COPY: (source_bytes + size, source_reads),
        Kind.MEASURE: (tile_bytes, tile_reads),
        Kind.SCALE: (8 * rows * plan.panels, plan.tiles),
        Kind.MIX: (tile_bytes + coded, tile_reads + 6 * plan.tiles),
        Kind.MERGE: (2 * coded, plan.steps(Kind.MERGE) * together),
        Kind.TOTAL: (plan.tiles * statistics, plan.tiles),
        Kind.GATHER: (2 * coded, plan.steps(Kind.GATHER) * math.ceil(plan.tiles / together)),
        Kind.SUMMARY: (48 * (plan.tile(0).shape[1] * results + columns) + 18 * rows, 6 * results + 2 * plan.bands),
    }
    note(f"{size / 1e12:.2f} TB on paper, not run: {rows:,} × {columns:,} {dtype}, {code!r}")
    walls, dollars = dict.fromkeys(phases, 0.0), 0.0
    for kind, (moved, reads) in phases.items():
        if not (steps := plan.steps(kind)):
            continue
        reads, writes = reads + 2 * steps, code.n if kind is Kind.GATHER else steps
        computing = rows * columns * array.seconds_per_value * (kind is (Kind.COPY if plan.copy else Kind.MIX))
        cpu = cpu_per_byte["mix" if kind is Kind.MIX else "gather"]
        each = (computing + moved * (1 / BYTES_PER_SECOND + cpu) + reads * REQUEST_SECONDS / SIDE_BY_SIDE) / steps
        by_workers = START_SECONDS + math.ceil(steps / QUOTA) * each
        by_requests = max(reads / READS_PER_SECOND, writes / WRITES_PER_SECOND)
        walls[kind] = max(by_workers, by_requests)
        # Workers that S3 slows down are billed while they wait.
        billed = max(steps * each, by_requests * min(steps, QUOTA))
        cost = billed * MEMORY_MB / 1024 * prices.gb_second_arm64 + steps * prices.invocation
        dollars += (cost := cost + reads * prices.s3_read + writes * prices.s3_write)
        note(
            f"  {kind:8} {steps:6,} steps of {each:5.1f} s, {reads:10,} reads, {writes:6,} writes: "
            f"{by_workers:4.0f} s by the workers, {by_requests:4.0f} s by S3's limits, ${cost:.2f}"
        )
    # These pairs run side by side.
    wall = (
        sum(walls.values()) - min(walls[Kind.MERGE], walls[Kind.TOTAL]) - min(walls[Kind.GATHER], walls[Kind.SUMMARY])
    )
    note(f"  in all {wall // 60:.0f} min {wall % 60:.0f} s and ${dollars:.2f}, unnamed and without stragglers")
