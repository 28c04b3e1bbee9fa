"""The blocks that a warm worker keeps."""

import threading
from collections import OrderedDict

import numpy as np

Block = tuple[str, int, tuple[int, int] | None]
"""The cache's key: a block's key in the store, which is never reused, its CRC-32, and the panel's columns."""


class BlockCache:
    """Keeps blocks up to a number of bytes, and drops those that were used longest ago."""

    def __init__(self, capacity: int) -> None:
        self._capacity, self._size = capacity, 0
        self._arrays: OrderedDict[Block, np.ndarray] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, block: Block) -> np.ndarray | None:
        with self._lock:
            if block in self._arrays:
                self._arrays.move_to_end(block)
            return self._arrays.get(block)

    def put(self, block: Block, array: np.ndarray) -> None:
        array.flags.writeable = False
        with self._lock:
            if array.nbytes <= self._capacity and block not in self._arrays:
                self._make_room(array.nbytes)
                self._arrays[block] = array
                self._size += array.nbytes

    def make_room(self, size: int) -> None:
        """Free so many bytes before a read, since afterwards the old and the new would both be in memory."""
        with self._lock:
            self._make_room(size)

    def _make_room(self, size: int) -> None:
        while self._arrays and self._size + size > self._capacity:
            self._size -= self._arrays.popitem(last=False)[1].nbytes
