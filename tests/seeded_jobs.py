"""Seeded jobs through the product's own encoder, kernels, decoder and check, without the loop."""

import functools
import tempfile
import weakref

import numpy as np

from polarlambda import Client, LTCode, MDSCode, PolarCode, RepetitionCode, ops
from polarlambda.answers import Answer
from polarlambda_core.operations import apply_to_rows, computation_of

STYLES = {
    "gaussian": lambda rng, shape: rng.standard_normal(shape),
    "constant": lambda rng, shape: np.full(shape, 0.1),
    "positive": lambda rng, shape: 1000 + rng.random(shape),
    "sparse": lambda rng, shape: rng.standard_normal(shape) * (rng.random(shape) < 0.05),
    "rank one": lambda rng, shape: np.outer(rng.standard_normal(shape[0]), np.ones(shape[1])),
    "scaled rows": lambda rng, shape: rng.standard_normal(shape) * 10.0 ** rng.uniform(-12, 12, (shape[0], 1)),
    "scaled columns": lambda rng, shape: rng.standard_normal(shape) * 10.0 ** rng.uniform(-12, 12, shape[1]),
}


@functools.cache
def _client():
    folder = tempfile.TemporaryDirectory()
    return Client.local(folder.name), folder


class Case:
    def __init__(self, seed, style=None):
        rng = self.rng = np.random.default_rng(seed)
        n = int(rng.choice([2, 9, 16, 33, 64, 150]))
        k = int(rng.integers(max(1, n // 3), n + 1))
        make = rng.choice([PolarCode] * 4 + [MDSCode, LTCode, RepetitionCode, lambda n, k: PolarCode(n, k, checks=0)])
        shape = (int(rng.choice([1, k, 3 * k + 1, 700])), int(rng.choice([1, 2, 17, 400])))
        values = STYLES[style or rng.choice(list(STYLES))](rng, shape)
        self.matrix = values.astype(rng.choice(["f4", "f8", "f8", "c8", "c16"]))
        self.stored = _client()[0].encode(self.matrix, code=make(n, k))._stored
        weakref.finalize(self, self.stored.delete)

    def run(self, wrong_by=0.0):
        """The operand and the answer, from the first decodable set of a random order of arrival."""
        rng, stored, code, columns = self.rng, self.stored, self.stored.codec, self.matrix.shape[1]
        # Besides random ones: an operand aligned with the rows, one that cancels, and one that picks a column.
        special = [np.ones(columns), (-1.0) ** np.arange(columns), np.eye(columns)[rng.integers(columns)]]
        operand = [*special, rng.standard_normal(columns), rng.standard_normal((columns, 3))][rng.integers(5)]
        operation, order = computation_of(ops.MatMul(operand)), rng.permutation(code.n)
        returned = next(order < c for c in range(code.k, code.n + 1) if code.decodable(order < c, stored.dtype))
        decoder = code.decoder(returned, stored.dtype)
        results = {
            worker: apply_to_rows(operation.function, stored.read_block(worker), operation.parameters)
            for worker in decoder.coded_blocks.tolist()
        }
        results[decoder.coded_blocks[0]].flat[0] += wrong_by * max(np.abs(each).max() for each in results.values())
        return operand, Answer(stored, operation, verify=True).assemble([(decoder, results, {})])

    def worst_error(self, operand, answer):
        """As a share of what is promised."""
        matrix = self.matrix.astype(complex)
        tolerance = 1e-4 if np.finfo(answer.dtype).bits == 32 else 1e-9
        bound = tolerance * np.multiply.outer(np.linalg.norm(matrix, axis=1), np.linalg.norm(operand, axis=0))
        return np.max(np.abs(answer - matrix @ operand) / np.maximum(bound, 1e-300))
