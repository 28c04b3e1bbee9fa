"""The stored format: a matrix's manifest, summary and blocks."""

from polarlambda_core.stored._layout import RowLayout, rows_per_block
from polarlambda_core.stored._manifest import (
    MANIFEST,
    Manifest,
    array_name,
    block_name,
    home_of,
    uncoded_name,
)
from polarlambda_core.stored._matrix import CODE_ARRAYS, StoredMatrix, current_upload, readable_manifest, withdraw
from polarlambda_core.stored._precision import DTYPES, WHAT, as_stored, stored_dtype
from polarlambda_core.stored._summary import COMBINATIONS, WHOLE, Summary
from polarlambda_core.stored._write_ahead import PUBLISHED, WriteAheadRecord, sweep_abandoned_moves

__all__ = [
    "CODE_ARRAYS",
    "COMBINATIONS",
    "DTYPES",
    "MANIFEST",
    "PUBLISHED",
    "WHAT",
    "WHOLE",
    "Manifest",
    "RowLayout",
    "StoredMatrix",
    "Summary",
    "WriteAheadRecord",
    "array_name",
    "as_stored",
    "block_name",
    "current_upload",
    "home_of",
    "readable_manifest",
    "rows_per_block",
    "stored_dtype",
    "sweep_abandoned_moves",
    "uncoded_name",
    "withdraw",
]
