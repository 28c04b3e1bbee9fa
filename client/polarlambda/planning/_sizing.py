"""Estimating a task's memory, and choosing a default code whose blocks fit the workers."""

import bisect
import math
from dataclasses import dataclass, replace

import numpy as np

from polarlambda.codes import Code, PolarCode
from polarlambda_core import InvalidInput
from polarlambda_core.coding import MAX_WORKERS
from polarlambda_core.protocol import READ_AHEAD_BYTES, cache_bytes, most_panels
from polarlambda_core.stored import rows_per_block

_MB = 1 << 20
_RUNTIME_BYTES = 90 * _MB
LARGEST_MEMORY_MB = 10_240
# One PUT or copy moves at most 5 GB.
_LARGEST_OBJECT = 5 * 10**9
# About half a second of a worker's bandwidth: long enough to outweigh the cost of starting it.
_TARGET_BLOCK_BYTES = 32 * _MB
# With their spare workers, these fill a new account's quota of 10 and the usual one of 1,000.
_SMALL_K, _LARGE_K = 8, 875
_MOST_PADDING, _NEGLIGIBLE_BYTES = 0.05, 16 << 10
# Up to so many spare blocks, the default code decodes from any k. Beyond, it may need a few more.
_SURE_SPARES = 32


def format_bytes(count: float) -> str:
    for unit, size in (("GB", 1 << 30), ("MB", _MB), ("KB", 1 << 10)):
        if count >= size:
            return f"{count / size:,.1f} {unit}"
    return f"{count:,.0f} bytes"


@dataclass(frozen=True)
class Footprint:
    """A worker's memory for one task, as a function of k. The task takes one of `panels` ranges of columns."""

    shape: tuple[int, int]
    dtype: np.dtype
    result_row_bytes: int = 0
    operand_bytes: int = 0
    """The size of the whole operand."""
    panels: int = 1

    def finest_split(self) -> "Footprint":
        """Return the footprint of a product in its narrowest panels. If that does not fit, no split does."""
        return replace(self, panels=most_panels(self.shape[1]))

    def block_bytes(self, k: int) -> int:
        return rows_per_block(self.shape[0], k) * self.shape[1] * self.dtype.itemsize

    def result_bytes(self, k: int) -> int:
        return rows_per_block(self.shape[0], k) * self.result_row_bytes

    def needed_bytes(self, k: int) -> int:
        block, result = self.block_bytes(k) // self.panels, self.result_bytes(k)
        temporaries = min(4 * block + 16 * result, 100 * _MB)
        # The result exists as an array and as bytes; a single-precision operand also in double.
        return _RUNTIME_BYTES + block + temporaries + 3 * result + 3 * self.operand_bytes // self.panels

    def fits(self, k: int, memory_mb: int) -> bool:
        return self.needed_bytes(k) <= memory_mb * _MB and self.block_bytes(k) <= _LARGEST_OBJECT

    def most_blocks(self, k: int, memory_mb: int, resident_bytes: int | None = None) -> int:
        """Return for how many blocks a task can hold the results. A warm worker keeps `resident_bytes` of blocks."""
        held = READ_AHEAD_BYTES if resident_bytes is None else resident_bytes - self.block_bytes(k) // self.panels
        free = memory_mb * _MB - self.needed_bytes(k) - held
        return 0 if free < 0 else 1 + free // max(1, 3 * self.result_bytes(k))

    def smallest_k(self, memory_mb: int) -> int | None:
        k = 1 + bisect.bisect_left(range(1, MAX_WORKERS + 1), True, key=lambda k: self.fits(k, memory_mb))
        return k if k <= MAX_WORKERS else None

    def require_fit(self, k: int, memory_mb: int, *more_fixes: str) -> None:
        """Raise InvalidInput, with the sizes and the fixes, unless a task fits."""
        if self.fits(k, memory_mb):
            return
        needed_mb = math.ceil(self.needed_bytes(k) / _MB)
        fixes = [f"use k >= {smallest}"] if (smallest := self.smallest_k(memory_mb)) else []
        if self.fits(k, LARGEST_MEMORY_MB):
            fixes.append(f"deploy with MemorySize={needed_mb}")
        fixes += more_fixes
        split = f", even in {self.panels} panels" if self.panels > 1 else ""
        raise InvalidInput(
            f"Each block is {format_bytes(self.block_bytes(k))} and its task needs {needed_mb:,} MB{split}, but the "
            f"workers have {memory_mb:,} MB, and a block may not exceed 5 GB. "
            f"To fit, {', or '.join(fixes) or 'split the matrix'}."
        )


def default_code(shape: tuple[int, int], dtype: np.dtype, memory_mb: int, quota: int | None = None) -> Code:
    """Choose the code for a matrix, by its size, the workers' memory and the account's quota."""
    rows = shape[0]
    # Leave room for a result as large as the block.
    footprint = Footprint(shape, dtype, result_row_bytes=shape[1] * dtype.itemsize)
    by_size = min(max(_SMALL_K, math.ceil(footprint.block_bytes(1) / _TARGET_BLOCK_BYTES)), _LARGE_K)
    by_quota = bisect.bisect_right(range(1, _LARGE_K + 1), quota or math.inf, key=_with_spares)
    by_memory = footprint.smallest_k(memory_mb) or MAX_WORKERS
    wanted = max(1, min(max(min(by_size, by_quota), by_memory), rows))

    def padding(k: int) -> float:
        extra = k * rows_per_block(rows, k) - rows
        return extra / max(1, rows) if extra * shape[1] * dtype.itemsize > _NEGLIGIBLE_BYTES else 0.0

    # The nearest k that pads little. A larger one is the last resort, since it may not suit the quota.
    candidates = [
        *range(wanted, min(by_memory, wanted) - 1, -1),
        *range(wanted + 1, min(rows, 2 * wanted, MAX_WORKERS) + 1),
    ]
    k = next((k for k in candidates if padding(k) <= _MOST_PADDING and 2 * k > wanted), wanted)
    n = min(_with_spares(k), MAX_WORKERS)
    if quota and n > quota >= 4:
        # Tasks then carry several blocks each, and the loss of one must leave enough.
        n = next((n for n in range(n, MAX_WORKERS + 1) if n - math.ceil(n / quota) >= k), n)
    return PolarCode(n, k)


def _with_spares(k: int) -> int:
    return k + max(2, math.ceil(k / 7))


def warm_workers(n: int, spare: int, block_bytes: int, memory_mb: int, most_blocks: int) -> int:
    """Return the fewest workers that leave half their room for the transpose, and can lose two if the code allows."""
    size = min(most_blocks, cache_bytes(memory_mb) // 2 // block_bytes, blocks_to_lose_two(n, spare))
    return math.ceil(n / max(1, size))


def blocks_to_lose_two(n: int, spare: int) -> int:
    """Return how many blocks a task may carry so that any two tasks can be lost, where the code has spare blocks."""
    return max(1, (spare if spare <= _SURE_SPARES else spare - spare // _SURE_SPARES) // 2) if spare else n
