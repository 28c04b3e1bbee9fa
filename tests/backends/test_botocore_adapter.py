"""What we take from botocore's internals still works with the installed botocore, and fails softly without them."""

import socket
from datetime import UTC, datetime, timedelta

import boto3
import botocore.session
import pytest
from botocore.credentials import RefreshableCredentials

from polarlambda.backends.aws._botocore import ca_bundle, force_refresh, limit_unsent_bytes


def test_a_refresh_can_be_forced_long_before_the_expiry():
    keys, expiry = iter("ab"), (datetime.now(UTC) + timedelta(hours=5)).isoformat()

    def fetch():
        return {"access_key": next(keys), "secret_key": "s", "token": "t", "expiry_time": expiry}

    credentials = RefreshableCredentials.create_from_metadata(fetch(), fetch, "test")
    assert credentials.get_frozen_credentials().access_key == "a"
    force_refresh(credentials, "a")
    assert credentials.get_frozen_credentials().access_key == "b"


def test_the_sessions_certificates_come_before_the_environments(monkeypatch):
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", "of requests")
    core = botocore.session.get_session()
    assert ca_bundle(boto3.Session(botocore_session=core)) == "of requests"
    core.set_config_variable("ca_bundle", "of the session")
    assert ca_bundle(boto3.Session(botocore_session=core)) == "of the session"


@pytest.mark.skipif(not hasattr(socket, "TCP_NOTSENT_LOWAT"), reason="This system lacks the option.")
def test_the_limit_on_unsent_bytes_reaches_the_socket(cloud, monkeypatch):
    options, set_option = [], socket.socket.setsockopt
    limit_unsent_bytes(s3 := cloud.boto("s3"), 12345)
    monkeypatch.setattr(socket.socket, "setsockopt", lambda *given: options.append(given[1:]) or set_option(*given))
    s3.head_bucket(Bucket=cloud.bucket)
    assert (socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, 12345) in options


def test_without_the_internals_nothing_breaks(monkeypatch):
    bare = object()
    force_refresh(bare, "a")
    limit_unsent_bytes(bare, 1)
    monkeypatch.setenv("AWS_CA_BUNDLE", "of the environment")
    assert ca_bundle(bare) == "of the environment"
