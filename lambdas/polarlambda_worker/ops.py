"""The operations, under the name by which deployed modules import them."""

from polarlambda_core.operations import FFT, Convolve, MatMul, Operation, entries, linear

__all__ = ["FFT", "Convolve", "MatMul", "Operation", "entries", "linear"]
