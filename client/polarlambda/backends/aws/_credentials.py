"""Credentials that run out: reading them safely, and getting others when AWS says that they have."""

import threading
import time
import weakref
from typing import Any

from botocore.credentials import ReadOnlyCredentials, RefreshableCredentials
from botocore.exceptions import CredentialRetrievalError, NoCredentialsError

from polarlambda.backends.aws._botocore import force_refresh
from polarlambda_core.s3 import EXPIRED_CODES, RENEWED

# Hundreds of requests are refused at once, and asking the source may mean running a program.
_ASK_AGAIN_SECONDS = 2.0
_lock = threading.Lock()
_asked: weakref.WeakKeyDictionary[Any, tuple[ReadOnlyCredentials, float]] = weakref.WeakKeyDictionary()


def frozen(session: Any) -> ReadOnlyCredentials:
    """Return the credentials to sign with now. Raises only botocore's errors, which `explained` puts into words."""
    credentials = None
    try:
        if (credentials := session.get_credentials()) is None:
            raise NoCredentialsError
        return credentials.get_frozen_credentials()
    except (RuntimeError, TypeError, ValueError) as error:
        # An expiry time that has passed, lacks a time zone, or is no time at all.
        raise CredentialRetrievalError(provider=getattr(credentials, "method", "env"), error_msg=error) from error


def renew(session: Any, rejected: ReadOnlyCredentials) -> bool:
    """Refresh credentials that AWS has called expired, and return whether `frozen` now gives others."""
    with _lock:
        if frozen(session) != rejected:
            return True
        credentials = session.get_credentials()
        last, asked_at = _asked.get(session, (None, 0.0))
        just_asked = last == rejected and time.monotonic() < asked_at + _ASK_AGAIN_SECONDS
        if just_asked or not isinstance(credentials, RefreshableCredentials):
            return False
        force_refresh(credentials, rejected.access_key)
        try:
            return frozen(session) != rejected
        finally:
            _asked[session] = rejected, time.monotonic()


def renew_if_expired(session: Any, used: ReadOnlyCredentials, response: dict[str, Any]) -> bool:
    """If a response calls the credentials expired and there are others now, mark it so that its request is retried."""
    # A HEAD's refusal has no body to name its cause.
    if response.get("Error", {}).get("Code") in (*EXPIRED_CODES, "400") and renew(session, used):
        response[RENEWED] = True
    return RENEWED in response


def keep_signed(client: Any, session: Any) -> None:
    """Make a boto3 client renew its credentials when AWS calls them expired."""

    def before(context: dict[str, Any], **_: Any) -> None:
        context["polarlambda_credentials"] = frozen(session)

    def after(parsed: dict[str, Any], context: dict[str, Any], **_: Any) -> None:
        renew_if_expired(session, context["polarlambda_credentials"], parsed)

    client.meta.events.register("before-parameter-build", before)
    client.meta.events.register("after-call", after)
