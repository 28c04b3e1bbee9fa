"""S3 through boto3, with retries. Importing this loads botocore."""

from polarlambda_core.s3._causes import (
    EXPIRED_CODES,
    RENEWED,
    error_code,
    http_status,
    is_throttle,
    is_transient,
    is_waking,
    signing_fix,
)
from polarlambda_core.s3._multipart import Copy
from polarlambda_core.s3._objects import READ_TIMEOUT, S3Objects
from polarlambda_core.s3._retry import Backoff, client_config, retrying
from polarlambda_core.s3._source_bucket import S3Clients, SourceBucket

__all__ = [
    "EXPIRED_CODES",
    "READ_TIMEOUT",
    "RENEWED",
    "Backoff",
    "Copy",
    "S3Clients",
    "S3Objects",
    "SourceBucket",
    "client_config",
    "error_code",
    "http_status",
    "is_throttle",
    "is_transient",
    "is_waking",
    "retrying",
    "signing_fix",
]
