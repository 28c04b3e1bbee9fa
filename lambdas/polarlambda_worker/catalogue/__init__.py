"""Finding the functions that this deployment has, by their names."""

from polarlambda_worker.catalogue._deployed import deployed, find, find_entries

__all__ = ["deployed", "find", "find_entries"]
