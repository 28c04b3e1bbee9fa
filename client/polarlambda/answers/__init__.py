"""The numerics of an answer: a dry run before the job, then decoding, the Freivalds check and the error estimate."""

from polarlambda.answers._answer import Answer

__all__ = ["Answer"]
