"""The entry point: where matrices are stored and workers run."""

import math
import os
from collections.abc import Callable
from typing import Any, Self

from polarlambda._errors import InvalidInput
from polarlambda._warnings import warn
from polarlambda.analysis._cost import DEFAULT_ARCHITECTURE, DEFAULT_MEMORY_MB, Prices
from polarlambda.backends._local import LocalBackend
from polarlambda.codes._base import Code
from polarlambda.jobs._manifest import MANIFEST, home_of
from polarlambda.jobs._matrix import CodedMatrix
from polarlambda.jobs._session import Progress, Session
from polarlambda.jobs._sizing import Footprint, default_code, format_bytes
from polarlambda.jobs._source import Source
from polarlambda.jobs._stored import StoredMatrix, readable_manifest, withdraw
from polarlambda.jobs._summary import summarize
from polarlambda.jobs._upload import store_matrix
from polarlambda_worker import _keys

_QUICK_TO_READ = 1 << 23


class Client:
    """Made by `Client.local` or `Client.aws`. Use it in a `with` block; threads may share one.

    Both take `timeout`, the default deadline of a job in seconds; `progress(stage, done, total)`, called with
    "upload" and bytes or with "workers" and results; and the `prices` that reports use.
    """

    def __init__(self, session: Session) -> None:
        self._session, self._store = session, session.backend.store

    @classmethod
    def local(
        cls,
        root: str | os.PathLike[str] | None = None,
        *,
        delay: Callable[[int, int], float] | None = None,
        timeout: float | None = None,
        progress: Progress | None = None,
        prices: Prices | None = None,
    ) -> Self:
        """Run on this machine, and store in `root`: by default $POLARLAMBDA_ROOT, or else ~/.polarlambda.

        `delay(worker, attempt)` gives a task's extra seconds, or inf to lose it.
        """
        backend = LocalBackend(root, delay, memory_mb=DEFAULT_MEMORY_MB, architecture=DEFAULT_ARCHITECTURE)
        return cls(Session(backend, timeout, progress, prices))

    @classmethod
    def aws(
        cls,
        stack: str | None = None,
        *,
        bucket: str | None = None,
        function: str | None = None,
        session: Any = None,
        timeout: float | None = None,
        progress: Progress | None = None,
        prices: Prices | None = None,
    ) -> Self:
        """Run on a deployed `stack`, or on a `bucket` and a `function`. `session` is a `boto3.Session`."""
        # Local users should not wait for boto3 to load.
        from polarlambda.backends._aws import AwsBackend

        return cls(Session(AwsBackend(stack, bucket, function, session), timeout, progress, prices))

    def encode(self, array_or_path: Any, *, code: Code | None = None, name: str | None = None) -> CodedMatrix:
        """Store a matrix: an array, a memory map, a sparse matrix, or a file's path.

        An unnamed one is deleted when the client closes. A named one stays, and replaces any of that name.
        """
        session = self._session
        session.require_open()
        if not isinstance(code, Code | None):
            raise InvalidInput(f"code is {code!r}, but must be a code, such as PolarCode(n=64, k=56).")
        home = f"{session.scratch}{_keys.unique_id()}/" if name is None else home_of(name)
        source = Source(array_or_path)
        # Bad values are best found before any request, but a large matrix is not read until it is known to fit.
        summarized = summarize(source) if math.prod(source.shape) <= _QUICK_TO_READ else None
        memory_mb = session.prepare().memory_mb
        code = code or default_code(source.shape, source.dtype, memory_mb)
        footprint = Footprint(source.shape, source.dtype)
        footprint.require_fit(code.k, memory_mb)
        session.warn_of_quota(code.n)
        if source.is_sparse:
            block = footprint.block_bytes(code.k)
            warn(
                f"The matrix is sparse, but coded blocks are dense: {code.n} blocks of {format_bytes(block)}, "
                f"{format_bytes(code.n * block)} in all."
            )
        if name and (existing := readable_manifest(self._store, home)) and _differ_in_case(existing.name, name):
            raise InvalidInput(f"This file system cannot tell {name!r} from the stored {existing.name!r}. Rename one.")
        return CodedMatrix(session, store_matrix(session, source, summarized or summarize(source), code, home, name))

    def open(self, name: str) -> CodedMatrix:
        self._session.require_open()
        stored = StoredMatrix.open(self._store, home_of(name), f"The matrix {name!r}")
        if stored is None:
            raise self._no_such(name)
        return CodedMatrix(self._session, stored)

    def names(self) -> list[str]:
        """The stored matrices, sorted."""
        self._session.require_open()
        folders = sorted(self._store.folders(_keys.NAMED))
        return [name for name in folders if self._store.exists(f"{_keys.NAMED}{name}/{MANIFEST}")]

    def delete(self, name: str) -> None:
        """Delete a named matrix without opening it, so that a damaged or half-made one can go too."""
        self._session.require_open()
        home = home_of(name)
        uploads = [folder for folder in self._store.folders(home) if _keys.UNIQUE_ID.fullmatch(folder)]
        if not uploads and not self._store.exists(home + MANIFEST):
            raise self._no_such(name)
        self._store.remove(home + MANIFEST)
        for upload in uploads:
            self._store.remove_prefix(f"{home}{upload}/")
        # One of them may have been published meanwhile.
        withdraw(self._store, home, uploads)

    def close(self) -> None:
        """Cancel running jobs, and delete all that this client stored except named matrices."""
        self._session.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _no_such(self, name: str) -> InvalidInput:
        names = self.names()
        known = f"Stored are: {', '.join(names[:20])}{', …' * (len(names) > 20)}." if names else "None is stored here."
        return InvalidInput(f"There is no matrix named {name!r}. {known} Store one with encode(matrix, name=...).")


def _differ_in_case(stored: object, name: str) -> bool:
    return isinstance(stored, str) and stored != name and stored.lower() == name.lower()
