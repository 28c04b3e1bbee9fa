"""Linear, row-wise operations. Users hold an `Operation`; jobs and workers see its `Computation`."""

from polarlambda_core.operations._deployment import OPERATIONS_PACKAGE, how_to_deploy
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
    "MatMul",
    "Operation",
    "apply_to_rows",
    "column_selection",
    "computation_of",
    "how_to_deploy",
    "linear",
]
