"""How a pass is cut into steps, and where each step finds its bytes.

The matrix is cut into tiles. A band is a range of its rows, a panel is a range of its columns, and a tile is where
they cross. An encoding's outputs are its coded blocks and any uncoded ones. A tile yields one cell of each output.
A position is a row's index within its block. A pass chooses its own panels, which are not those of a job.
"""

import math
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from polarlambda_core.stored import COMBINATIONS, RowLayout, block_name, uncoded_name
from polarlambda_worker.encoding._checksums import CHECKSUM_BYTES

ZERO_ROW = -(2**15)
"""Among a stored matrix's exponents, marks a row of zeros."""
_PREFIXES = 64


class Kind(StrEnum):
    """What a step does, in running order. Most passes skip several kinds. The values are part of the protocol."""

    PREFLIGHT = "survey"
    """Tries the encoder and the source. It runs again at the end, to see whether the source has changed."""
    COPY = "copy"
    """Copies whole chunks of the source, cut up by tile, if tiles would otherwise read a chunk more than once."""
    SPLIT = "split"
    """Regroups ranges of a stored matrix's blocks by tile, if each range is too small for a request of its own."""
    MEASURE = "measure"
    """Finds the norms of a tile's rows, if rows span several tiles."""
    SCALE = "scale"
    """Adds those up over the panels, into each row's norm. It is MIX that scales the rows."""
    MIX = "mix"
    """Checks, scales and encodes a tile."""
    MERGE = "merge"
    """Regroups cells by output, if each cell is too small for a request of its own."""
    TOTAL = "total"
    """Adds up the column sums of several bands, if there are too many for one step."""
    SUMMARY = "summary"
    """Writes the rows' scales and random combinations, which jobs need to check an answer."""
    GATHER = "gather"
    """Joins the cells of a few outputs, and writes those."""
    REDUCE = "reduce"
    """Finds norms or the diagonal in a tile. It takes the place of all steps from MEASURE on."""


class Reduction(StrEnum):
    """What the REDUCE steps find, in the matrix as the pass sees it."""

    ROW_NORMS = "row norms"
    COLUMN_NORMS = "column norms"
    DIAGONAL = "diagonal"


@dataclass(frozen=True, kw_only=True)
class StoredCode:
    """A code whose arrays lie under `prefix`, with the CRC-32 of each."""

    prefix: str
    kind: str
    n: int
    k: int
    arrays: dict[str, int]


@dataclass(frozen=True, kw_only=True)
class Original:
    """A stored matrix that a pass reads. The pass sees its transpose: the original's rows are the pass's columns."""

    code: StoredCode
    cyclic: bool
    damaged: list[int]
    uncoded: list[int]
    """The uncoded blocks to read. If all k are here, no coded block is read."""
    split: list[int] | None = None
    """How many tiles and inputs a SPLIT step takes, if there are such steps."""

    @cached_property
    def coded(self) -> list[int]:
        return [] if len(self.uncoded) == self.code.k else sorted(set(range(self.code.n)) - set(self.damaged))

    @cached_property
    def inputs(self) -> list[str]:
        return [*map(block_name, self.coded), *map(uncoded_name, self.uncoded)]


class Tile(NamedTuple):
    band: int
    panel: int
    down: slice
    """Its positions in the new blocks."""
    across: slice
    """Its columns, or its positions in the blocks of an original."""
    rows: slice
    shape: tuple[int, int]
    """The shape of each of its cells."""


