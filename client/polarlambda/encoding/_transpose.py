"""Finding a stored matrix's transpose, or making it."""

import math

from polarlambda.backends import WorkerProfile
from polarlambda.codes import codec_of
from polarlambda.encoding._building import Target, build
from polarlambda.encoding._executors import with_executor
from polarlambda.jobs import Session
from polarlambda.planning import Footprint, default_code, format_bytes
from polarlambda_core import InvalidInput, PolarLambdaError
from polarlambda_core.coding import MAX_WORKERS, Codec
from polarlambda_core.stored import COMBINATIONS, StoredMatrix, current_upload, rows_per_block

_NEGLIGIBLE_BYTES = 64 << 20
_MOST_PADDING = 0.05
_LARGEST_MEMORY_MB = 10_240
_LARGEST_OBJECT = 5 * 10**9


def stored_transpose(session: Session, stored: StoredMatrix) -> StoredMatrix:
    home = f"{stored.prefix}transposed/"
    if existing := StoredMatrix.open(stored.store, home, "The stored transpose"):
        return existing
    _require_current(stored)
    if stored.shape[0] == 0:
        raise InvalidInput(f"The matrix has the shape {stored.shape}, so its transpose would have no columns.")
    profile = session.prepare()
    _require_room(stored, profile.memory_mb)
    target = Target(home, None, stored.shape[::-1], stored.dtype, _code_for(stored, profile))
    try:
        size, what = stored.codec.n * stored.block_bytes, "The transpose is built"
        transposed = with_executor(session, None, what, size, size, lambda executor: build(executor, target, stored))
    except PolarLambdaError:
        # That would explain any other failure.
        session.require_open()
        _require_current(stored)
        raise
    try:
        _require_current(stored)
    except InvalidInput:
        transposed.delete()
        raise
    return transposed


def _footprint(stored: StoredMatrix) -> Footprint:
    """Return the footprint of the transpose times one vector, which is as long as one of its rows."""
    size = stored.dtype.itemsize
    return Footprint(stored.shape[::-1], stored.dtype, result_row_bytes=size, operand_bytes=stored.shape[0] * size)


def _require_room(stored: StoredMatrix, memory_mb: int) -> None:
    footprint, (rows, columns) = _footprint(stored), stored.shape
    summary_fits = rows * COMBINATIONS * (16 if stored.dtype.kind == "c" else 8) <= _LARGEST_OBJECT
    if summary_fits and footprint.fits(MAX_WORKERS, memory_mb):
        return
    needed_mb = math.ceil(footprint.needed_bytes(MAX_WORKERS) / 2**20)
    could_fit = summary_fits and footprint.fits(MAX_WORKERS, _LARGEST_MEMORY_MB)
    raise InvalidInput(
        f"The transpose of this {rows:,} × {columns:,} matrix cannot fit the workers. Each of its rows is "
        f"{format_bytes(rows * stored.dtype.itemsize)}, and so is an operand: a task needs {needed_mb:,} MB, but the "
        f"workers have {memory_mb:,} MB. To fit, {f'deploy with MemorySize={needed_mb}, or ' * could_fit}split the "
        "matrix into ranges of rows, encode each, and add up their transposes' products."
    )


def _code_for(stored: StoredMatrix, profile: WorkerProfile) -> Codec:
    """Choose the matrix's own code, unless it does not fit or pads too much. The user's may waste a little."""
    footprint, own, rows = _footprint(stored), stored.codec, stored.shape[1]

    def default(shape: tuple[int, int]) -> Codec:
        return codec_of(default_code(shape, stored.dtype, profile.memory_mb, profile.concurrency))

    def padding(code: Codec) -> float:
        return rows_per_block(rows, code.k) * code.k / rows - 1

    fits = footprint.fits(own.k, profile.memory_mb)
    if fits and padding(own) <= _MOST_PADDING:
        return own
    if fits and own.n * footprint.block_bytes(own.k) <= _NEGLIGIBLE_BYTES and repr(own) != repr(default(stored.shape)):
        return own
    code = default(stored.shape[::-1])
    if fits and (padding(code) >= padding(own) or not footprint.fits(code.k, profile.memory_mb)):
        return own
    footprint.require_fit(code.k, profile.memory_mb)
    return code


def _require_current(stored: StoredMatrix) -> None:
    if current_upload(stored.store, stored.home) != stored.manifest.upload:
        raise InvalidInput("This matrix has been deleted or replaced. Open it again.")
