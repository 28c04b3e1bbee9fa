"""Threads that never keep Python from exiting, waits that Ctrl-C can end, and the number of usable cores."""

from polarlambda_core.threads._cores import core_count
from polarlambda_core.threads._pool import Pool
from polarlambda_core.threads._waiting import InterruptibleFuture, wait_all, wait_in_slices

__all__ = [
    "InterruptibleFuture",
    "Pool",
    "core_count",
    "wait_all",
    "wait_in_slices",
]
