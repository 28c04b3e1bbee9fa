"""The user's handle on a stored matrix."""

import threading
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from polarlambda._errors import InvalidInput
from polarlambda.codes._base import Code
from polarlambda.jobs._job import Job
from polarlambda.jobs._loop import start_job
from polarlambda.jobs._request import Request
from polarlambda.jobs._session import Session
from polarlambda.jobs._sizing import Footprint, default_code
from polarlambda.jobs._source import Source
from polarlambda.jobs._stored import StoredMatrix, current_upload
from polarlambda.jobs._summary import summarize
from polarlambda.jobs._transpose import recovered
from polarlambda.jobs._upload import store_matrix
from polarlambda_worker import _keys
from polarlambda_worker._numbers import as_array, as_exact_floats
from polarlambda_worker.ops import MatMul, Operation

_NEGLIGIBLE_BYTES = 64 << 20


class CodedMatrix:
    """Made by `Client.encode` and `Client.open`. Threads may share one."""

    # Makes NumPy leave `x @ A` to us.
    __array_ufunc__ = None

    def __init__(self, session: Session, stored: StoredMatrix, original: "CodedMatrix | None" = None) -> None:
        self._session, self._stored, self._original = session, stored, original
        self._transposed: CodedMatrix | None = None
        self._lock = threading.Lock()
        self._is_deleted = False

    @property
    def shape(self) -> tuple[int, int]:
        return self._stored.shape

    @property
    def dtype(self) -> np.dtype:
        """The type it is stored in. Answers have its precision, whatever the operand's."""
        return self._stored.dtype

    @property
    def code(self) -> Code:
        return self._stored.code

    @property
    def name(self) -> str | None:
        return self._stored.manifest.name

    @property
    def stored_bytes(self) -> int:
        """The size of its blocks, without those of its transpose."""
        plain = sum(crc32 is not None for crc32 in self._stored.manifest.plain)
        return (self.code.n + plain) * self._stored.block_bytes

    @property
    def T(self) -> "CodedMatrix":
        """The transpose. The first use encodes it, and it is then stored and deleted with this matrix."""
        self._require_alive()
        if self._original is not None:
            return self._original
        with self._lock:
            if self._transposed is None or self._transposed._is_deleted:
                self._transposed = CodedMatrix(self._session, self._stored_transpose(), self)
            return self._transposed

    def submit(self, op: Operation, *, timeout: float | None = None, verify: bool = True) -> Job:
        """Start applying `op` to every row. `verify=False` skips the end-to-end check of the answer."""
        self._require_alive()
        if not isinstance(op, Operation):
            raise InvalidInput(
                f"op is {op!r:.80}, but must be an operation, such as ops.MatMul(B), ops.FFT(), or f(**parameters) "
                "for a function under @ops.linear."
            )
        session = self._session
        request = Request(f"{session.id}/{_keys.unique_id()}", self._stored, op, verify=verify)
        request.require_fit(session.prepare().memory_mb)
        session.backend.require_operation(op)
        session.warn_of_quota(self.code.n)
        return start_job(session, request, session.timeout(timeout))

    def __matmul__(self, operand: ArrayLike) -> np.ndarray:
        job = self.submit(MatMul(operand))
        try:
            return job.result()
        finally:
            # After Ctrl-C, nobody else holds the job.
            job.cancel()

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

    def matvec(self, x: ArrayLike) -> np.ndarray:
        return self @ x

    def rmatvec(self, x: ArrayLike) -> np.ndarray:
        """The conjugate transpose times `x`."""
        return (as_array(x, "The operand").T.conj() @ self).T.conj()

    def delete(self) -> None:
        if not self._is_deleted:
            self._session.require_open()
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

    def _stored_transpose(self) -> StoredMatrix:
        session, stored = self._session, self._stored
        home = f"{stored.prefix}transposed/"
        if existing := StoredMatrix.open(stored.store, home, "The stored transpose"):
            return existing
        self._require_current()
        if self.shape[0] == 0:
            raise InvalidInput(f"The matrix has the shape {self.shape}, so its transpose would have no columns.")
        shape, code, memory_mb = self.shape[::-1], self.code, session.prepare().memory_mb
        footprint = Footprint(shape, self.dtype)
        mostly_padding = shape[0] < code.k and code.n * footprint.block_bytes(code.k) > _NEGLIGIBLE_BYTES
        if mostly_padding or not footprint.fits(code.k, memory_mb):
            code = default_code(shape, self.dtype, memory_mb)
        footprint.require_fit(code.k, memory_mb)
        source = Source(recovered(stored, session.backend.transfer_threads).T)
        transposed = store_matrix(session, source, summarize(source), code, home, None)
        try:
            self._require_current()
        except InvalidInput:
            transposed.delete()
            raise
        return transposed

    def _require_current(self) -> None:
        if current_upload(self._stored.store, self._stored.home) != self._stored.manifest.upload:
            raise InvalidInput("This matrix has been deleted or replaced. Open it again.")
