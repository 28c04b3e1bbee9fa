"""Turning what a user gives to `encode` into a `Source`. Here are also the arrays that only the client can read."""

from polarlambda.sources._arrays import InMemory, Sliced
from polarlambda.sources._naming import is_location, stem_of
from polarlambda.sources._opening import open_source

__all__ = ["InMemory", "Sliced", "is_location", "open_source", "stem_of"]
