"""One call of an operation on a stored matrix: what the workers are sent, and what they must send back."""

import json
import math
import zlib
from typing import Any, NamedTuple

import numpy as np

from polarlambda.answers import Answer
from polarlambda.planning import Split, grouped
from polarlambda_core import Damaged, InvalidInput
from polarlambda_core.arrays import Bytes, npy_header, pack_array, raw_bytes
from polarlambda_core.operations import Computation
from polarlambda_core.protocol import (
    LARGEST_REPLY,
    Delivery,
    Panel,
    Task,
    inline_parameter,
    panels_of,
    parameter_key,
    unpack_result,
)
from polarlambda_core.storage import naming
from polarlambda_core.stored import StoredMatrix

# An inline operand is uploaded with every task and a stored one once, but that costs two round trips.
_INLINE_BYTES_IN_ALL = 500_000
_INLINE_BYTES_EACH = 128 << 10
# An operand this small always goes inline, since the rest of the event is as large.
_TINY_BYTES = 400
_LARGEST_EVENT = 200 << 10


class _Operand(NamedTuple):
    """An array that travels through the store, and its entry in its panel's parameters."""

    array: np.ndarray
    panel: int
    entry: dict[str, Any]


class Request:
    """Builds a job's tasks and the objects that they read, and unpacks their results."""

    def __init__(
        self, job: str, stored: StoredMatrix, operation: Computation, answer: Answer, split: Split, *, polls: bool
    ) -> None:
        self.job, self.stored, self.operation, self.answer = job, stored, operation, answer
        self.groups, self.panels = grouped(stored.codec, *split), panels_of(stored.shape[1], split.panels)
        self._block_result = (stored.block_shape[0], *answer.row_shape)
        result_bytes = split.blocks_each(stored.codec.n) * math.prod(self._block_result) * answer.dtype.itemsize
        self.delivery: Delivery = "poll" if polls else "reply" if result_bytes <= LARGEST_REPLY else "pointer"
        self._blocks = stored.blocks
        self._checksums = stored.panel_checksums(split.panels) if split.panels > 1 else None
        self.operands: dict[str, _Operand] = {}
        """The arrays that travel through the store, by key."""
        self._parameters = [self._parameters_of(panel) for panel in range(split.panels)]
        self.keys = [*self.operands, *([] if self.delivery == "reply" else [naming.open_marker(job)])]
        """What to store before the tasks start: operands, and the marker object that says the job still waits."""
        self.event_bytes = len(json.dumps(self.task(0, 0).to_event()))
        if (size := len(json.dumps(self._parameters[0]))) > _LARGEST_EVENT:
            raise InvalidInput(
                f"The parameters of {operation.name} make a task of {size:,} bytes, but the limit is "
                f"{_LARGEST_EVENT:,}. Pass large values as arrays, which travel through the store."
            )

    def pack(self, key: str) -> list[bytes | memoryview]:
        """Return the contents of one of `keys`. This also gives an operand's tasks its checksum."""
        if key not in self.operands:
            return [b""]
        array, _, entry = self.operands[key]
        header, values = npy_header(array.shape, array.dtype), raw_bytes(array)
        entry["crc32"] = zlib.crc32(values, zlib.crc32(header))
        return [header, values]

    def task(self, number: int, attempt: int) -> Task:
        group, panel = self.groups[number], number % len(self.panels)
        return Task(
            job=self.job,
            number=number,
            attempt=attempt,
            blocks=[self._blocks[block] for block in group],
            operation=self.operation.name,
            parameters=self._parameters[panel],
            delivery=self.delivery,
            panel=self._panel(panel, group) if len(self.panels) > 1 else None,
        )

    def read_results(self, number: int, data: Bytes) -> tuple[dict[int, np.ndarray], dict[str, Any]]:
        """Return a task's array for each undamaged block, and its notes (status and times). Raises Damaged."""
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

    def _panel(self, panel: int, group: tuple[int, ...]) -> Panel:
        columns, stored = self.panels[panel], self.stored
        checksums = None if self._checksums is None else [f"{self._checksums.item(block, panel):x}" for block in group]
        return Panel(panel, columns.start, columns.stop, *stored.block_shape, stored.manifest.dtype, checksums)

    def _parameters_of(self, panel: int) -> dict[str, dict[str, Any]]:
        """Return the parameters of a panel's tasks, and add the arrays that are too large for them to `operands`."""
        is_split = len(self.panels) > 1
        operation = self.operation.for_panel(self.panels[panel]) if is_split else self.operation
        room = min(max(_TINY_BYTES, _INLINE_BYTES_IN_ALL // len(self.groups)), _INLINE_BYTES_EACH)
        entries: dict[str, dict[str, Any]] = {}
        for name, value in operation.parameters.items():
            if not isinstance(value, np.ndarray):
                entries[name] = {"value": value}
            elif (in_base64 := 4 * math.ceil((len(npy_header(value.shape, value.dtype)) + value.nbytes) / 3)) <= room:
                entries[name] = inline_parameter(pack_array(value))
                room -= in_base64
            else:
                entries[name] = {"crc32": 0}
                key = parameter_key(self.job, name, panel if is_split else None)
                self.operands[key] = _Operand(value, panel, entries[name])
        return entries
