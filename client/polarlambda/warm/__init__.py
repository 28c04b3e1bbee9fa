"""Warm workers as the client sees them: which of them hold a matrix, and the queue of calls for each."""

from polarlambda.warm._fleet import WarmFleet, WarmFleets, drained
from polarlambda.warm._placement import choose_slots, own_split

__all__ = ["WarmFleet", "WarmFleets", "choose_slots", "drained", "own_split"]
