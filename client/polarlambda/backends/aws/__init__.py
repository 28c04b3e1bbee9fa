"""Lambda and S3. Importing this loads boto3."""

from polarlambda.backends.aws._backend import AwsBackend
from polarlambda.backends.aws._stack import REDEPLOY, connect, explained
from polarlambda.backends.aws._trial import try_every_request

__all__ = ["REDEPLOY", "AwsBackend", "connect", "explained", "try_every_request"]
