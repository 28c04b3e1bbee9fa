"""Linear, row-wise operations. They are the worker's own, so each exists once."""

from polarlambda_worker.ops import FFT, Convolve, MatMul, Operation, linear

__all__ = ["FFT", "Convolve", "MatMul", "Operation", "linear"]
