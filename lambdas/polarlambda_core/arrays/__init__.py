"""Checks, converts and serializes arrays, draws reproducible random ones, and works on them in tiles."""

from polarlambda_core.arrays._npy import Bytes, npy_header, pack_array, raw_bytes, unpack_array, unpack_json
from polarlambda_core.arrays._numbers import (
    as_array,
    as_exact_floats,
    holds_whole_numbers,
    in_double,
    largest_part,
    real_columns,
    require_finite,
    same_precision,
    times_power_of_two,
    without_repeats,
    working_dtype,
)
from polarlambda_core.arrays._random import centred, unit_interval
from polarlambda_core.arrays._tiles import one_blas_thread, over_tiles, paged_in

__all__ = [
    "Bytes",
    "as_array",
    "as_exact_floats",
    "centred",
    "holds_whole_numbers",
    "in_double",
    "largest_part",
    "npy_header",
    "one_blas_thread",
    "over_tiles",
    "pack_array",
    "paged_in",
    "raw_bytes",
    "real_columns",
    "require_finite",
    "same_precision",
    "times_power_of_two",
    "unit_interval",
    "unpack_array",
    "unpack_json",
    "without_repeats",
    "working_dtype",
]
