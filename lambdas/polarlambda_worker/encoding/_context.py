"""What one step works with, and how it reads and writes."""

import contextlib
import itertools
import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from polarlambda_core import StorageError
from polarlambda_core.arrays import unpack_array
from polarlambda_core.coding import CODECS, Codec
from polarlambda_core.storage import ArrayWriter, Buffer, Files, prefetched
from polarlambda_core.stored import CODE_ARRAYS, array_name
from polarlambda_worker.encoding._checksums import CHECKSUM_BYTES, checksummed, verified
from polarlambda_worker.encoding._plan import Kind, PassPlan, StoredCode
from polarlambda_worker.sources import Source

T = TypeVar("T")
U = TypeVar("U")

_BYTES_UNDER_WAY = 16 << 20
_LENGTH_BYTES = 4


@dataclass
class StepContext:
    """A step's plan, source and stores. It remembers what the step wrote, in case nobody wants it any more."""

    plan: PassPlan
    source: Source | None
    store: Files
    """Holds the matrices: the outputs, and an original."""
    work: Files
    """Holds the intermediate objects, which steps write for later steps."""
    codecs: dict[str, Codec]
    """The codes that have been read already, by their prefix."""
    summary: dict[str, np.ndarray] | None = None
    """In threads, SUMMARY also leaves its arrays here, so that the first job need not download them."""
    reply: dict[str, Any] = field(default_factory=dict)
    _passed_on: list[str] = field(default_factory=list)
    _outputs: list[str] = field(default_factory=list)

    def each(self, call: Callable[[T], U], items: Iterable[T], item_bytes: int = 1) -> Iterator[U]:
        """Map `call` over the items, several at once. `item_bytes` is the memory that a result takes until used."""
        return prefetched(call, items, min(self.store.threads, max(2, _BYTES_UNDER_WAY // max(1, item_bytes))))

    def records(self, key: str, offset: int, sizes: Sequence[int]) -> list[memoryview]:
        """Read neighbouring ranges of what an earlier step passed on, in one request."""
        data = np.empty(sum(sizes), np.uint8).data
        self.work.read_into(key, offset, data)
        return cut(data, sizes)

    def values(self, key: str, record: int, span: slice, dtype: DTypeLike) -> np.ndarray:
        """Read one record of an array that was passed on in consecutive records. It holds the values in `span`."""
        size = np.dtype(dtype).itemsize
        offset, length = span.start * size + record * CHECKSUM_BYTES, (span.stop - span.start) * size + CHECKSUM_BYTES
        return verified(self.records(key, offset, [length])[0], dtype)

    def codec(self, code: StoredCode) -> Codec:
        def read(name: str) -> tuple[str, np.ndarray]:
            key = code.prefix + array_name(CODE_ARRAYS + name)
            return name, unpack_array(self.store.get(key), key, code.arrays[name])

        if (codec := self.codecs.get(code.prefix)) is None:
            arrays = dict(self.each(read, code.arrays))
            codec = self.codecs[code.prefix] = CODECS[code.kind].restore(code.n, code.k, arrays)
        return codec

    def pass_on(self, kind: Kind, index: int, buffers: list[Buffer]) -> None:
        """Store the step's result for later steps, unless another attempt has. Call this once `reply` is complete.

        Two attempts may have read or computed different bytes, and only the first write counts. So the reply is
        stored with the result, and an attempt that comes second gives the reply of the first.
        """
        self._passed_on.append(key := self.plan.key(kind, index))
        text = json.dumps(self.reply).encode()
        ending = [*checksummed([np.frombuffer(text, np.uint8)]), len(text).to_bytes(_LENGTH_BYTES, "little")]
        if not self.work.put_once(key, [*buffers, *ending]):
            length = int.from_bytes(self.work.get(key, slice(-_LENGTH_BYTES, None)), "little")
            stored = self.work.get(key, slice(-length - CHECKSUM_BYTES - _LENGTH_BYTES, None))
            self.reply = json.loads(verified(memoryview(stored)[:-_LENGTH_BYTES], np.uint8).tobytes())

    def output(self, name: str, shape: tuple[int, ...], dtype: DTypeLike, pieces: Iterable[np.ndarray]) -> int:
        """Write one of the matrix's objects, and return its CRC-32. Every attempt makes the same bytes."""
        self._outputs.append(key := self.plan.code.prefix + name)
        writer = ArrayWriter(self.store, key, shape, np.dtype(dtype))
        try:
            for piece in pieces:
                writer.write(piece)
        except BaseException:
            with contextlib.suppress(StorageError):
                writer.abort()
            raise
        return writer.crc32

    def take_back(self) -> None:
        """Delete what the step wrote, except for the outputs of a published matrix, which it may have written again."""
        list(self.each(self.work.remove, self._passed_on))
        if self._outputs and not (self.plan.manifest and self.store.exists(self.plan.manifest)):
            list(self.each(self.store.remove, self._outputs))


def cut(data: memoryview, sizes: Sequence[int]) -> list[memoryview]:
    return [data[start:stop] for start, stop in itertools.pairwise([0, *itertools.accumulate(sizes)])]
