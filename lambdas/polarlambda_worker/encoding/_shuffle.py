"""The MERGE and GATHER steps, which turn cells stored by tile into whole blocks."""

import base64
import itertools

import numpy as np

from polarlambda_core.arrays import raw_bytes
from polarlambda_core.protocol import needs_panel_checksums, panel_checksums
from polarlambda_worker.encoding._checksums import verified
from polarlambda_worker.encoding._context import StepContext
from polarlambda_worker.encoding._plan import Kind, Tile, group


def merge(context: StepContext, index: int) -> None:
    """Pass on several outputs of several tiles, output by output, so that a block takes few requests."""
    plan, sizes = context.plan, context.plan.merge or [1, 1]
    row, column = divmod(index, -(-len(plan.outputs) // sizes[1]))
    tiles, outputs = group(row, sizes[0], plan.tiles), group(column, sizes[1], len(plan.outputs))

    def read(number: int) -> list[memoryview]:
        size, start = plan.cell_bytes(plan.tile(number)), plan.statistics_bytes(plan.tile(number))
        sizes = [size] * (outputs.stop - outputs.start)
        cells = context.records(plan.key(Kind.MIX, number), start + outputs.start * size, sizes)
        # Once a damaged download is passed on, no later attempt can mend it.
        for cell in cells:
            verified(cell, np.uint8)
        return cells

    cells = context.each(read, range(tiles.start, tiles.stop))
    context.pass_on(Kind.MERGE, index, list(itertools.chain(*zip(*cells, strict=True))))


def gather(context: StepContext, index: int) -> None:
    """Join the cells of a few outputs, and write those. The reply has their `checksums`, and their panels' if wide."""
    plan, dtype = context.plan, np.dtype(context.plan.dtype)
    outputs = group(index, plan.gather, len(plan.outputs))
    count, (height, width) = outputs.stop - outputs.start, plan.merge or (1, len(plan.outputs))
    column, skipped = divmod(outputs.start, width)

    def read(row: int) -> tuple[list[Tile], list[memoryview]]:
        tiles = [plan.tile(each) for each in range(row * height, min((row + 1) * height, plan.tiles))]
        sizes = [plan.cell_bytes(tile) for tile in tiles]
        key = plan.key(Kind.MERGE if plan.merge else Kind.MIX, row * -(-len(plan.outputs) // width) + column)
        start = 0 if plan.merge else plan.statistics_bytes(tiles[0])
        return tiles, context.records(key, start + skipped * sum(sizes), sizes * count)

    blocks = np.empty((count, plan.down.height, plan.columns), dtype)
    for tiles, cells in context.each(
        read, range(-(-plan.tiles // height)), count * height * plan.cell_bytes(plan.tile(0))
    ):
        for number, tile in enumerate(tiles):
            columns = plan.across.rows_at(tile.across)
            for block, cell in zip(blocks, cells[number :: len(tiles)], strict=True):
                block[tile.down, columns] = verified(cell, dtype).reshape(tile.shape)

    def write(number: int) -> int:
        return context.output(plan.outputs[outputs.start + number], blocks.shape[1:], dtype, [blocks[number]])

    context.reply["checksums"] = list(context.each(write, range(count)))
    if needs_panel_checksums(plan.columns):
        coded = blocks[: max(0, plan.code.n - outputs.start)]
        sums = raw_bytes(panel_checksums(coded, 0, 0, plan.columns))
        context.reply["panel_checksums"] = base64.b64encode(sums).decode()
