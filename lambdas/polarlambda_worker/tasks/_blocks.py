"""A task's blocks, from the cache or the store, so that only a few are in flight at once."""

import mmap
from collections.abc import Iterator
from typing import cast

import numpy as np

from polarlambda_core import Damaged
from polarlambda_core.arrays import unpack_array
from polarlambda_core.protocol import READ_AHEAD_BYTES, READERS, Task
from polarlambda_core.storage import Objects
from polarlambda_core.threads import Pool
from polarlambda_worker.tasks._cache import BlockCache
from polarlambda_worker.tasks._panels import read_panel


class BlockReader:
    """Iterates over a task's blocks, or over its panel of each, and counts the bytes that it had to read."""

    def __init__(self, task: Task, objects: Objects, cache: BlockCache | None) -> None:
        self._panel, self._objects, self._cache = task.panel, objects, cache
        columns = (task.panel.start, task.panel.stop) if task.panel else None
        self._blocks = [(key, crc32, columns) for key, crc32 in task.blocks]
        self._size = 0
        self.loaded_bytes = 0

    def __iter__(self) -> Iterator[np.ndarray | Damaged]:
        """Yield each block. A damaged one is given as its error, since the others are still of use."""
        places = range(len(self._blocks))
        while places:
            # Read small blocks several at once, to hide latency. A large one fills the network by itself.
            count = min(READERS, max(1, READ_AHEAD_BYTES // self._size)) if self._size else 1
            yield from self._fetch(places[:count])
            places = places[count:]

    def _fetch(self, places: range) -> Iterator[np.ndarray | Damaged]:
        found: dict[int, np.ndarray | Damaged | None] = {
            place: self._cache.get(self._blocks[place]) if self._cache else None for place in places
        }
        if missing := [place for place in places if found[place] is None]:
            if self._cache:
                self._cache.make_room(len(missing) * self._size)
            with Pool(READERS, "polarlambda-read") as pool:
                threads = [READERS // len(missing)] * len(missing)
                found |= zip(
                    missing, (pool.map if len(missing) > 1 else map)(self._read, missing, threads), strict=True
                )
            self.loaded_bytes += sum(getattr(found[place], "nbytes", 0) for place in missing)
        for place in places:
            yield cast("np.ndarray | Damaged", found.pop(place))

    def _read(self, place: int, threads: int) -> np.ndarray | Damaged:
        key, crc32, _ = block = self._blocks[place]
        try:
            if self._panel:
                array = read_panel(self._objects, key, crc32, self._panel, place, threads)
            else:
                array = unpack_array(data := self._objects.get(key), f"The block {key}", crc32)
                # A mapped file could still change, or be paged out.
                array = array.copy() if self._cache and isinstance(data, mmap.mmap) else array
        except Damaged as error:
            # Its traceback would keep the block in memory.
            return Damaged(*error.args)
        self._size = array.nbytes
        if self._cache:
            self._cache.put(block, array)
        return array
