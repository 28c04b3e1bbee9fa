"""The three things that we need from botocore and that have no public interface. Each has a fallback."""

import contextlib
import datetime
import os
import socket
from typing import Any


def force_refresh(credentials: Any, access_key: str) -> None:
    """Make refreshable credentials ask their source on next use. Failing that, they do so as their time runs out."""
    if hasattr(credentials, "_invalidate"):
        # The newer way, which also bypasses the source's cache.
        credentials._invalidate(access_key)
    elif hasattr(credentials, "_expiry_time"):
        credentials._expiry_time = datetime.datetime.now(datetime.UTC)


def ca_bundle(session: Any) -> str | None:
    """Return the certificates that the user has told boto3 to trust. Failing that, only the environment is read."""
    try:
        chosen = session._session.get_config_variable("ca_bundle")
    except AttributeError:
        chosen = os.environ.get("AWS_CA_BUNDLE")
    return chosen or os.environ.get("REQUESTS_CA_BUNDLE")


def limit_unsent_bytes(client: Any, size: int) -> None:
    """Limit what the kernel queues for each connection. Failing that, as on Windows, an upload's bar runs ahead."""
    with contextlib.suppress(AttributeError, OSError), socket.socket() as trial:
        option = (socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, size)
        trial.setsockopt(*option)
        client._endpoint.http_session._socket_options.append(option)
