"""Defines the user's handle on a stored matrix."""

import sys
import threading
from dataclasses import replace
from functools import cached_property
from typing import Any, Self, overload

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from polarlambda.codes import Code, code_of, codec_of
from polarlambda.encoding import EncodingReport, diagonal, encoding_of, stored_transpose, weighted_norms
from polarlambda.jobs import Job, Session, submit_columns, submit_job, warm, warm_beside
from polarlambda.linalg import checked_axis, checked_weights, select, truncated_svd
from polarlambda.matrices._pandas import as_seen_by
from polarlambda.notices import warn
from polarlambda.reports import Report
from polarlambda_core import InvalidInput
from polarlambda_core.arrays import as_array, as_exact_floats
from polarlambda_core.operations import MatMul, Operation, computation_of
from polarlambda_core.stored import StoredMatrix


class CodedMatrix(LinearOperator):
    """A stored matrix whose products run on the workers. `Client.encode` and `Client.open` make one.

    It is a SciPy `LinearOperator`, so SciPy's solvers and PyLops take it as it is, and `A.H`, `A.T @ A` and `2 * A`
    are lazy operators. `A @ x` is one job, for `x` of shape (columns,) or (columns, m). `y @ A` is one job on `A.T`.
    Threads may share a matrix, and processes share one by its name.

    Examples
    --------
    >>> A = client.encode([[1, 2], [3, 4], [5, 6]])
    >>> (A @ [1, 1]).round(9)
    array([ 3.,  7., 11.])
    >>> ([1, 1, 1] @ A).round(9)
    array([ 9., 12.])
    """

    def __init__(self, session: Session, stored: StoredMatrix, original: "CodedMatrix | None" = None) -> None:
        self._code = code_of(stored.codec)
        self._session, self._original = session, original
        origin = None if original is None else original._stored
        self._stored: StoredMatrix = replace(stored, codec=codec_of(self._code), origin=origin)
        super().__init__(stored.dtype, stored.shape)
        self._transposed: CodedMatrix | None = None
        self._warming: Report | None = None
        self._lock = threading.Lock()
        self._is_deleted = self._has_warned_of_precision = False

    # Not plain properties, because SciPy assigns to these two.
    @cached_property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return self._stored.shape

    @cached_property
    def dtype(self) -> np.dtype:
        """The type it is stored in. Answers have its precision, whatever the operand's."""
        return self._stored.dtype

    @property
    def code(self) -> Code:
        """The code that its blocks are stored in."""
        return self._code

    @property
    def name(self) -> str | None:
        """The name that `Client.open` takes, or None for a matrix that is deleted when its client closes."""
        return self._stored.manifest.name

    @property
    def stored_bytes(self) -> int:
        """The size of its coded blocks, without those of its transpose."""
        plain = sum(crc32 is not None for crc32 in self._stored.manifest.plain)
        return (self.code.n + plain) * self._stored.block_bytes

    @property
    def encoding(self) -> EncodingReport | None:
        """What encoding it took and cost. None for a matrix that was opened."""
        return encoding_of(self._stored)

    @property
    def T(self) -> "CodedMatrix":
        """The transpose. The first use encodes it, and it is then stored and deleted with this matrix."""
        self._require_alive()
        if self._original is not None:
            return self._original
        with self._lock:
            if self._transposed is None or self._transposed._is_deleted:
                self._transposed = CodedMatrix(self._session, stored_transpose(self._session, self._stored), self)
                self._transposed._warm_beside()
            return self._transposed

    @property
    def warming(self) -> Report | None:
        """The report of the latest `warm()`, with its time and fee. None if it has not loaded anything."""
        return self._warming

    def warm(self, workers: int | None = None) -> Self:
        """Load the coded blocks into the workers' memory, so that later jobs need not read them from storage.

        `A.T` is warm when `A` is. Only the speed of a job depends on this, never its answer.

        Parameters
        ----------
        workers : int, optional
            How many workers share the blocks. By default the client chooses, from their memory.

        Returns
        -------
        CodedMatrix
            This matrix.

        Examples
        --------
        >>> client.encode(np.eye(8)).warm().warming.outcome
        'done'
        """
        self._require_alive()
        self._warming = warm(self._session, self._stored, workers)
        with self._lock:
            if self._transposed is not None and not self._transposed._is_deleted:
                self._transposed._warm_beside()
        return self

    def _warm_beside(self) -> None:
        self._warming = warm_beside(self._session, self._stored) or self._warming

    def submit(self, op: Operation, *, timeout: float | None = None, verify: bool = True) -> Job:
        """Start a job that applies an operation to every row.

        Parameters
        ----------
        op : ops.Operation
            Such as `ops.MatMul(B)`, `ops.FFT()`, or `f(**parameters)` for a function under `@ops.linear`.
        timeout : float, optional
            Seconds after which the job ends with `JobTimeout`. The default is the client's.
        verify : bool
            Whether to check the answer from end to end.

        Returns
        -------
        Job
            A future whose result has one entry along its first axis for each row.

        Examples
        --------
        >>> client.encode(np.ones((6, 4))).submit(pl.ops.FFT()).result().shape
        (6, 4)
        """
        self._require_alive()
        if not isinstance(op, Operation):
            raise InvalidInput(
                f"op is {op!r:.80}, but must be an operation, such as ops.MatMul(B), ops.FFT(), or f(**parameters) "
                "for a function under @ops.linear."
            )
        return submit_job(self._session, self._stored, computation_of(op), timeout=timeout, verify=verify)

    @overload
    def __matmul__(self, operand: ArrayLike) -> np.ndarray: ...
    @overload
    def __matmul__(self, operand: LinearOperator) -> LinearOperator: ...
    def __matmul__(self, operand: Any) -> Any:
        """Multiply by a vector or a matrix in one job. With another operator, return their lazy product."""
        if hasattr(operand, "matvec") and hasattr(operand, "shape"):
            return self._after(aslinearoperator(operand))
        return _result_of(self.submit(MatMul(as_array(operand, "The operand"))))

    def __rmatmul__(self, operand: ArrayLike) -> np.ndarray:
        array = as_array(operand, "The operand")
        if array.ndim not in (1, 2) or array.shape[-1] != self.shape[0]:
            raise InvalidInput(
                f"The operand has the shape {array.shape} and the matrix {self.shape}. To multiply from the left, "
                f"it must be a vector or matrix whose last axis has length {self.shape[0]}."
            )
        # Checked here, so that bad values are refused by their own position, and before any upload.
        as_exact_floats(array, "The operand")
        return (self.T @ array.T).T

    def __getitem__(self, key: Any) -> Any:
        """Fetch rows or columns as a NumPy array, in one job.

        `A[:, columns]` is a job on `A`, and `A[rows]` one on `A.T`, whose first use encodes it. `A[rows, columns]`
        fetches whole rows or whole columns, whichever is less. Entries are decoded as a product's are: each is
        within 1e-9 of its row's norm in the first form and of its column's in the second, or 1e-4 in single precision.

        Parameters
        ----------
        key : int, slice, list of int, boolean mask, or a pair of those
            By NumPy's rules. A bad one raises `InvalidInput`, which is then also an `IndexError`.

        Examples
        --------
        >>> A = client.encode([[1, 2], [3, 4], [5, 6]])
        >>> A[-1].round(9)
        array([5., 6.])
        >>> A[:, [True, False]].shape
        (3, 1)
        """
        self._require_alive()

        def fetch(axis: int, indices: np.ndarray) -> np.ndarray:
            columns = _result_of(submit_columns(self._session, (self if axis else self.T)._stored, indices))
            return columns if axis else columns.T

        return select(self.shape, self.dtype, key, fetch)

    # Python would otherwise iterate through __getitem__, with a job for each row.
    __iter__ = None

    def svd(
        self, k: int, *, center: bool = False, tol: float = 1e-6, seed: int = 0
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Find the largest singular values and their vectors, by a block Krylov method.

        Each job multiplies `A` or `A.T` by b = k + max(10, k // 2) columns, and 5 to 13 jobs are usual. The client
        keeps one basis of at most max(500, 6 b) vectors on the short side, and about five arrays of b vectors on the
        long side. For 46,715 × 6,349,676 and k = 10, that is 0.2 GB and 5 GB. `progress` gets the stage "svd".

        Parameters
        ----------
        k : int
            How many, from 1 to `min(shape)`.
        center : bool
            Whether to take off each column's mean, as for principal components. No second matrix is stored.
        tol : float
            The relative error of `s`, as estimated from the residuals. The vectors are good to about its square root,
            where their value stands apart. There is a warning if rounding, or a limit of 201 jobs, keeps `s` from
            it. Values that are zero within the rounding of the largest, as beyond the rank, count as found.
        seed : int
            Of the random start.

        Returns
        -------
        U : ndarray of shape (rows, k)
        s : ndarray of shape (k,)
            Largest first.
        Vt : ndarray of shape (k, columns)
            The largest entry of each row is real and positive, which makes the signs repeatable.

        Examples
        --------
        >>> U, s, Vt = client.encode(np.diag([3.0, -5.0, 1.0])).svd(2)
        >>> s.round(9), U.shape, Vt.shape
        (array([5., 3.]), (3, 2), (2, 3))
        """
        self._require_alive()
        return truncated_svd(self, k, center=center, tol=tol, seed=seed, progress=self._session.show_progress)

    def norms(self, axis: int, weights: ArrayLike | None = None) -> np.ndarray:
        """Return `np.linalg.norm(A, axis=axis)`, from one pass on the workers that does not download the matrix.

        Parameters
        ----------
        axis : {0, 1}
            0 gives the norm of each column, and 1 of each row.
        weights : array_like of shape (shape[axis],), optional
            Each entry is first multiplied by its weight along that axis.

        Returns
        -------
        ndarray of shape (shape[1 - axis],)

        Examples
        --------
        >>> client.encode([[3, 0], [2, 1]]).norms(axis=0, weights=[1, 2]).round(9)
        array([5., 2.])
        """
        self._require_alive()
        axis = checked_axis(axis)
        return weighted_norms(self._session, self._stored, axis, checked_weights(weights, self.shape, axis))

    def diagonal(self) -> np.ndarray:
        """Return the (min(shape),) entries of the main diagonal, from one pass on the workers.

        Examples
        --------
        >>> client.encode([[1, 2], [3, 4], [5, 6]]).diagonal().round(9)
        array([1., 4.])
        """
        self._require_alive()
        return diagonal(self._session, self._stored)

    def matvec(self, x: ArrayLike) -> np.ndarray:
        """Return `self @ x`. A single-precision matrix warns once if `x` is in double precision, as from a solver."""
        return self @ self._solver_operand(x)

    def rmatvec(self, x: ArrayLike) -> np.ndarray:
        """Return the conjugate transpose times `x`, of shape (rows,). It warns as `matvec` does."""
        return (self._solver_operand(x).T.conj() @ self).T.conj()

    def matmat(self, X: ArrayLike) -> np.ndarray:
        """Return `self @ X` for `X` of shape (columns, m), in one job. It warns as `matvec` does."""
        return self.matvec(X)

    def rmatmat(self, X: ArrayLike) -> np.ndarray:
        """Return the conjugate transpose times `X`, of shape (rows, m), in one job. It warns as `matvec` does."""
        return self.rmatvec(X)

    # SciPy's own versions of the public methods would drop masks before we saw them.
    _matvec, _rmatvec, _matmat, _rmatmat = matvec, rmatvec, matmat, rmatmat

    def _solver_operand(self, x: ArrayLike) -> np.ndarray:
        """Convert the operand of a method that solvers call, and warn once if it is more precise than the matrix."""
        array, owner = as_array(x, "The operand"), self._original or self
        if array.dtype.char in "dD" and self.dtype.char in "fF" and not owner._has_warned_of_precision:
            owner._has_warned_of_precision = True
            warn(
                f"The operand is {array.dtype}, but products with a {self.dtype} matrix are good to about 1e-6. A "
                "solver with a tighter tolerance may report success without having reached it. Store the matrix with "
                f'encode(..., dtype="{np.result_type(self.dtype, np.float64)}"), or pass {self.dtype} operands.'
            )
        return array

    def dot(self, x: Any) -> Any:
        """Return `self @ x`, or a lazy multiple of the matrix if `x` is a number."""
        return super().dot(x) if np.isscalar(x) else self @ x

    def _rdot(self, x: Any) -> Any:
        return x @ self

    def _transpose(self) -> "CodedMatrix":
        return self.T

    def _adjoint(self) -> LinearOperator:
        return super()._adjoint() if self.dtype.kind == "c" else self.T

    def _after(self, first: LinearOperator) -> LinearOperator:
        if first.shape[0] != self.shape[1]:
            raise InvalidInput(
                f"The matrix has the shape {self.shape} and the operator {first.shape}. The operator must have "
                f"{self.shape[1]} rows; it may need transposing."
            )
        return super().dot(first)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return as_seen_by(sys._getframe(1), self)

    def delete(self) -> None:
        """Delete the stored matrix and its transpose. Deleting it again does nothing."""
        if not self._is_deleted:
            self._session.require_open()
            self._session.fleets.forget(self._stored.prefix)
            self._stored.delete()
            self._is_deleted = True

    def __repr__(self) -> str:
        name = f" {self.name!r}" if self.name else ""
        return f"<CodedMatrix{name}: {self.shape[0]} × {self.shape[1]} {self.dtype}, {self.code!r}>"

    def __reduce__(self) -> Any:
        raise InvalidInput("A CodedMatrix cannot be pickled. Give it a name, and open that in the other process.")

    def _require_alive(self) -> None:
        self._session.require_open()
        if self._is_deleted or (self._original is not None and self._original._is_deleted):
            raise InvalidInput("This matrix has been deleted. Encode it again.")


def _result_of(job: Job) -> np.ndarray:
    try:
        return job.result()
    finally:
        # After Ctrl-C, nobody else holds the job.
        job.cancel()
