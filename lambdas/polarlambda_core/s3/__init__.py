"""S3 through boto3, with retries. Importing this loads botocore."""

from polarlambda_core.s3._causes import (
    EXPIRED_CODES,
    RENEWED,
    error_code,
    http_status,
    is_throttle,
    is_transient,
    signing_fix,
)
from polarlambda_core.s3._objects import READ_TIMEOUT, S3Objects
from polarlambda_core.s3._retry import Backoff, client_config, retrying

__all__ = [
    "EXPIRED_CODES",
    "READ_TIMEOUT",
    "RENEWED",
    "Backoff",
    "S3Objects",
    "client_config",
    "error_code",
    "http_status",
    "is_throttle",
    "is_transient",
    "retrying",
    "signing_fix",
]
