"""`Client.encode`: the checks before any work, the choice of a code, and who runs the pass."""

import collections
import contextlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from polarlambda.codes import Code, codec_of
from polarlambda.encoding._building import Target, build
from polarlambda.encoding._executors import with_executor
from polarlambda.encoding._pass import Executor
from polarlambda.encoding._staging import StagedUpload
from polarlambda.jobs import Session
from polarlambda.notices import warn
from polarlambda.planning import Footprint, default_code, format_bytes
from polarlambda.sources import InMemory, open_source
from polarlambda_core import InvalidInput
from polarlambda_core.protocol import PANELS_PROTOCOL
from polarlambda_core.storage import naming
from polarlambda_core.stored import StoredMatrix, array_name, home_of, readable_manifest, stored_dtype
from polarlambda_worker.encoding import checked_windows
from polarlambda_worker.sources import ComputedArray, LocatedArray, Source

_QUICK_TO_READ = 1 << 23


def encode_matrix(
    session: Session, matrix: Any, code: Code | None, name: str | None, dtype: Any, **how_to_read: Any
) -> StoredMatrix:
    """Encode and store a matrix. Until its manifest is written, an earlier one of that name is untouched."""
    session.require_open()
    if not isinstance(code, Code | None):
        raise InvalidInput(f"code is {code!r}, but must be a code, such as PolarCode(n=64, k=56).")
    home = f"{session.scratch}{naming.unique_id()}/" if name is None else home_of(name)
    source = open_source(matrix, session.backend.aws_session, **how_to_read)
    array, values = source.array, math.prod(source.shape)
    # Bad values are best found before any upload, but a large matrix is not read until it is known to fit.
    checked_dtype = stored_dtype(source.dtype, dtype)
    if values <= _QUICK_TO_READ:
        _check_values(source, checked_dtype)
    session.prepare()
    if name and (existing := readable_manifest(session.backend.store, home)) and _differ_in_case(existing.name, name):
        raise InvalidInput(f"This file system cannot tell {name!r} from the stored {existing.name!r}. Rename one.")

    def choose_target() -> Target:
        stored_as = stored_dtype(source.dtype, dtype)
        return Target(home, name, source.shape, stored_as, codec_of(_fitting_code(session, source, stored_as, code)))

    def compute(executor: Executor) -> StoredMatrix:
        # A function's dtype is known only once the executor's preflight has called it.
        assert isinstance(array, ComputedArray)
        array.use_trial(executor.preflight, shrink=1)
        return build(executor, choose_target(), source)

    what, size = f"{array.place} is encoded", values * array.dtype.itemsize
    if isinstance(array, ComputedArray):
        session.backend.require_entries(array.entries)
        with _parameters_in_store(session, array):
            return with_executor(session, source, what, 0, size, compute)
    target = choose_target()
    if session.backend.aws_session and values > _QUICK_TO_READ:
        _check_values(source, target.dtype)
    _warn_of_region(session, source, size)
    upload = values * target.dtype.itemsize * target.code.n // target.code.k
    return with_executor(session, source, what, size, upload, lambda executor: build(executor, target, source))


def _fitting_code(session: Session, source: Source, dtype: np.dtype, code: Code | None) -> Code:
    """Return the user's code or the default, once it is known that its blocks fit the workers."""
    profile, footprint = session.prepare(), Footprint(source.shape, dtype)
    code = code or default_code(source.shape, dtype, profile.memory_mb, profile.concurrency)
    (footprint.finest_split() if profile.protocol >= PANELS_PROTOCOL else footprint).require_fit(
        code.k, profile.memory_mb
    )
    session.warn_of_quota(code.n)
    if source.array.is_sparse:
        block = footprint.block_bytes(code.k)
        warn(
            f"The matrix is sparse, but coded blocks are dense: {code.n} blocks of {format_bytes(block)}, "
            f"{format_bytes(code.n * block)} in all."
        )
    return code


def _warn_of_region(session: Session, source: Source, size: int) -> None:
    aws, region = (
        session.backend.aws_session,
        source.array.location.region if isinstance(source.array, LocatedArray) else None,
    )
    if aws and region not in (None, aws.region_name):
        warn(
            f"{source.array.place} is in {region}, but the stack is in {aws.region_name}. AWS bills for the transfer "
            f"between Regions, here of about {format_bytes(size)}. To avoid it, deploy the stack in {region}."
        )


@contextlib.contextmanager
def _parameters_in_store(session: Session, array: ComputedArray) -> Iterator[None]:
    """Upload a function's arrays once for all steps, if they are to run on a stack."""
    if session.backend.aws_session is None:
        yield
        return
    with StagedUpload(session, None, session.backend.store) as staged:
        parameters = array.entries.parameters
        arrays = {name: each for name, each in parameters.items() if isinstance(each, np.ndarray)}
        checksums = staged.put_arrays(arrays, "parameter-")
        stored = {
            name: {"key": staged.prefix + array_name(f"parameter-{name}"), "crc32": crc32}
            for name, crc32 in checksums.items()
        }
        array.sent_parameters = parameters | stored
        yield


def _check_values(source: Source, dtype: np.dtype) -> None:
    """Read a matrix that is in memory once more, only to refuse a bad value early."""
    if isinstance(source.array, InMemory):
        (rows, columns), step = source.shape, max(1, (1 << 20) // source.shape[1])
        for top in range(0, rows, step):
            values = source.read(slice(top, min(top + step, rows)), slice(0, columns))
            collections.deque(checked_windows(values, dtype, (top, 0)), maxlen=0)


def _differ_in_case(stored: object, name: str) -> bool:
    return isinstance(stored, str) and stored != name and stored.lower() == name.lower()
