"""The entry point: where matrices are stored and workers run."""

import os
from collections.abc import Callable
from typing import Any, Self

from numpy.typing import DTypeLike

from polarlambda.backends.local import LocalBackend
from polarlambda.codes import Code
from polarlambda.encoding import encode_matrix
from polarlambda.jobs import Progress, Session
from polarlambda.matrices._matrix import CodedMatrix
from polarlambda.planning import DEFAULT_ARCHITECTURE, DEFAULT_MEMORY_MB, Prices
from polarlambda_core import InvalidInput
from polarlambda_core.storage import naming
from polarlambda_core.stored import MANIFEST, StoredMatrix, home_of, withdraw


class Client:
    """Made by `Client.local` or `Client.aws`. Use it in a `with` block; threads may share one.

    Both take `timeout`, the default deadline of a job in seconds; `progress(stage, done, total)`, called with
    "upload" or "encode" and bytes or with "workers" and results; and the `prices` that reports use.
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
        delivery: str = "auto",
        timeout: float | None = None,
        progress: Progress | None = None,
        prices: Prices | None = None,
    ) -> Self:
        """Run on a deployed `stack`, or on a `bucket` and a `function`. `session` is a `boto3.Session`.

        With `delivery="reply"`, results come back in synchronous invocations; with "poll", through S3. "auto" replies
        where it can.
        """
        # Local users should not wait for boto3 to load.
        from polarlambda.backends.aws import AwsBackend

        return cls(Session(AwsBackend(stack, bucket, function, session, delivery), timeout, progress, prices))

    def encode(
        self,
        source: Any = None,
        *,
        code: Code | None = None,
        name: str | None = None,
        dtype: DTypeLike | None = None,
        array_or_path: Any = None,
    ) -> CodedMatrix:
        """Store a matrix: any array that can be sliced, a file, a pattern of .npy shards, Zarr, or an `s3://` URL.

        An unnamed one is deleted when the client closes. A named one stays, and replaces any of that name.
        `dtype` is the stored precision. `array_or_path` is another name for `source`.
        """
        if source is not None and array_or_path is not None:
            raise InvalidInput("Got both source and array_or_path, which are two names for the matrix. Give one.")
        matrix = array_or_path if source is None else source
        stored = encode_matrix(self._session, matrix, code, name, dtype)
        self._session.fleets.forget(stored.home)
        return CodedMatrix(self._session, stored)

    def open(self, name: str) -> CodedMatrix:
        self._session.require_open()
        stored = StoredMatrix.open(self._store, home_of(name), f"The matrix {name!r}")
        if stored is None:
            raise self._no_such(name)
        return CodedMatrix(self._session, stored)

    def names(self) -> list[str]:
        """The stored matrices, sorted."""
        self._session.require_open()
        folders = sorted(self._store.folders(naming.NAMED))
        return [name for name in folders if self._store.exists(f"{naming.NAMED}{name}/{MANIFEST}")]

    def delete(self, name: str) -> None:
        """Delete a named matrix without opening it, so that a damaged or half-made one can go too."""
        self._session.require_open()
        home = home_of(name)
        uploads = [folder for folder in self._store.folders(home) if naming.UNIQUE_ID.fullmatch(folder)]
        if not uploads and not self._store.exists(home + MANIFEST):
            raise self._no_such(name)
        self._session.fleets.forget(home)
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
