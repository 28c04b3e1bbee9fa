"""Unpacking values that the CF conventions store as integers, and marking the missing ones with NaN."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from polarlambda_core.protocol import Rule, checked_fields


@dataclass(frozen=True, kw_only=True)
class Packing:
    """What an array's attributes say of its values."""

    dtype: str
    """The type of the unpacked values."""
    stored_as: str
    """The type that the stored bytes really have. netCDF-3 has no unsigned ones, and says so in an attribute."""
    scale: float | None
    offset: float | None
    missing: list[str]
    """The stored values that stand for none. They are text, since JSON has no infinity."""

    def unpack(self, stored: np.ndarray) -> np.ndarray:
        values = stored.astype(self.stored_as, copy=False).astype(self.dtype)
        for text in self.missing:
            values[stored == stored.dtype.type(text)] = np.nan
        with np.errstate(over="ignore"):
            if self.scale is not None:
                values *= self.scale
            if self.offset is not None:
                values += self.offset
        return values

    @classmethod
    def from_event(cls, document: Any) -> "Packing":
        dtype, number = Rule.like(r"[|<][biufc][0-9]{1,2}", "a type of numbers"), Rule.of_type(float).or_null()
        rules = {"scale": number, "offset": number, "missing": Rule.of_type(str).listed()}
        return cls(**checked_fields(document, "The packing", dtype=dtype, stored_as=dtype, **rules))
