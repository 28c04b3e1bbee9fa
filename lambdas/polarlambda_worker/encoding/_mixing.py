"""The MEASURE, SCALE and MIX steps, which check, scale and encode tiles. Every stored matrix goes through MIX."""

import functools
from collections.abc import Callable, Iterator

import numpy as np

from polarlambda_core import InvalidInput
from polarlambda_core.arrays import holds_whole_numbers
from polarlambda_core.storage import Buffer
from polarlambda_core.stored import as_stored
from polarlambda_worker.encoding._checksums import checksummed
from polarlambda_worker.encoding._context import StepContext
from polarlambda_worker.encoding._plan import Kind, Tile
from polarlambda_worker.encoding._statistics import Statistics, draw_weights, log_squares
from polarlambda_worker.sources import HOW_TO_FILL

# Small enough for the cache, since each window is passed over several times.
_WINDOW_VALUES = 1 << 16
_STRIP_COLUMNS = 512


def checked_windows(rows: np.ndarray, dtype: np.dtype, origin: tuple[int, int]) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield a few rows at a time, checked and in the stored type. `origin` is where they start in the matrix."""
    height = max(1, _WINDOW_VALUES // rows.shape[1])
    for top in range(0, len(rows), height):
        window = _row_major(rows[top : top + height])
        try:
            window = as_stored(window, dtype, (origin[0] + top, origin[1]))
        except InvalidInput as error:
            raise InvalidInput(f"{error}{f' {HOW_TO_FILL}' * bool(np.isnan(window).any())}") from None
        yield slice(top, top + len(window)), window


def measure(context: StepContext, index: int, values: np.ndarray) -> None:
    """Pass on the norms of a tile's rows. A row is scaled by its whole norm, which no single tile may know."""
    plan, tile = context.plan, context.plan.tile(index)
    windows = checked_windows(values, np.dtype(plan.dtype), (tile.rows.start, tile.across.start))
    logs = np.concatenate([log_squares(window) for _, window in windows])
    context.pass_on(Kind.MEASURE, index, checksummed(logs[segment] for segment in plan.segments(tile)))


def scale(context: StepContext, index: int) -> None:
    """Add up the norms of one segment of a band's rows over all panels, or those of all rows."""
    plan = context.plan

    def total(band: int, segment: int) -> np.ndarray:
        span = plan.segments(plan.tile(band))[segment]
        keys = (plan.key(Kind.MEASURE, panel * plan.bands + band) for panel in range(plan.panels))
        logs = context.each(lambda key: context.values(key, segment, span, "f8"), keys, 8 * (span.stop - span.start))
        return functools.reduce(np.logaddexp2, logs)

    if plan.scale:
        totals = [total(*divmod(index, plan.steps(Kind.SCALE) // plan.bands))]
    else:
        totals = [total(band, 0) for band in range(plan.bands)]
    context.pass_on(Kind.SCALE, index, checksummed(totals))


def encode_tile(
    context: StepContext, index: int, read: Callable[[], np.ndarray]
) -> tuple[list[Buffer], list[np.ndarray]]:
    """Return a tile's statistics as records, and its cell of each output.

    It takes a function for the tile's values, so that their memory is free again before the coded cells need theirs.
    """
    statistics, scaled, uncoded = _scaled_cells(context, index, read())
    cells = [*context.codec(context.plan.code).encode(scaled), *(uncoded[block] for block in context.plan.uncoded)]
    return checksummed(statistics.records()), cells


def _scaled_cells(context: StepContext, index: int, values: np.ndarray) -> tuple[Statistics, np.ndarray, np.ndarray]:
    """Return a tile's statistics, its k cells with their rows scaled, and the same unscaled if the plan needs them."""
    plan, tile, dtype = context.plan, context.plan.tile(index), np.dtype(context.plan.dtype)
    logs, weights = _row_logs(context, tile), draw_weights(tile.rows.start, len(values))
    scaled = np.zeros((plan.code.k, *tile.shape), dtype)
    uncoded = np.zeros(scaled.shape if plan.uncoded else 0, dtype)
    statistics, is_whole = Statistics(tile.shape[1], dtype), True
    for rows, window in checked_windows(values, dtype, (tile.rows.start, tile.across.start)):
        places = plan.down.places(rows, tile.shape[0])
        is_whole = is_whole and holds_whole_numbers(window)
        if plan.uncoded:
            uncoded[places] = window
        with np.errstate(under="ignore"):
            scaled[places] = statistics.add(window, weights[rows], None if logs is None else logs[rows])
    context.reply["is_whole"] = is_whole
    return statistics, scaled, uncoded


def mix(context: StepContext, index: int, read: Callable[[], np.ndarray]) -> None:
    statistics, cells = encode_tile(context, index, read)
    context.pass_on(Kind.MIX, index, statistics + checksummed(cells))


def _row_logs(context: StepContext, tile: Tile) -> np.ndarray | None:
    """Read what the SCALE steps found of the tile's rows. None if it holds them whole."""
    plan = context.plan
    if plan.panels == 1:
        return None
    if plan.scale is None:
        return context.values(plan.key(Kind.SCALE, 0), tile.band, tile.rows, "f8")
    segments = plan.segments(tile)

    def read(number: int) -> np.ndarray:
        key, span = plan.key(Kind.SCALE, tile.band * len(segments) + number), segments[number]
        return context.values(key, 0, slice(0, span.stop - span.start), "f8")

    return np.concatenate(list(context.each(read, range(len(segments)))))


def _row_major(window: np.ndarray) -> np.ndarray:
    if window.flags.c_contiguous or abs(window.strides[1]) <= abs(window.strides[0]):
        return np.ascontiguousarray(window)
    # Each column lies on a page of its own, and a whole row of those would overflow the TLB.
    copy = np.empty(window.shape, window.dtype)
    for left in range(0, window.shape[1], _STRIP_COLUMNS):
        copy[:, left : left + _STRIP_COLUMNS] = window[:, left : left + _STRIP_COLUMNS]
    return copy
