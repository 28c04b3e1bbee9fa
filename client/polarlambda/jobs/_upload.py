"""Encoding a matrix into the store, one stripe at a time, while the previous stripe uploads."""

import math
import zlib
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from polarlambda.backends._base import Upload
from polarlambda.codes._base import Code
from polarlambda.jobs._draft import Draft
from polarlambda.jobs._manifest import (
    CODE_KINDS,
    Manifest,
    array_name,
    block_name,
    plain_name,
    rows_per_block,
)
from polarlambda.jobs._session import Session
from polarlambda.jobs._source import Source, stripes
from polarlambda.jobs._stored import CODE_ARRAYS, StoredMatrix
from polarlambda.jobs._summary import Summary
from polarlambda.jobs._transpose import survives_coding
from polarlambda_worker._wire import npy_header, pack_array, raw_bytes

STRIPE_BYTES = 64 << 20


def store_matrix(
    session: Session, source: Source, summarized: tuple[Summary, float], code: Code, home: str, name: str | None
) -> StoredMatrix:
    """Make `source` the matrix at `home`. Until its manifest is written, an earlier one there is untouched."""
    summary, column_loss = summarized
    plain = code._reliable.tolist() if survives_coding(code, source.dtype, column_loss) else list(range(code.k))
    arrays = vars(summary) | {CODE_ARRAYS + label: array for label, array in code._spelled_out().items()}
    packed = {label: pack_array(array) for label, array in arrays.items()}
    names = [*map(block_name, range(code.n)), *map(plain_name, plain)]
    block_shape = (rows_per_block(source.shape[0], code.k), source.shape[1])
    with Draft(session, home) as draft:
        writers = [_BlockWriter(draft, each, block_shape, source.dtype) for each in names]
        _write_blocks(session, draft.pool, writers, source, summary, code, plain)
        list(draft.pool.map(lambda label: draft.put(array_name(label), packed[label]), packed))
        plain_crc32 = {block: writer.crc32 for block, writer in zip(plain, writers[code.n :], strict=True)}
        manifest = Manifest(
            name=name,
            upload=draft.id,
            rows=source.shape[0],
            columns=source.shape[1],
            dtype=source.dtype.name,
            code=next(kind for kind, code_class in CODE_KINDS.items() if isinstance(code, code_class)),
            n=code.n,
            k=code.k,
            blocks=[writer.crc32 for writer in writers[: code.n]],
            plain=[plain_crc32.get(block) for block in range(code.k)],
            arrays={label: zlib.crc32(data) for label, data in packed.items()},
        )
        draft.publish(manifest)
    return StoredMatrix(session.backend.store, home, manifest, code, summary)


class _BlockWriter:
    def __init__(self, draft: Draft, name: str, shape: tuple[int, int], dtype: np.dtype) -> None:
        self._draft, self._name = draft, name
        self._header = npy_header(shape, dtype)
        self._upload: Upload | None = None
        self.remaining = math.prod(shape) * dtype.itemsize
        self.crc32 = zlib.crc32(self._header)

    def write(self, piece: np.ndarray) -> int:
        data = raw_bytes(piece)
        self.crc32 = zlib.crc32(data, self.crc32)
        self.remaining -= len(data)
        if self._upload is None and self.remaining == 0 and len(data) < STRIPE_BYTES // 8:
            self._draft.put(self._name, self._header + data)
            return len(data)
        if self._upload is None:
            self._upload = self._draft.start_upload(self._name)
            self._upload.append(self._header)
        self._upload.append(data)
        if self.remaining == 0:
            self._upload.finish()
        return len(data)


def _write_blocks(
    session: Session,
    pool: ThreadPoolExecutor,
    writers: list[_BlockWriter],
    source: Source,
    summary: Summary,
    code: Code,
    plain: list[int],
) -> None:
    height, total, done = rows_per_block(source.shape[0], code.k), sum(writer.remaining for writer in writers), 0

    def wait_for(writes: list[Future[int]]) -> None:
        nonlocal done
        for write in writes:
            done += write.result()
            session.show_progress("upload", done, total)

    session.show_progress("upload", 0, total)
    under_way: list[Future[int]] = []
    for rows, columns in stripes((height, source.shape[1]), STRIPE_BYTES // (len(writers) * source.dtype.itemsize)):
        session.require_open()
        data = np.zeros((code.k, rows.stop - rows.start, columns.stop - columns.start), source.dtype)
        for block, piece in enumerate(data):
            window = source.window(slice(block * height + rows.start, block * height + rows.stop), columns)
            piece[: len(window)] = window
        as_they_came = data[plain]
        for block, piece in enumerate(data):
            summary.scaled(piece, block * height + rows.start, out=piece)
        pieces = [*code.encode(data), *as_they_came]
        wait_for(under_way)
        under_way = [pool.submit(writer.write, piece) for writer, piece in zip(writers, pieces, strict=True)]
    wait_for(under_way)
