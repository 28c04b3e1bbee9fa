"""The step that finds norms or the diagonal in a tile of a stored matrix, and writes no blocks."""

import numpy as np

from polarlambda_core.arrays import in_double
from polarlambda_worker.encoding._checksums import checksummed
from polarlambda_worker.encoding._context import StepContext
from polarlambda_worker.encoding._mixing import checked_windows
from polarlambda_worker.encoding._plan import Kind, PassPlan, Reduction, Tile
from polarlambda_worker.encoding._statistics import log_squares


def reduce(context: StepContext, index: int, values: np.ndarray) -> None:
    """Pass on the tile's part of the diagonal, or log2 of the squared norms of its rows or columns."""
    plan, tile = context.plan, context.plan.tile(index)
    if plan.reduction == Reduction.DIAGONAL:
        indices, columns = diagonal_places(plan, tile)
        context.pass_on(Kind.REDUCE, index, checksummed([values[indices - tile.rows.start, columns]]))
        return
    weights: np.ndarray | int = 1
    by_row = plan.reduction == Reduction.ROW_NORMS
    if plan.weighted:
        record, span = (tile.panel, plan.column_span(tile)) if by_row else (tile.band, tile.rows)
        weights = context.values(plan.key("weights", 0), record, span, "f8")
    windows = checked_windows(values if by_row else values.T, values.dtype, (0, 0))
    logs = np.concatenate([log_squares(in_double(window) * weights) for _, window in windows])
    context.pass_on(Kind.REDUCE, index, checksummed([logs]))


def diagonal_places(plan: PassPlan, tile: Tile) -> tuple[np.ndarray, np.ndarray]:
    """Return the indices of the diagonal's entries that lie in a tile, and which of the tile's columns hold them."""
    columns = plan.across.rows_at(tile.across)
    columns = np.arange(columns.start, columns.stop) if isinstance(columns, slice) else columns
    (places,) = np.nonzero((columns >= tile.rows.start) & (columns < tile.rows.stop))
    return columns[places], places
