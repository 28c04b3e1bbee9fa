"""Defines every error that polarlambda raises on purpose."""


class PolarLambdaError(Exception):
    """The base of every error that polarlambda raises, such as when the store refuses a request or a disk is full.

    Examples
    --------
    >>> try:
    ...     pl.PolarCode(n=4, k=5)
    ... except pl.PolarLambdaError as error:
    ...     print(type(error).__name__, error)
    InvalidInput With n = 4, k is 5, but must be an integer from 1 to 4.
    """


class InvalidInput(PolarLambdaError, ValueError):
    """An argument, a file or a stored matrix breaks a rule that the message names. It is also a `ValueError`."""


class Damaged(InvalidInput):
    """Stored bytes are not the ones that were written."""


class StorageError(PolarLambdaError):
    """The store refused a request, or kept failing it."""


class Missing(StorageError):
    """No object has that key."""


class Denied(StorageError):
    """A request was refused for good, as when a permission is lacking or the credentials have expired."""


class NotDecodable(PolarLambdaError):
    """The results at hand do not determine the answer accurately."""


class JobFailed(PolarLambdaError):
    """The workers cannot produce the answer; the message gives their reason."""


class JobTimeout(PolarLambdaError, TimeoutError):
    """The deadline passed before enough results arrived. It is also a `TimeoutError`."""


class VerificationError(PolarLambdaError):
    """The answer failed the end-to-end check: a worker was wrong, or the operation is not linear."""
