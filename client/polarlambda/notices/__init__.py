"""Tells the user something without raising an error."""

from polarlambda.notices._warnings import log, warn

__all__ = ["log", "warn"]
