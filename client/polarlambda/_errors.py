from polarlambda_worker._errors import InvalidInput, PolarLambdaError

__all__ = ["InvalidInput", "JobFailed", "JobTimeout", "NotDecodable", "PolarLambdaError", "VerificationError"]


class NotDecodable(PolarLambdaError):
    """The results at hand do not determine the answer accurately."""


class JobFailed(PolarLambdaError):
    """The workers cannot produce the answer; the message gives their reason."""


class JobTimeout(PolarLambdaError, TimeoutError):
    """The deadline passed before enough results arrived."""


class VerificationError(PolarLambdaError):
    """The answer failed the end-to-end check: a worker was wrong, or the operation is not linear."""
