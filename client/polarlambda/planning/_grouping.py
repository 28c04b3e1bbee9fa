"""Which blocks travel together in one task."""

import functools
import math

from polarlambda.backends import WorkerProfile
from polarlambda.planning._sizing import Footprint
from polarlambda_core.arrays import unit_interval
from polarlambda_core.coding import Codec, RepetitionCodec
from polarlambda_core.protocol import BYTES_PER_SECOND, MOST_BLOCKS
from polarlambda_core.stored import StoredMatrix

Groups = tuple[tuple[int, ...], ...]
"""The blocks of each task."""

_SECONDS_PER_READ = 0.03


def grouped(codec: Codec, tasks: int) -> Groups:
    """Divide the coded blocks among so many tasks.

    The division is the same in every process and release, so that a warm worker is found again with its blocks.
    """
    # Neighbours are a polar code's worst loss. In a repetition code, they are never copies of one block.
    return _grouped(codec.n, tasks, is_shuffled=tasks < codec.n and not isinstance(codec, RepetitionCodec))


@functools.lru_cache(maxsize=16)
def _grouped(n: int, tasks: int, *, is_shuffled: bool) -> Groups:
    order = unit_interval("grouping", n).argsort(kind="stable").tolist() if is_shuffled else list(range(n))
    return tuple(tuple(sorted(order[n * task // tasks : n * (task + 1) // tasks])) for task in range(tasks))


def blocks_in_time(stored: StoredMatrix, profile: WorkerProfile) -> int:
    """Return how many blocks a task can read in half of its time."""
    seconds = stored.block_bytes / BYTES_PER_SECOND + _SECONDS_PER_READ
    return max(1, int(min(MOST_BLOCKS, (profile.timeout_seconds or math.inf) / 2 / seconds)))


def cold_groups(stored: StoredMatrix, profile: WorkerProfile, footprint: Footprint) -> Groups:
    """Give each block a task, or use few enough tasks to run all at once, as far as their time and memory allow."""
    n = stored.codec.n
    size = math.ceil(n / (profile.most_tasks or n)) if profile.groups_blocks else 1
    size = max(1, min(size, blocks_in_time(stored, profile), footprint.most_blocks(stored.codec.k, profile.memory_mb)))
    return grouped(stored.codec, math.ceil(n / size))
