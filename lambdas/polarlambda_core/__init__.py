"""What the client and the workers both need, on NumPy and boto3 alone. Here: the errors and the version.

Its other parts are packages: threads, arrays, operations, coding, storage, s3, protocol and stored.
"""

from polarlambda_core._errors import (
    Damaged,
    Denied,
    InvalidInput,
    JobFailed,
    JobTimeout,
    Missing,
    NotDecodable,
    PolarLambdaError,
    StorageError,
    VerificationError,
)

__all__ = [
    "Damaged",
    "Denied",
    "InvalidInput",
    "JobFailed",
    "JobTimeout",
    "Missing",
    "NotDecodable",
    "PolarLambdaError",
    "StorageError",
    "VerificationError",
]

__version__ = "1.2.0"
