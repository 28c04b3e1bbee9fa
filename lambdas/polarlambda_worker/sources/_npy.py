"""Reading a box of an array that .npy files hold between them, stacked along the first axis."""

import bisect
import math
import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from polarlambda_core import InvalidInput, Missing
from polarlambda_core.protocol import Rule, checked_fields
from polarlambda_core.storage import Changed, Files, prefetched
from polarlambda_worker.sources._source import Box

# A broken download repeats no more than this.
_LONGEST_READ = 32 << 20


@dataclass(frozen=True, kw_only=True)
class Shard:
    """One .npy file. Along the first axis, it holds `rows` indices from `top` on."""

    key: str
    version: str
    offset: int
    """Where its numbers begin."""
    top: int
    rows: int
    dtype: str
    fortran: bool

    @classmethod
    def from_event(cls, document: Any) -> "Shard":
        text, count = Rule.of_type(str), Rule.count()
        dtype = Rule.like(r"\|[biu]1|[<>]([iuf][248]|c8|c16)", "a type of numbers")
        rules = {"offset": count, "top": count, "rows": Rule.count(1), "fortran": Rule.of_type(bool)}
        return cls(**checked_fields(document, "A shard", key=text, version=text, dtype=dtype, **rules))


def shards_within(shards: Sequence[Shard], rows: slice) -> Sequence[Shard]:
    first = bisect.bisect_right(shards, rows.start, key=lambda shard: shard.top + shard.rows)
    return shards[first : bisect.bisect_left(shards, rows.stop, key=lambda shard: shard.top)]


def read_shards(files: Files, shards: Sequence[Shard], shape: tuple[int, ...], box: Box, out: np.ndarray) -> None:
    """Fill `out` with a box of the array of that `shape`. A shard in the order and type of `out` is read in place."""
    rows, shards, copies = box[0], shards_within(shards, box[0]), []
    if sum(min(each.top + each.rows, rows.stop) - max(each.top, rows.start) for each in shards) != len(out):
        raise InvalidInput(f"The source's shards do not hold the rows from {rows.start} to {rows.stop - 1}.")

    def reads() -> Iterator[tuple[Shard, int, memoryview]]:
        for shard in shards:
            first = max(rows.start, shard.top)
            target = out[first - rows.start : shard.top + shard.rows - rows.start]
            corner, whole = [first - shard.top, *(span.start for span in box[1:])], (shard.rows, *shape[1:])
            if shard.fortran:
                target, corner, whole = target.T, corner[::-1], whole[::-1]
            buffer = target
            if not target.flags.c_contiguous or target.dtype != shard.dtype:
                buffer = np.empty(target.shape, shard.dtype)
                copies.append((target, buffer))
            # The values are neighbours in the file from the last axis on that the box does not span.
            outer = max((axis for axis, length in enumerate(whole) if buffer.shape[axis] != length), default=0)
            offset = shard.offset + int(np.ravel_multi_index(corner, whole)) * buffer.itemsize
            strides = [math.prod(whole[axis + 1 :]) * buffer.itemsize for axis in range(outer)]
            for index in np.ndindex(buffer.shape[:outer]):
                data, run = buffer[index].reshape(-1).view(np.uint8).data, sum(map(operator.mul, index, strides))
                for start in range(0, len(data), _LONGEST_READ):
                    yield shard, offset + run + start, data[start : start + _LONGEST_READ]

    def read(request: tuple[Shard, int, memoryview]) -> None:
        shard, offset, data = request
        try:
            files.read_into(shard.key, offset, data, shard.version)
        except Missing:
            raise Changed(files.place(shard.key)) from None

    list(prefetched(read, reads(), files.threads))
    for target, buffer in copies:
        target[...] = buffer
