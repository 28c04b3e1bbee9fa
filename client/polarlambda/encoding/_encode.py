"""`Client.encode`: the checks before any work, the choice of a code, and who runs the pass."""

import collections
import math
from typing import Any

import numpy as np

from polarlambda.codes import Code, codec_of
from polarlambda.encoding._building import Target, build
from polarlambda.encoding._executors import with_executor
from polarlambda.jobs import Session
from polarlambda.notices import warn
from polarlambda.planning import Footprint, default_code, format_bytes
from polarlambda.sources import InMemory, open_source
from polarlambda_core import InvalidInput
from polarlambda_core.storage import naming
from polarlambda_core.stored import StoredMatrix, home_of, readable_manifest, stored_dtype
from polarlambda_worker.encoding import checked_windows
from polarlambda_worker.sources import LocatedArray, Source

_QUICK_TO_READ = 1 << 23


def encode_matrix(session: Session, matrix: Any, code: Code | None, name: str | None, dtype: Any) -> StoredMatrix:
    """Store a matrix. Until its manifest is written, an earlier one of that name is untouched."""
    session.require_open()
    if not isinstance(code, Code | None):
        raise InvalidInput(f"code is {code!r}, but must be a code, such as PolarCode(n=64, k=56).")
    home = f"{session.scratch}{naming.unique_id()}/" if name is None else home_of(name)
    source, aws = open_source(matrix, session.backend.session), session.backend.session
    dtype, is_small = stored_dtype(source.dtype, dtype), math.prod(source.shape) <= _QUICK_TO_READ
    # Bad values are best found before any upload, but a large matrix is not read until it is known to fit.
    if is_small:
        _check_values(source, dtype)
    profile = session.prepare()
    code = code or default_code(source.shape, dtype, profile.memory_mb, profile.concurrency)
    footprint = Footprint(source.shape, dtype)
    footprint.require_fit(code.k, profile.memory_mb)
    if aws and not is_small:
        _check_values(source, dtype)
    session.warn_of_quota(code.n)
    stored_bytes = code.n * footprint.block_bytes(code.k)
    if source.array.is_sparse:
        warn(
            f"The matrix is sparse, but coded blocks are dense: {code.n} blocks of "
            f"{format_bytes(stored_bytes / code.n)}, {format_bytes(stored_bytes)} in all."
        )
    if name and (existing := readable_manifest(session.backend.store, home)) and _differ_in_case(existing.name, name):
        raise InvalidInput(f"This file system cannot tell {name!r} from the stored {existing.name!r}. Rename one.")
    source_bytes = math.prod(source.shape) * source.dtype.itemsize
    region = source.array.location.region if isinstance(source.array, LocatedArray) else None
    if aws and region not in (None, aws.region_name):
        warn(
            f"{source.array.place} is in {region}, but the stack is in {aws.region_name}. AWS bills for the transfer "
            f"between Regions, here of about {format_bytes(source_bytes)}. To avoid it, deploy the stack in {region}."
        )
    target = Target(home, name, source.shape, dtype, codec_of(code))
    what = f"{source.array.place} is encoded"
    return with_executor(session, source, what, source_bytes, stored_bytes, lambda each: build(each, target, source))


def _check_values(source: Source, dtype: np.dtype) -> None:
    """Read a matrix that is in memory once more, only to refuse a bad value early."""
    if isinstance(source.array, InMemory):
        (rows, columns), step = source.shape, max(1, (1 << 20) // source.shape[1])
        for top in range(0, rows, step):
            values = source.read(slice(top, min(top + step, rows)), slice(0, columns))
            collections.deque(checked_windows(values, dtype, (top, 0)), maxlen=0)


def _differ_in_case(stored: object, name: str) -> bool:
    return isinstance(stored, str) and stored != name and stored.lower() == name.lower()
