"""One call of an operation on a stored matrix: what the workers are sent, and how their results become the answer."""

import json
import math
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from polarlambda._errors import InvalidInput, JobFailed
from polarlambda.codes._decoder import Decoder
from polarlambda.jobs._manifest import block_name
from polarlambda.jobs._rehearsal import Rehearsal
from polarlambda.jobs._sizing import Footprint
from polarlambda.jobs._stored import StoredMatrix
from polarlambda_worker import _keys
from polarlambda_worker._errors import Damaged, Missing
from polarlambda_worker._kernels import apply_to_rows
from polarlambda_worker._task import Task, inline_parameter
from polarlambda_worker._wire import Bytes, pack_array, unpack_result
from polarlambda_worker.ops import Operation

# Far below Lambda's 1 MB: an inline operand is uploaded n times, a stored one once.
_INLINE_BYTES = 32 << 10
_LARGEST_EVENT = 200 << 10


class Request:
    def __init__(self, job: str, stored: StoredMatrix, operation: Operation, *, verify: bool) -> None:
        self.job, self.stored, self.operation, self._verify = job, stored, operation, verify
        self._rehearsal = Rehearsal(stored, operation)
        self._parameters: dict[str, dict[str, Any]] = {}
        self.objects: dict[str, bytes] = {}
        """What must be stored before any worker starts."""
        room = _INLINE_BYTES
        for name, value in operation._parameters.items():
            if not isinstance(value, np.ndarray):
                self._parameters[name] = {"value": value}
            elif len(packed := pack_array(value)) <= room:
                self._parameters[name] = inline_parameter(packed)
                room -= len(packed)
            else:
                self._parameters[name] = {"crc32": zlib.crc32(packed)}
                self.objects[_keys.parameter(job, name)] = packed
        self.objects[_keys.open_marker(job)] = b""
        self.event_bytes = len(json.dumps(self.task(0, 0).to_event()))
        if self.event_bytes > _LARGEST_EVENT:
            raise InvalidInput(
                f"The parameters of {operation._name} make a task of {self.event_bytes:,} bytes, but the limit is "
                f"{_LARGEST_EVENT:,}. Pass large values as arrays, which travel through the store."
            )

    def require_fit(self, memory_mb: int) -> None:
        stored, rehearsal = self.stored, self._rehearsal
        result_row_bytes = math.prod(rehearsal.row_shape) * rehearsal.dtype.itemsize
        footprint = Footprint(stored.shape, stored.dtype, result_row_bytes, sum(map(len, self.objects.values())))
        footprint.require_fit(stored.code.k, memory_mb)

    def task(self, worker: int, attempt: int) -> Task:
        return Task(
            job=self.job,
            worker=worker,
            attempt=attempt,
            block=self.stored.prefix + block_name(worker),
            block_crc32=self.stored.manifest.blocks[worker],
            operation=self.operation._name,
            parameters=self._parameters,
        )

    def read_result(self, worker: int, data: Bytes) -> tuple[np.ndarray, tuple[float, float]]:
        """The array, and when the worker started and finished."""
        what = f"The result of worker {worker}"
        array, notes = unpack_result(data, what)
        if (notes.get("job"), notes.get("worker")) != (self.job, worker):
            raise Damaged(f"{what} is damaged: it belongs to another job or worker.")
        shape, dtype = (self.stored.block_shape[0], *self._rehearsal.row_shape), self._rehearsal.dtype
        if (array.shape, array.dtype) != (shape, dtype):
            raise Damaged(f"{what} is {array.dtype} of shape {array.shape}, but must be {dtype} of shape {shape}.")
        return array, (float(notes["started"]), float(notes["finished"]))

    def reliable_results(self) -> dict[int, np.ndarray]:
        function, parameters = self.operation._function, self.operation._parameters
        try:
            blocks = self.stored.reliable_blocks
        except (Damaged, Missing) as error:
            raise JobFailed(f"{error} No worker can replace a reliable block: encode the matrix again.") from None
        return {block: apply_to_rows(function, rows.copy(), parameters) for block, rows in blocks.items()}

    def answer(
        self, decoder: Decoder, results: Mapping[int, np.ndarray], known: Mapping[int, np.ndarray]
    ) -> np.ndarray:
        stored, rehearsal = self.stored, self._rehearsal
        blocks, accuracy = stored.code._apply(decoder, results, known, rehearsal.dtype)
        answer = blocks.reshape(blocks.shape[0] * blocks.shape[1], *rehearsal.row_shape)[: stored.shape[0]]
        if self._verify:
            rehearsal.verify(answer, accuracy)
        try:
            with np.errstate(over="raise", under="ignore"):
                stored.summary.unscale(answer, 0, self.operation._exponents)
        except FloatingPointError:
            raise InvalidInput(
                f"The answer is too large for {answer.dtype}, whose limit is {np.finfo(answer.dtype).max:.3g}. "
                "Scale the matrix or the operand down."
            ) from None
        return answer
