"""What an error from AWS means: whether to try again, and what the user can do about it."""

import email.utils
import time

import urllib3.exceptions
from botocore import exceptions
from botocore.exceptions import ClientError, HTTPClientError, IncompleteReadError

EXPIRED_CODES = ("ExpiredToken", "ExpiredTokenException")
RENEWED = "CredentialsRenewed"
"""Set in a refusal's response once there are other credentials to try."""

_THROTTLE_CODES = {"SlowDown", "Throttling", "ThrottlingException", "TooManyRequestsException"}
_TRANSIENT_CODES = {"BadDigest", "ConditionalRequestConflict", "InternalError", "OperationAborted", "RequestTimeout"}
# Other conflicts, such as CodeArtifactUserFailedException, last until the function is updated.
_WAKING_CODES = {
    "CodeArtifactUserDeletedException",
    "CodeArtifactUserPendingException",
    "ResourceConflictException",
    "ResourceNotReadyException",
}
_BROKEN_CONNECTION = (exceptions.ConnectionError, HTTPClientError, IncompleteReadError, urllib3.exceptions.HTTPError)
_BAD_SIGNATURE = ("InvalidSignature", "Signature", "RequestExpired", "RequestTimeTooSkewed")
_BAD_KEYS = ("ExpiredToken", "InvalidAccessKeyId", "InvalidClientTokenId", "InvalidToken", "UnrecognizedClient")
_NO_KEYS = (
    exceptions.CredentialRetrievalError,
    exceptions.PartialCredentialsError,
    exceptions.TokenRetrievalError,
    exceptions.SSOError,
    exceptions.LoginError,
)
# AWS allows 5 minutes, and S3 15. A reply's date is cut to the second, and takes a moment to reach us.
_SKEW_SECONDS, _S3_SKEW_SECONDS = 295, 895


def error_code(error: Exception) -> str:
    return str(error.response.get("Error", {}).get("Code", "")) if isinstance(error, ClientError) else ""


def http_status(error: Exception) -> int:
    return error.response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0) if isinstance(error, ClientError) else 0


def is_throttle(error: Exception) -> bool:
    return http_status(error) in (429, 503) or error_code(error) in _THROTTLE_CODES


def is_transient(error: Exception) -> bool:
    return isinstance(error, _BROKEN_CONNECTION) or http_status(error) >= 500 or error_code(error) in _TRANSIENT_CODES


def is_waking(error: Exception) -> bool:
    """Return whether Lambda is restoring a function that has been idle for long."""
    return error_code(error) in _WAKING_CODES and "state: Failed" not in str(error)


def was_renewed(error: Exception) -> bool:
    return isinstance(error, ClientError) and RENEWED in error.response


def signing_fix(error: Exception) -> str | None:
    """Return the advice for the user if the clock or the credentials are at fault."""
    code, ahead = error_code(error), _clock_ahead(error)
    # The refusal of a HEAD has no body, so its status stands in for the code.
    if (code.startswith(_BAD_SIGNATURE) and abs(ahead) >= _SKEW_SECONDS) or (
        code == "403" and abs(ahead) >= _S3_SKEW_SECONDS
    ):
        minutes = round(abs(ahead) / 60)
        amount = f"{minutes} minutes" if minutes < 120 else f"{minutes / 60:,.1f} hours"
        return (
            f"This machine's clock is {amount} {'ahead of' if ahead > 0 else 'behind'} AWS's, which allows 5 minutes. "
            "Set the clock, or turn on network time."
        )
    if code.startswith(_BAD_SIGNATURE + _BAD_KEYS) or code == "400" or isinstance(error, _NO_KEYS):
        return "Your AWS credentials are invalid or have expired; renew them."
    if isinstance(error, exceptions.NoCredentialsError):
        return "Run `aws configure`, or set AWS_PROFILE."
    if isinstance(error, exceptions.MissingDependencyException):
        return 'Run `pip install "boto3[crt]"`.'
    return None


def _clock_ahead(error: Exception) -> float:
    try:
        date = error.response["ResponseMetadata"]["HTTPHeaders"]["date"]  # type: ignore[attr-defined]
        return time.time() - email.utils.parsedate_to_datetime(date).timestamp()
    except (AttributeError, KeyError, ValueError):
        return 0.0
