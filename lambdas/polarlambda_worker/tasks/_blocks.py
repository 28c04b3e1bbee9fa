"""A task's blocks, from the cache or the store, so that only a few are in flight at once."""

import mmap
from collections.abc import Iterator

import numpy as np

from polarlambda_core import Damaged
from polarlambda_core.arrays import unpack_array
from polarlambda_core.protocol import READ_AHEAD_BYTES
from polarlambda_core.storage import Objects
from polarlambda_core.threads import Pool
from polarlambda_worker.tasks._cache import Block, BlockCache

READERS = 8


class BlockReader:
    """Iterates over a task's blocks, and counts the bytes that it had to read."""

    def __init__(self, blocks: list[tuple[str, int]], objects: Objects, cache: BlockCache | None) -> None:
        self._blocks, self._objects, self._cache = [(key, crc32) for key, crc32 in blocks], objects, cache
        self._size = 0
        self.loaded_bytes = 0

    def __iter__(self) -> Iterator[np.ndarray | Damaged]:
        """Yield each block. A damaged one is given as its error, since the others are still of use."""
        start = 0
        while start < len(self._blocks):
            # A small block's time is all latency. A large one fills the network by itself.
            count = min(READERS, max(1, READ_AHEAD_BYTES // self._size)) if self._size else 1
            yield from self._fetch(self._blocks[start : start + count])
            start += count

    def _fetch(self, blocks: list[Block]) -> Iterator[np.ndarray | Damaged]:
        found = {block: self._cache.get(block) if self._cache else None for block in blocks}
        if missing := [block for block in blocks if found[block] is None]:
            if self._cache:
                self._cache.make_room(len(missing) * self._size)
            with Pool(READERS, "polarlambda-read") as pool:
                loaded = list((pool.map if len(missing) > 1 else map)(self._read, missing))
            self.loaded_bytes += sum(each.nbytes for each in loaded if isinstance(each, np.ndarray))
        else:
            loaded = []
        for block in blocks:
            array = found[block]
            yield loaded.pop(0) if array is None else array

    def _read(self, block: Block) -> np.ndarray | Damaged:
        key, crc32 = block
        data = self._objects.get(key)
        try:
            array = unpack_array(data, f"The block {key}", crc32)
        except Damaged as error:
            # Its traceback would keep the block in memory.
            return Damaged(*error.args)
        self._size = array.nbytes
        if self._cache:
            # A mapped file could still change, or be paged out.
            array = array.copy() if isinstance(data, mmap.mmap) else array
            self._cache.put(block, array)
        return array
