"""The functions that workers run: linear, row-wise operations, and those that compute a matrix's entries.

Users hold an `Operation`; jobs and workers see its `Computation`.
"""

from polarlambda_core.operations._deployment import OPERATIONS_PACKAGE, how_to_deploy, source_digest
from polarlambda_core.operations._entries import Entries, EntriesDefinition, entries
from polarlambda_core.operations._kernels import apply_to_rows
from polarlambda_core.operations._operation import (
    BUILT_IN,
    FFT,
    Computation,
    Convolve,
    Definition,
    MatMul,
    Operation,
    column_selection,
    computation_of,
    linear,
)

__all__ = [
    "BUILT_IN",
    "FFT",
    "OPERATIONS_PACKAGE",
    "Computation",
    "Convolve",
    "Definition",
    "Entries",
    "EntriesDefinition",
    "MatMul",
    "Operation",
    "apply_to_rows",
    "column_selection",
    "computation_of",
    "entries",
    "how_to_deploy",
    "linear",
    "source_digest",
]
