"""Reading a box of a Zarr array, through a store of ours that retries and counts."""

import asyncio
import itertools
import math
import weakref
from typing import Any

import numpy as np
import zarr
from zarr.abc.store import OffsetByteRequest, RangeByteRequest, Store

from polarlambda_core import Damaged, Denied, InvalidInput, Missing, PolarLambdaError
from polarlambda_core.storage import Files, prefetched
from polarlambda_core.threads import Pool, core_count
from polarlambda_worker.sources._source import Box
from polarlambda_worker.sources._zarr_metadata import DOCUMENTS, ZarrMetadata

_BYTES_UNDER_WAY = 32 << 20
# zarr fetches up to ten chunks of one call side by side.
_CHUNKS_IN_A_CALL = 8


class ZarrReader:
    def __init__(self, files: Files, folder: str, metadata: ZarrMetadata) -> None:
        self._place, self._chunks, self._threads = (
            files.place(folder),
            metadata.chunks,
            max(files.threads, core_count()),
        )
        store: Any = _Chunks(files, folder, metadata, self._threads * _CHUNKS_IN_A_CALL)
        try:
            self._array = zarr.open_array(store, mode="r", zarr_format=2 if metadata.version == 2 else 3)
        except Exception as error:
            raise InvalidInput(f"zarr cannot open {self._place}: {error!s:.200}") from None

    def read(self, box: Box, out: np.ndarray) -> None:
        """Fill `out`, a few whole chunks at a time, since zarr would hold many large ones at once."""
        chunk_bytes, steps = math.prod(self._chunks) * out.itemsize, list(self._chunks)
        count = room = max(1, min(_CHUNKS_IN_A_CALL, _BYTES_UNDER_WAY // 4 // chunk_bytes))
        for axis in reversed(range(len(box))):
            together = min(room, len(_cut(box[axis], steps[axis])))
            steps[axis], room = steps[axis] * together, room // together

        def read(piece: Box) -> None:
            within = tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(piece, box, strict=True))
            try:
                out[within] = self._array[piece]
            except Exception as error:
                if isinstance(error, PolarLambdaError | MemoryError) and not isinstance(error, Damaged):
                    raise
                ranges = [f"{span.start} to {span.stop - 1}" for span in piece]
                raise InvalidInput(
                    f"{self._place} has a damaged chunk in rows {ranges[0]}, columns {' by '.join(ranges[1:])} "
                    f"({error!s:.200}). Copy or save the array again."
                ) from None

        pieces = itertools.product(*map(_cut, box, steps))
        list(prefetched(read, pieces, min(self._threads, _BYTES_UNDER_WAY // (count * chunk_bytes))))


def _cut(span: slice, step: int) -> list[slice]:
    edges = [span.start, *range(span.start // step * step + step, span.stop, step), span.stop]
    return [slice(*pair) for pair in itertools.pairwise(edges)]


def _unsupported(*arguments: Any, **options: Any) -> Any:
    raise NotImplementedError("Chunks are only read, and each by its key.")


class _Chunks(Store):
    """The store that zarr reads from. It serves the metadata that were checked, not what the folder holds by now."""

    supports_writes = supports_deletes = supports_listing = supports_partial_writes = False
    set = delete = list = list_prefix = list_dir = exists = get_partial_values = set_partial_values = _unsupported

    def __init__(self, files: Files, folder: str, metadata: ZarrMetadata, threads: int) -> None:
        super().__init__(read_only=True)
        self._files, self._folder = files, folder
        # Not asyncio's own pool, which has only six threads on a worker with two cores.
        self._pool = Pool(threads, "polarlambda-zarr")
        weakref.finalize(self, self._pool.shutdown, wait=False)
        self._documents = dict.fromkeys([*DOCUMENTS.values(), ".zattrs"]) | {
            DOCUMENTS[metadata.version]: metadata.text.encode()
        }

    def __eq__(self, other: object) -> bool:
        return self is other

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        if key in self._documents:
            data: Any = self._documents[key]
        else:
            data = await asyncio.wrap_future(self._pool.submit(self._download, self._folder + key, _span(byte_range)))
        return None if data is None else prototype.buffer.from_bytes(data)

    def _download(self, key: str, span: slice) -> Any:
        try:
            data = self._files.get(key, span)
        except Missing:
            return None
        except Denied as error:
            advice = "Without s3:ListBucket, S3 refuses an absent chunk in this way too, so grant that as well."
            raise Denied(f"{str(error).rstrip('.')}. {advice}" if "s3:" in str(error) else str(error)) from None
        # zarr would take an empty answer for an absent chunk, and give the fill value.
        if not data or (span.stop is not None and len(data) != span.stop - span.start):
            raise Damaged(f"{self._files.place(key)} is cut short.")
        return data


def _span(request: Any) -> slice:
    if request is None:
        return slice(None)
    if isinstance(request, RangeByteRequest):
        return slice(request.start, request.end)
    return slice(request.offset if isinstance(request, OffsetByteRequest) else -request.suffix, None)
