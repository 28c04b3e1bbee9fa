"""The errors that operations raise. They live here because the worker imports nothing from the client."""


class PolarLambdaError(Exception):
    """The base of every error that polarlambda raises."""


class InvalidInput(PolarLambdaError, ValueError):
    """An argument, a file or a stored matrix breaks a rule that the message names."""
