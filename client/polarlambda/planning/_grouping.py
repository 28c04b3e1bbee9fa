"""Which blocks travel together in one task, and which panel of them it takes."""

import functools
from typing import NamedTuple

from polarlambda_core.arrays import unit_interval
from polarlambda_core.coding import Codec, RepetitionCodec

Groups = tuple[tuple[int, ...], ...]
"""The coded blocks of each task."""


class Split(NamedTuple):
    """How a job is divided. Task i takes panel i % panels, and each panel's tasks share out all coded blocks."""

    tasks: int
    panels: int = 1

    def blocks_each(self, n: int) -> int:
        """Return the most blocks that a task has."""
        return -(-n // (self.tasks // self.panels))


def grouped(codec: Codec, tasks: int, panels: int = 1) -> Groups:
    """Divide the coded blocks of each panel among its tasks.

    The division is the same in every process and release, so that a warm worker is found again with its blocks.
    """
    # Shuffle, since a polar code suffers most from losing consecutive blocks. A repetition code needs no shuffle:
    # its consecutive blocks are never copies of each other.
    return _grouped(codec.n, tasks, panels, may_shuffle=not isinstance(codec, RepetitionCodec))


@functools.lru_cache(maxsize=16)
def _grouped(n: int, tasks: int, panels: int, *, may_shuffle: bool) -> Groups:
    is_shuffled = may_shuffle and tasks < n * panels
    order = unit_interval("grouping", n).argsort(kind="stable").tolist() if is_shuffled else list(range(n))
    groups = []
    for task in range(tasks):
        place, count = task // panels, len(range(task % panels, tasks, panels))
        groups.append(tuple(sorted(order[n * place // count : n * (place + 1) // count])))
    return tuple(groups)
