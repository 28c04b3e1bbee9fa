"""Finding a stored matrix's transpose, or making it."""

import math

from polarlambda.backends import WorkerProfile
from polarlambda.codes import codec_of
from polarlambda.encoding._building import Target, build
from polarlambda.encoding._executors import with_executor
from polarlambda.encoding._original import explained_by_removal, require_current
from polarlambda.jobs import Session
from polarlambda.planning import LARGEST_MEMORY_MB, Footprint, default_code, format_bytes
from polarlambda_core import InvalidInput
from polarlambda_core.coding import MAX_WORKERS, Codec
from polarlambda_core.protocol import PANELS_PROTOCOL
from polarlambda_core.stored import StoredMatrix, rows_per_block

_NEGLIGIBLE_BYTES = 64 << 20
_MOST_PADDING = 0.05


def stored_transpose(session: Session, stored: StoredMatrix) -> StoredMatrix:
    home = f"{stored.prefix}transposed/"
    if existing := StoredMatrix.open(stored.store, home, "The stored transpose"):
        return existing
    require_current(stored)
    if stored.shape[0] == 0:
        raise InvalidInput(f"The matrix has the shape {stored.shape}, so its transpose would have no columns.")
    profile = session.prepare()
    _require_room(stored, profile)
    target = Target(home, None, stored.shape[::-1], stored.dtype, _code_for(stored, profile))
    with explained_by_removal(session, stored):
        size, what = stored.codec.n * stored.block_bytes, "The transpose is built"
        transposed = with_executor(session, None, what, size, size, lambda executor: build(executor, target, stored))
    try:
        require_current(stored)
    except InvalidInput:
        transposed.delete()
        raise
    return transposed


def _footprint(stored: StoredMatrix, profile: WorkerProfile) -> Footprint:
    """Return the footprint of the transpose times one vector, which is as long as one of its rows."""
    size = stored.dtype.itemsize
    footprint = Footprint(stored.shape[::-1], stored.dtype, result_row_bytes=size, operand_bytes=stored.shape[0] * size)
    return footprint.finest_split() if profile.protocol >= PANELS_PROTOCOL else footprint


def _require_room(stored: StoredMatrix, profile: WorkerProfile) -> None:
    footprint, (rows, columns), memory_mb = _footprint(stored, profile), stored.shape, profile.memory_mb
    if footprint.fits(MAX_WORKERS, memory_mb):
        return
    needed_mb = math.ceil(footprint.needed_bytes(MAX_WORKERS) / 2**20)
    could_fit = footprint.fits(MAX_WORKERS, LARGEST_MEMORY_MB)
    raise InvalidInput(
        f"The transpose of this {rows:,} × {columns:,} matrix cannot fit the workers. Each of its rows is "
        f"{format_bytes(rows * stored.dtype.itemsize)}, and so is an operand: a task needs {needed_mb:,} MB, but the "
        f"workers have {memory_mb:,} MB. To fit, {f'deploy with MemorySize={needed_mb}, or ' * could_fit}split the "
        "matrix into ranges of rows, encode each, and add up their transposes' products."
    )


def _code_for(stored: StoredMatrix, profile: WorkerProfile) -> Codec:
    """Choose the transpose's code: the original's, unless it does not fit or pads too much."""
    footprint, own, rows = _footprint(stored, profile), stored.codec, stored.shape[1]

    def default(shape: tuple[int, int]) -> Codec:
        return codec_of(default_code(shape, stored.dtype, profile.memory_mb, profile.concurrency))

    def padding(code: Codec) -> float:
        return rows_per_block(rows, code.k) * code.k / rows - 1

    fits = footprint.fits(own.k, profile.memory_mb)
    if fits and padding(own) <= _MOST_PADDING:
        return own
    # A code that the user chose is kept despite its padding, if the blocks are small.
    if fits and own.n * footprint.block_bytes(own.k) <= _NEGLIGIBLE_BYTES and repr(own) != repr(default(stored.shape)):
        return own
    code = default(stored.shape[::-1])
    if fits and (padding(code) >= padding(own) or not footprint.fits(code.k, profile.memory_mb)):
        return own
    footprint.require_fit(code.k, profile.memory_mb)
    return code