@dataclass(frozen=True, kw_only=True)
class PassPlan:
    """All that the steps of one pass must agree on."""

    work: str
    """The prefix of the intermediate objects, which steps write for later steps."""
    manifest: str | None
    """The key of the manifest that will publish the outputs. None if they will be moved, or there are none."""
    code: StoredCode
    """The new matrix's code. The outputs are written under its prefix."""
    rows: int
    columns: int
    dtype: str
    uncoded: list[int]
    """The blocks that are also stored as they came."""
    original: Original | None
    cyclic: bool = True
    """Only clients of release 1.1.0 ask for format 1, whose rows are not cyclic."""
    height: int = 1
    width: int = 1
    """The lengths of a tile's `down` and `across`."""
    merge: list[int] | None = None
    """How many tiles and outputs a MERGE step takes, if there are such steps."""
    gather: int = 1
    """How many outputs a GATHER step takes."""
    copy: list[list[int]] | None = None
    """If there are COPY steps: for the rows' axes and then the columns', their lengths and those of a step's box."""
    scale: int | None = None
    """How many rows a SCALE step takes. None means that one step takes them all."""
    total: int | None = None
    """How many bands a TOTAL step takes, if there are such steps."""
    reduction: Reduction | None = None
    weighted: bool | None = None
    """Whether the client has passed on weights for the norms."""

    @cached_property
    def down(self) -> RowLayout:
        """Maps the matrix's rows to positions in the new blocks."""
        return RowLayout(self.rows, self.code.k, self.cyclic)

    @cached_property
    def across(self) -> RowLayout:
        """Maps its columns to positions in an original's blocks. For a source, a position is just a column."""
        k, cyclic = (self.original.code.k, self.original.cyclic) if self.original else (1, True)
        return RowLayout(self.columns, k, cyclic)

    @cached_property
    def bands(self) -> int:
        return -(-self.down.height // self.height)

    @cached_property
    def panels(self) -> int:
        return -(-self.across.height // self.width)

    @property
    def tiles(self) -> int:
        return self.bands * self.panels

    @property
    def band_rows(self) -> int:
        return min(self.rows, self.height * self.code.k)

    @cached_property
    def itemsize(self) -> int:
        return np.dtype(self.dtype).itemsize

    @cached_property
    def outputs(self) -> list[str]:
        return [*map(block_name, range(self.code.n)), *map(uncoded_name, self.uncoded)]

    def tile(self, index: int) -> Tile:
        """Return a tile. They are numbered panel by panel, which is the order in which an original holds them."""
        panel, band = divmod(index, self.bands)
        down, across = group(band, self.height, self.down.height), group(panel, self.width, self.across.height)
        top = down.start * self.code.k
        rows = slice(top, top + self.down.count(down))
        return Tile(band, panel, down, across, rows, (down.stop - down.start, self.across.count(across)))

    def column_span(self, tile: Tile) -> slice:
        """Return where a tile's columns lie in an array that has those of one panel after another."""
        before = self.across.count(slice(0, tile.across.start))
        return slice(before, before + tile.shape[1])

    def segments(self, tile: Tile) -> list[slice]:
        """Cut a tile's rows, counted from 0, into one range for each SCALE step of its band. Some may be empty."""
        size = self.scale or self.band_rows
        return [group(index, size, tile.rows.stop - tile.rows.start) for index in range(-(-self.band_rows // size))]

    def statistics(self, tile: Tile) -> list[tuple[np.dtype, int]]:
        """Return the type and length of each record that precedes a tile's cells. See `Statistics.records`."""
        rows, double = tile.rows.stop - tile.rows.start, np.result_type(self.dtype, "f8")
        of_columns = [(dtype, tile.shape[1]) for dtype in [*[double] * COMBINATIONS, *[np.dtype("f8")] * 2]]
        return [(np.dtype("i2"), rows), (np.dtype("i1"), COMBINATIONS * rows), *of_columns]

    def statistics_bytes(self, tile: Tile) -> int:
        return sum(dtype.itemsize * length + CHECKSUM_BYTES for dtype, length in self.statistics(tile))

    def cell_bytes(self, tile: Tile) -> int:
        return tile.shape[0] * tile.shape[1] * self.itemsize + CHECKSUM_BYTES

    def steps(self, kind: Kind) -> int:
        """Return how many steps of this kind the pass has."""
        match kind:
            case Kind.COPY if self.copy:
                lengths, box = self.copy[0] + self.copy[2], self.copy[1] + self.copy[3]
                return math.prod(-(-length // step) for length, step in zip(lengths, box, strict=True))
            case Kind.SPLIT if self.original and (split := self.original.split):
                return -(-self.tiles // split[0]) * -(-len(self.original.inputs) // split[1])
            case Kind.MEASURE if self.panels > 1:
                return self.tiles
            case Kind.SCALE if self.panels > 1:
                return self.bands * -(-self.band_rows // self.scale) if self.scale else 1
            case Kind.MIX:
                return self.tiles
            case Kind.REDUCE if self.reduction:
                return self.tiles
            case Kind.MERGE if self.merge:
                return -(-self.tiles // self.merge[0]) * -(-len(self.outputs) // self.merge[1])
            case Kind.TOTAL if self.total:
                return self.panels * -(-self.bands // self.total)
            case Kind.GATHER:
                return -(-len(self.outputs) // self.gather)
            case Kind.PREFLIGHT | Kind.SUMMARY:
                return 1
        return 0

    def key(self, kind: str, index: int) -> str:
        """Return the key of a step's intermediate object. S3 adds capacity by prefix, so the names differ early."""
        return f"{self.work}{index % _PREFIXES:02d}-{kind}-{index}"

    @property
    def marker(self) -> str:
        """The key of the object that exists for as long as someone is waiting for the steps."""
        return f"{self.work}open"


def group(index: int, size: int, total: int) -> slice:
    """Return the range with this index, when `total` things are taken `size` at a time."""
    return slice(min(index * size, total), min((index + 1) * size, total))
