"""What workers run: linear operations on each row of a matrix, and functions that compute a matrix's entries."""

from polarlambda_core.operations import FFT, Convolve, MatMul, Operation, entries, linear

__all__ = ["FFT", "Convolve", "MatMul", "Operation", "entries", "linear"]
