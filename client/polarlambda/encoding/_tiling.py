"""Choosing the tiles and groups of a pass: small for memory, yet large enough for few requests. No I/O."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from polarlambda_core.protocol import BYTES_PER_SECOND
from polarlambda_worker.encoding import Kind, PassPlan
from polarlambda_worker.sources import ComputedArray, Source

_MB = 1 << 20
# A step holds up to three tiles' worth, beside the interpreter and the transfers under way.
_TILES_HELD, _RUNTIME_MB = 4, 200
# A step that gathers holds so many large reads at once: those under way, and those that it is unpacking.
_READS_HELD = 4
# Requests grow with the square of the number of tiles, so beyond this many the tiles grow.
_MANY_TILES = 4000
# Besides reading the source, each byte is written, read and written again. A copy adds a write and a read.
_OTHER_PASSES, _COPY_PASSES = 3.5, 2
# Tiles that would read the source's chunks more often than this read a copy of them instead.
_MOST_REREADING = 1.1
# What a tile's statistics and their temporaries take for each of its columns and rows.
_COLUMN_BYTES, _ROW_BYTES = 64, 32
# A step that adds up the results of others takes no more than this of them.
_MOST_TO_ADD, _MOST_RESULTS = 256 * _MB, 2000
# Dask's chunks have 128 MiB by default.
_LARGEST_BUFFER = 160 * _MB
# How many requests a second a worker makes side by side.
_REQUESTS_PER_SECOND = 400
# A step computes its source for no longer than this, so that a slow function spreads over many workers.
STEP_SECONDS = 20.0


class Sizes(NamedTuple):
    """The preferred sizes, in bytes."""

    tile: int
    request: int
    """A read of this much takes about as long as asking for it. Much smaller ones are worth a step to avoid."""


ON_LAMBDA = Sizes(tile=64 * _MB, request=256 << 10)
IN_THREADS = Sizes(tile=8 * _MB, request=8 << 10)
# Each tile costs a write for each block, so larger ones are faster. Arrays and .npy files can spare the memory, since
# no other library holds buffers to read them.
PLAIN_IN_THREADS = IN_THREADS._replace(tile=12 * _MB)


@dataclass(frozen=True)
class Limits:
    """What the executor of a pass prefers, and what it can do."""

    tile: int
    request: int
    memory_mb: int
    version: int
    """The newest version of steps that it takes."""
    is_remote: bool
    seconds: float = STEP_SECONDS
    """For how long a step should compute its source at most."""
    shrink: int = 1
    """Divides the size of steps, after one has run out of memory or time."""


def largest_tile(limits: Limits) -> int:
    return max(2 * _MB, (limits.memory_mb - _RUNTIME_MB) * _MB // _TILES_HELD) // limits.shrink


def tile_bytes(plan: PassPlan) -> int:
    """Return the most that any form of a tile takes."""
    height, width = plan.tile(0).shape
    values = len(plan.outputs) * height * width
    if plan.original:
        values = max(values, len(plan.original.inputs) * plan.width * plan.band_rows)
    return max(values * plan.itemsize, width * _COLUMN_BYTES, height * plan.code.k * _ROW_BYTES)


def step_bytes(plan: PassPlan, source: Source | None) -> int:
    """Return the size of the largest thing that a step holds, to compare with `largest_tile`."""
    chunks = map(min, source.array.chunks, source.array.shape) if source and source.array.chunks else ()
    # A step that gathers holds a whole block, but only once.
    block = 0 if plan.reduction else plan.down.height * plan.columns * plan.itemsize // _TILES_HELD
    return max(tile_bytes(plan), block, math.prod(chunks) * source.dtype.itemsize if source else 0)


def rows_to_buffer(source: Source) -> int | None:
    """Return the height of a row of chunks, if the client can hold one while tiles take their rows from it."""
    rows = source.chunk_shape[0]
    return rows if rows > 1 and rows * source.shape[1] * source.dtype.itemsize <= _LARGEST_BUFFER else None


def expected_seconds(plan: PassPlan | None, kind: Kind, source: Source | None) -> float:
    """Return a generous guess at the time of one step on Lambda."""
    if plan is None:
        return STEP_SECONDS if source and isinstance(source.array, ComputedArray) else 0
    values = math.prod(plan.copy[1] + plan.copy[3]) if plan.copy else plan.band_rows * plan.width
    is_computing = kind is (Kind.COPY if plan.copy else Kind.MIX)
    computing = values * source.array.seconds_per_value if source and is_computing else 0
    statistics, size, requests = plan.statistics_bytes(plan.tile(0)), 2 * tile_bytes(plan), 0
    if kind is Kind.SCALE:
        requests = plan.panels if plan.scale else plan.tiles
        size = 8 * (plan.scale or plan.band_rows) * requests
    elif kind is Kind.TOTAL and plan.total:
        size, requests = statistics * plan.total, plan.total
    elif kind is Kind.SUMMARY:
        results = plan.steps(Kind.TOTAL) or plan.tiles
        size, requests = (
            2 * (_COLUMN_BYTES * plan.tile(0).shape[1] * results + 6 * plan.rows),
            7 * results + 2 * plan.bands,
        )
    elif kind is Kind.GATHER:
        size = 2 * min(plan.gather, len(plan.outputs)) * plan.down.height * plan.columns * plan.itemsize
        requests = plan.tiles // (plan.merge or [1])[0]
    elif kind in (Kind.MEASURE, Kind.MIX) and plan.copy:
        requests = _copy_requests(plan)
    elif kind in (Kind.MEASURE, Kind.MIX) and source and source.array.file_order:
        size = int(size * source.read_cost(plan.band_rows, plan.width, int(BYTES_PER_SECOND / _REQUESTS_PER_SECOND)))
    return computing + size / BYTES_PER_SECOND + requests / _REQUESTS_PER_SECOND


def tiled(plan: PassPlan, source: Source | None, limits: Limits) -> PassPlan:
    """Fill in a plan's geometry. Without a `source`, it reads `plan.original`."""
    limit, total = largest_tile(limits), len(plan.outputs) * plan.down.height * plan.columns * plan.itemsize
    budget = min(limit, max(limits.tile, total // _MANY_TILES) // limits.shrink) or 1
    plan = _of_source(plan, source, limits, budget) if source else _of_original(plan, budget, limit)
    block = total // len(plan.outputs)
    gather = max(1, min(budget // block, 128))
    merge = _regrouping(plan.tiles, plan.cell_bytes(plan.tile(0)), gather, budget, limits)
    if not merge:
        # A step that gathers holds its blocks only once, beside a few tiles' cells. More blocks mean fewer requests.
        gather = max(1, min(2 * budget // (block + _READS_HELD * block // max(1, plan.tiles)), 128))
    plan = replace(plan, merge=merge, gather=gather)
    if plan.original:
        split = _regrouping(plan.tiles, plan.width * plan.band_rows * plan.itemsize, 1, budget, limits)
        plan = replace(plan, original=replace(plan.original, split=split))
    if limits.version > 1 and plan.panels > 1 and plan.tiles > _results_to_add(8 * plan.band_rows):
        plan = replace(plan, scale=min(plan.band_rows, max(1, _MOST_TO_ADD // (8 * plan.panels))))
    bands = min(plan.bands, max(2, _results_to_add(_COLUMN_BYTES * plan.tile(0).shape[1])))
    if limits.version > 1 and bands > 1 and plan.tiles > _results_to_add(_COLUMN_BYTES * plan.tile(0).shape[1]):
        plan = replace(plan, total=bands)
    return plan


def _results_to_add(size: int) -> int:
    return min(_MOST_RESULTS, _MOST_TO_ADD // max(1, size))


def _of_source(plan: PassPlan, source: Source, limits: Limits, budget: int) -> PassPlan:
    """Choose the cheapest tile shape for a source. Tiles narrower than a row are read twice, by MEASURE and MIX."""
    k, (chunk_rows, chunk_columns) = plan.code.k, source.chunk_shape
    limit = largest_tile(limits)
    if not limits.is_remote:
        # The client's memory is the user's, and holds several tiles at once. One may double, as to save a second read.
        limit = min(limit, 2 * budget)
    itemsize = source.dtype.itemsize
    # The bytes of a tile whose cells are 1 × 1, encoded or as read, whichever is more.
    unit = max(len(plan.outputs) * plan.itemsize, k * itemsize)
    whole = plan.down.height * plan.columns * unit
    aligned = math.lcm(k, chunk_rows) // k
    in_time = limits.seconds / limits.shrink / (source.array.seconds_per_value or 1e-30)

    def priced(height: int, width: int, room: int) -> tuple[float, int, int, PassPlan]:
        """Return the bytes moved for each byte of the matrix, what breaks a tie, and the plan with such tiles."""
        option, passes = replace(plan, height=height, width=width), 1 if width == plan.columns else 2
        is_buffered = passes == 1 and not limits.is_remote and rows_to_buffer(source)
        reading = 1 if is_buffered else passes * source.read_cost(height * k, width, limits.request)
        is_wasteful = source.array.chunks is not None and reading > _MOST_REREADING
        if limits.version > 1 and plan.rows and (is_wasteful or option.band_rows * width > in_time):
            option = replace(option, copy=_copy_boxes(option, source, int(min(budget // itemsize, in_time))))
            requests = _copy_requests(option) * limits.request / (option.band_rows * width * itemsize)
            reading = passes * (1 + requests) + _COPY_PASSES
        # Penalise tiles beyond the budget, which cost memory, and underfilled ones, which make many small cells.
        fill = min(1, whole / option.tiles / min(budget, whole))
        moved = reading + _COLUMN_BYTES / (height * unit) + _OTHER_PASSES + 0.05 / fill
        return moved * (room / budget) ** 0.1, -height, width, option

    options = []
    for room in {min(budget << power, limit) for power in range((limit // budget).bit_length() + 1)}:
        tallest = max(1, min(plan.down.height, room // max(unit, k * _ROW_BYTES)))
        full = max(1, min(tallest, room // (unit * plan.columns)))
        powers = {start << power for start in (1, aligned) for power in range(tallest.bit_length())}
        for height in {full, full // aligned * aligned, tallest} | powers:
            if 1 <= height <= tallest:
                width = max(1, room // max(unit * height, _COLUMN_BYTES))
                width = plan.columns if width >= plan.columns else width // chunk_columns * chunk_columns or width
                options.append(priced(height, width, room))
    return min(options, key=lambda each: each[:3])[-1]


def _copy_requests(plan: PassPlan) -> int:
    """Return about how many of the copy's boxes a tile meets."""
    assert plan.copy is not None
    boxes = 1
    for shape, box, span in zip(plan.copy[::2], plan.copy[1::2], (plan.band_rows, plan.width), strict=True):
        for length, size in zip(reversed(shape), reversed(box), strict=True):
            boxes *= -(-min(span, length) // size)
            span = -(-span // length)
    return boxes


def _copy_boxes(plan: PassPlan, source: Source, values: int) -> list[list[int]]:
    """Grow a chunk into a box of about so many values, in a shape that shares large pieces with the tiles."""
    shape, split = source.array.shape, source.row_axes
    chunks = list(map(min, source.array.chunks or shape, shape))
    box = list(chunks)

    def grow(axes: range, most: int) -> None:
        for axis in reversed(axes):
            count = most // (math.prod(box) // box[axis] * chunks[axis])
            box[axis] = min(shape[axis], max(box[axis], count * chunks[axis]))

    grow(range(split, len(shape)), min(values, math.prod(box[:split]) * plan.width))
    grow(range(split), values)
    grow(range(split, len(shape)), values)
    return [list(shape[:split]), box[:split], list(shape[split:]), box[split:]]


def _of_original(plan: PassPlan, budget: int, limit: int) -> PassPlan:
    """Choose the tile shape for a stored matrix: one byte range of each block, so whole rows or a part of one."""
    whole = replace(plan, height=plan.down.height, width=1)
    if tile_bytes(whole) <= limit or whole.height == 1:
        return replace(whole, width=max(1, min(plan.across.height, budget // tile_bytes(whole))))
    least = replace(plan, height=1, width=1)
    return replace(least, height=max(1, budget // tile_bytes(least)))


def _regrouping(tiles: int, cell: int, together: int, budget: int, limits: Limits) -> list[int] | None:
    """Return how many tiles and blocks a MERGE or SPLIT step takes, or None if the reads are large without it."""
    cells = budget // cell
    height = min(tiles, math.isqrt(cells // together))
    if together * cell >= limits.request or height < 4:
        return None
    return [height, cells // height // together * together]
