"""A stored matrix as the source of a pass. Its tiles are decoded from ranges of its blocks."""

import itertools

import numpy as np

from polarlambda_core import Damaged, Missing
from polarlambda_core.arrays import npy_header, times_power_of_two
from polarlambda_core.coding import inverted
from polarlambda_worker.encoding._checksums import partial_crcs
from polarlambda_worker.encoding._context import StepContext, cut
from polarlambda_worker.encoding._plan import ZERO_ROW, Kind, Tile, group


class OriginalBlocks:
    """Reads the blocks of `plan.original`. A tile is the same range of each."""

    def __init__(self, context: StepContext) -> None:
        assert context.plan.original is not None
        self._context, self._plan, self._original = context, context.plan, context.plan.original
        self._dtype, shape = np.dtype(context.plan.dtype), (context.plan.across.height, context.plan.rows)
        self._header, self._size = len(npy_header(shape, self._dtype)), shape[0] * shape[1] * self._dtype.itemsize

    def split(self, index: int) -> None:
        """Pass on several tiles of several inputs, tile by tile, so that a tile takes few requests."""
        sizes, inputs = self._original.split or [1, 1], self._original.inputs
        row, column = divmod(index, -(-len(inputs) // sizes[1]))
        tiles = group(row, sizes[0], self._plan.tiles)
        spans = [self._span(self._plan.tile(tile)) for tile in range(tiles.start, tiles.stop)]
        ranges = self._read(inputs[group(column, sizes[1], len(inputs))], slice(spans[0].start, spans[-1].stop))
        cells = [cut(data.data, [span.stop - span.start for span in spans]) for data in ranges]
        self._context.pass_on(Kind.SPLIT, index, list(itertools.chain(*zip(*cells, strict=True))))

    def read(self, index: int) -> np.ndarray:
        """Decode and return a tile. The reply's `shares` are its partial CRCs, which the client adds up and checks."""
        plan, original, tile = self._plan, self._original, self._plan.tile(index)
        span = self._span(tile)
        ranges = (
            self._read(original.inputs, span) if original.split is None else self._read_split(index, *original.split)
        )
        self._context.reply["shares"] = partial_crcs(ranges, self._size - span.stop)
        pieces = ranges.view(self._dtype.newbyteorder("<")).reshape(
            len(ranges), tile.across.stop - tile.across.start, -1
        )
        if not original.coded:
            return plan.across.in_order(pieces, tile.across.start).T
        marked = self._context.values(plan.key("exponents", 0), tile.panel, plan.column_span(tile), "i2")
        exponents = np.where(marked == ZERO_ROW, 0, marked).astype(np.int32)
        with np.errstate(all="ignore"):
            blocks = self._decoded(pieces, exponents)
            del ranges, pieces
            rows = plan.across.in_order(blocks, tile.across.start)
            rows[marked == ZERO_ROW] = 0
            return times_power_of_two(rows, exponents[:, None], out=rows).T

    def _decoded(self, pieces: np.ndarray, exponents: np.ndarray) -> np.ndarray:
        original, code = self._original, self._context.codec(self._original.code)
        if not original.uncoded and (blocks := inverted(code, pieces)) is not None:
            return blocks
        known = dict(zip(original.uncoded, pieces[len(original.coded) :], strict=True))
        if known:
            by_block = np.zeros((code.k, pieces.shape[1], 1), np.int32)
            by_block[self._plan.across.places(slice(0, len(exponents)), pieces.shape[1])] = exponents[:, None]
            known = {block: times_power_of_two(values, -by_block[block]) for block, values in known.items()}
        decoder = code.decoder(np.isin(np.arange(code.n), original.coded), self._dtype)
        return code.apply(decoder, dict(zip(original.coded, pieces, strict=False)), known, self._dtype)[0]

    def _span(self, tile: Tile) -> slice:
        start = tile.across.start * self._plan.rows + tile.rows.start
        stop = (tile.across.stop - 1) * self._plan.rows + tile.rows.stop
        return slice(start * self._dtype.itemsize, stop * self._dtype.itemsize)

    def _read(self, names: list[str], span: slice) -> np.ndarray:
        ranges = np.empty((len(names), span.stop - span.start), np.uint8)

        def read(index: int) -> None:
            key = self._original.code.prefix + names[index]
            try:
                self._context.store.read_into(key, self._header + span.start, ranges[index].data)
            except (Damaged, Missing):
                # The block then fails its checksum, like any other damaged one.
                ranges[index] = 0

        list(self._context.each(read, range(len(names))))
        return ranges

    def _read_split(self, index: int, tiles: int, inputs: int) -> np.ndarray:
        count, (row, within) = len(self._original.inputs), divmod(index, tiles)
        span, first = self._span(self._plan.tile(index)), self._span(self._plan.tile(index - within))
        ranges, columns = np.empty((count, span.stop - span.start), np.uint8), -(-count // inputs)

        def read(column: int) -> None:
            out = ranges[group(column, inputs, count)]
            key = self._plan.key(Kind.SPLIT, row * columns + column)
            self._context.work.read_into(key, (span.start - first.start) * len(out), out.reshape(-1).data)

        list(self._context.each(read, range(columns)))
        return ranges
