"""The errors that operations raise. They live here because the worker imports nothing from the client."""


class PolarLambdaError(Exception):
    """The base of every error that polarlambda raises."""


class InvalidInput(PolarLambdaError, ValueError):
    """An argument, a file or a stored matrix breaks a rule that the message names."""


class Damaged(InvalidInput):
    """Stored bytes are not the ones that were written."""


class StorageError(PolarLambdaError):
    """The store refused a request, or kept failing it."""


class Missing(StorageError):
    """No object has that key."""


class Denied(StorageError):
    """Trying again cannot help, as when a permission is lacking or the credentials have expired."""
