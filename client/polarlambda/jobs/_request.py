"""One call of an operation on a stored matrix: what the workers are sent, and what they must send back."""

import json
import math
import zlib
from typing import Any

import numpy as np

from polarlambda.answers import Answer
from polarlambda.planning import Groups
from polarlambda_core import Damaged, InvalidInput
from polarlambda_core.arrays import Bytes, pack_array
from polarlambda_core.operations import Computation
from polarlambda_core.protocol import LARGEST_REPLY, Delivery, Task, inline_parameter, unpack_result
from polarlambda_core.storage import naming
from polarlambda_core.stored import StoredMatrix, block_name

# An inline operand is uploaded with every task and a stored one once, but that costs two round trips.
_INLINE_BYTES_IN_ALL = 500_000
_INLINE_BYTES_EACH = 128 << 10
# No more than the rest of the event.
_TINY_BYTES = 400
_LARGEST_EVENT = 200 << 10


class Request:
    """Builds a job's tasks and the objects that they read, and unpacks their results."""

    def __init__(
        self, job: str, stored: StoredMatrix, operation: Computation, answer: Answer, groups: Groups, *, polls: bool
    ) -> None:
        self.job, self.stored, self.operation, self.answer, self.groups = job, stored, operation, answer, groups
        self._block_result = (stored.block_shape[0], *answer.row_shape)
        result_bytes = max(map(len, groups)) * math.prod(self._block_result) * answer.dtype.itemsize
        self.delivery: Delivery = "poll" if polls else "reply" if result_bytes <= LARGEST_REPLY else "pointer"
        self._prefix = stored.prefix
        self._parameters: dict[str, dict[str, Any]] = {}
        self.objects: dict[str, bytes] = {}
        """What must be stored before any task starts."""
        self._pack_parameters()
        self.stored_operands = len(self.objects)
        if self.delivery != "reply":
            self.objects[naming.open_marker(job)] = b""
        self.event_bytes = len(json.dumps(self.task(0, 0).to_event()))
        if (size := len(json.dumps(self._parameters))) > _LARGEST_EVENT:
            raise InvalidInput(
                f"The parameters of {operation.name} make a task of {size:,} bytes, but the limit is "
                f"{_LARGEST_EVENT:,}. Pass large values as arrays, which travel through the store."
            )

    def task(self, number: int, attempt: int) -> Task:
        checksums = self.stored.manifest.blocks
        return Task(
            job=self.job,
            number=number,
            attempt=attempt,
            blocks=[(self._prefix + block_name(block), checksums[block]) for block in self.groups[number]],
            operation=self.operation.name,
            parameters=self._parameters,
            delivery=self.delivery,
        )

    def read_results(self, number: int, data: Bytes) -> tuple[dict[int, np.ndarray], dict[str, Any]]:
        """Return a task's array for each of its undamaged blocks, and its notes. Raises Damaged."""
        what = f"The result of worker {number}"
        array, notes = unpack_result(data, what)
        if (notes.get("job"), notes.get("worker")) != (self.job, number):
            raise Damaged(f"{what} is damaged: it belongs to another job or worker.")
        damaged = notes.get("damaged", ())
        blocks = [block for place, block in enumerate(self.groups[number]) if place not in damaged]
        shape, dtype = (len(blocks) * self._block_result[0], *self._block_result[1:]), self.answer.dtype
        if (array.shape, array.dtype) != (shape, dtype):
            raise Damaged(f"{what} is {array.dtype} of shape {array.shape}, but must be {dtype} of shape {shape}.")
        height = self._block_result[0]
        return {block: array[place * height : (place + 1) * height] for place, block in enumerate(blocks)}, notes

    def _pack_parameters(self) -> None:
        room = min(max(_TINY_BYTES, _INLINE_BYTES_IN_ALL // len(self.groups)), _INLINE_BYTES_EACH)
        for name, value in self.operation.parameters.items():
            if not isinstance(value, np.ndarray):
                self._parameters[name] = {"value": value}
            elif (in_base64 := 4 * math.ceil(len(packed := pack_array(value)) / 3)) <= room:
                self._parameters[name] = inline_parameter(packed)
                room -= in_base64
            else:
                self._parameters[name] = {"crc32": zlib.crc32(packed)}
                self.objects[naming.parameter(self.job, name)] = packed
