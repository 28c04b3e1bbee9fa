"""How many cores this process may use, which in a container is not how many it sees."""

import contextlib
import functools
import itertools
import math
import os
from collections.abc import Iterator

_MEMBERSHIP = "/proc/self/cgroup"
_CGROUPS = "/sys/fs/cgroup"


def core_count() -> int:
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(visible, _quota(_MEMBERSHIP, _CGROUPS)))


@functools.cache
def _quota(membership: str, cgroups: str) -> float:
    """Return the tightest limit on our group and those above it, in cores."""
    tightest = math.inf
    for limit in _limits(membership, cgroups):
        # Version 2 spells "no limit" as max, and version 1 as -1.
        with contextlib.suppress(ValueError):
            allowed, period = map(int, limit.split())
            if allowed > 0 and period > 0:
                tightest = min(tightest, allowed / period)
    return tightest


def _limits(membership: str, cgroups: str) -> Iterator[str]:
    for line in _read(membership).splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        # A container may be told the host's path, yet have its own group mounted at the top.
        for folder in itertools.accumulate(f"{part}/" for part in path.split("/")):
            if not controllers:
                yield _read(f"{cgroups}{folder}cpu.max")
            elif "cpu" in controllers.split(","):
                for mount in {controllers, "cpu"}:
                    yield " ".join(_read(f"{cgroups}/{mount}{folder}cpu.cfs_{name}_us") for name in ("quota", "period"))


def _read(path: str) -> str:
    with contextlib.suppress(OSError), open(path, errors="replace") as file:
        return file.read()
    return ""
