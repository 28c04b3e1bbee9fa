"""Jobs in memory with every operation, beside a reference in extended precision."""

import numpy as np
import scipy.fft

from polarlambda import ops
from polarlambda.answers import Answer
from polarlambda_core.operations import apply_to_rows, computation_of


@ops.linear
def running_sum(rows, factor):
    return factor * np.cumsum(rows, axis=1)


@ops.linear
def last_column(rows):
    return rows[:, -1]


def draw_operation(rng, columns):
    """An operation, and a plain function that does the same."""
    kernel = rng.standard_normal(5) * 1e3
    operand = [
        np.ones(columns),
        (-1.0) ** np.arange(columns),
        np.eye(columns)[rng.integers(columns)],
        rng.standard_normal(columns) + 1j * rng.standard_normal(columns),
        rng.standard_normal((columns, 3)) * [1e-5, 1, 1e5],
    ][rng.integers(5)]
    return [
        *[(ops.MatMul(operand), lambda rows: rows @ operand)] * 4,
        (ops.FFT(), scipy.fft.fft),
        (ops.Convolve(kernel), lambda rows: np.array([np.convolve(row, kernel) for row in rows])),
        (running_sum(0.125), lambda rows: np.cumsum(rows, axis=1) / 8),
        (last_column(), lambda rows: rows[:, -1]),
    ][rng.integers(8)]


def run(case):
    """The `Answer` of one job from the first decodable set of results, its largest error, and its largest entry."""
    rng, stored, code = case.rng, case.stored, case.stored.codec
    operation, reference = draw_operation(rng, stored.shape[1])
    computation, order = computation_of(operation), rng.permutation(code.n)
    returned = next(order < c for c in range(code.k, code.n + 1) if code.decodable(order < c, stored.dtype))
    decoder, answer = code.decoder(returned, stored.dtype), Answer(stored, computation, verify=True)
    results = {
        worker: apply_to_rows(computation.function, stored.read_block(worker).copy(), computation.parameters)
        for worker in decoder.coded_blocks.tolist()
    }
    values = answer.assemble([(decoder, results, answer.reliable_results())])
    truth = reference(case.matrix.astype(np.result_type(case.matrix, np.longdouble)))
    return answer, float(np.abs(values - truth).max()), float(np.abs(truth).max())
