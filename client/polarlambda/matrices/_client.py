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
    """Stores matrices and runs jobs, on this machine or on a stack.

    Make one with `Client.local` or `Client.aws`, and use it in a `with` block. Threads may share one, but processes
    may not. Both constructors take these options.

    Parameters
    ----------
    timeout : float, optional
        The deadline of each job in seconds, and for how long a pass may make no progress. By default 900, or three
        times the workers' timeout if that is more.
    progress : callable, optional
        Called as `progress(stage, done, total)`. The stages "upload", "encode" and "read" count bytes, "workers" and
        "warm" count blocks, and "svd" counts singular values.
    prices : Prices, optional
        What reports use to work out dollars.

    Examples
    --------
    >>> with pl.Client.local() as client:
    ...     client.encode([[1, 2], [3, 4]]) @ [1, 1]
    array([3., 7.])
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
        """Make a client whose workers are threads of this process, and whose store is a folder.

        Blocks are sized as for a stack with the default parameters.

        Parameters
        ----------
        root : path, optional
            The folder. By default $POLARLAMBDA_ROOT, or else ~/.polarlambda.
        delay : callable, optional
            Simulates stragglers: `delay(worker, attempt)` gives a task's extra seconds, or inf to lose it. For a warm
            matrix, `worker` is the number of the task.
        timeout, progress, prices
            See `Client`.

        Examples
        --------
        >>> with pl.Client.local(delay=lambda worker, attempt: np.inf if worker == 0 else 0) as lossy:
        ...     lossy.encode(np.eye(3), code=pl.PolarCode(4, 3)) @ [1, 2, 3]
        array([1., 2., 3.])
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
        """Make a client whose workers run on AWS Lambda, and whose store is in S3.

        Parameters
        ----------
        stack : str, optional
            The name of a deployed stack.
        bucket, function : str, optional
            Instead of `stack`, its outputs `BucketName` and `FunctionName`.
        session : boto3.Session, optional
            The credentials and Region. By default boto3 finds them.
        delivery : {"auto", "reply", "poll"}
            Results come back in the replies of synchronous invocations, or through S3 by polling. "auto" uses replies
            where it can.
        timeout, progress, prices
            See `Client`.

        Examples
        --------
        >>> def multiply(x):
        ...     with pl.Client.aws(stack="polarlambda") as client:
        ...         return client.encode("s3://my-data/A.npy") @ x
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
        shape: tuple[int, int] | None = None,
        row_axes: int | None = None,
        fill: float | None = None,
        unpack: bool | None = None,
        array_or_path: Any = None,
    ) -> CodedMatrix:
        """Encode a matrix and store its coded blocks.

        On a stack, the workers do this for a source in S3 and for a function, so the matrix never passes through this
        machine. Any other source is read in slices and uploaded. After an error there is no new matrix, and an earlier
        one of that name is whole.

        Parameters
        ----------
        source : array, path or function
            Of shape (m, n). An array of NumPy, SciPy, pandas, h5py, netCDF, xarray, Dask, Zarr or the like; a file; a
            pattern of .npy shards; a Zarr folder; an `s3://` URL of a .npy file, a pattern or a Zarr array; or a call
            of a function under `@ops.entries`.
        code : Code, optional
            By default a `PolarCode` with one spare block for seven, and blocks that suit the workers and the quota.
        name : str, optional
            A named matrix stays, and replaces any of that name. An unnamed one is deleted when the client closes.
        dtype : {"float32", "float64", "complex64", "complex128"}, optional
            The stored precision. By default it is the source's: float16 becomes float32, and integers float64. A
            complex matrix stays complex.
        shape : (int, int), optional
            The shape of a matrix that a function computes. No other source takes one.
        row_axes : int, optional
            For an array of more than two axes: so many leading axes make the rows, and the others the columns, in C
            order. A field of shape (time, y, x) with `row_axes=1` has one row for each time.
        fill : float, optional
            The number that stands for NaN, masked and missing values. By default they are refused.
        unpack : bool, optional
            True applies the CF attributes `scale_factor`, `add_offset`, `_FillValue` and `missing_value` as xarray
            does. False ignores them. None ignores them and warns. What xarray or netCDF has already unpacked is not
            unpacked again.
        array_or_path
            Another name for `source`.

        Returns
        -------
        CodedMatrix

        Examples
        --------
        >>> field = np.array([[[1, np.nan], [2, 3]], [[4, np.nan], [5, 6]]])
        >>> A = client.encode(field, row_axes=1, fill=0)
        >>> A.shape, A @ np.ones(4)
        ((2, 4), array([ 6., 15.]))
        """
        if source is not None and array_or_path is not None:
            raise InvalidInput("Got both source and array_or_path, which are two names for the matrix. Give one.")
        matrix = array_or_path if source is None else source
        stored = encode_matrix(
            self._session, matrix, code, name, dtype, shape=shape, row_axes=row_axes, fill=fill, unpack=unpack
        )
        self._session.fleets.forget(stored.home)
        return CodedMatrix(self._session, stored)

    def open(self, name: str) -> CodedMatrix:
        """Open the matrix that was stored under this name, by any client of the same store.

        Examples
        --------
        >>> _ = client.encode(np.eye(2), name="identity")
        >>> client.open("identity").shape, client.names()
        ((2, 2), ['identity'])
        >>> client.delete("identity")
        """
        self._session.require_open()
        stored = StoredMatrix.open(self._store, home_of(name), f"The matrix {name!r}")
        if stored is None:
            raise self._no_such(name)
        return CodedMatrix(self._session, stored)

    def names(self) -> list[str]:
        """Return the names of the stored matrices, sorted."""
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
