"""Plain, slow statements of what the codes must do, and the accuracy that jobs promise."""

import numpy as np
from scipy.linalg import hadamard


def bit_reversed_hadamard(n):
    bits = n.bit_length() - 1
    return hadamard(n)[[int(f"{row:0{bits}b}"[::-1], 2) for row in range(n)]].astype(float)


def resolvable_inputs(returned):
    """Input i can be resolved if, knowing the earlier inputs, the later ones cannot hide it."""
    rows = bit_reversed_hadamard(len(returned))[returned]
    ranks = [np.linalg.matrix_rank(rows[:, i:]) if rows[:, i:].size else 0 for i in range(len(returned) + 1)]
    return -np.diff(ranks) == 1


def relative_error(actual, expected):
    return np.abs(actual - expected).max() / np.sqrt(np.mean(np.abs(expected) ** 2))


def assert_rows_accurate(answer, matrix, operand, tolerance=1e-9):
    """Each row's error is within tolerance × ‖row‖ × ‖x‖."""
    wide = np.result_type(matrix, operand, np.float64)
    matrix, operand = np.asarray(matrix, wide), np.asarray(operand, wide)
    assert answer.shape == (matrix @ operand).shape
    bound = np.multiply.outer(np.linalg.norm(matrix, axis=1), np.linalg.norm(operand, axis=0))
    assert (np.abs(answer - matrix @ operand) <= tolerance * bound).all()


def losing(*workers):
    """A `delay` under which the first attempts of these workers never answer."""
    return lambda worker, attempt: np.inf if worker in workers and attempt == 0 else 0.0
