"""Retry windows, on a simulated clock."""

import math
from types import SimpleNamespace

import pytest
from botocore.exceptions import ClientError, CredentialRetrievalError, EndpointConnectionError

from polarlambda.backends.aws._bucket import OUTAGE_SECONDS
from polarlambda_core.s3 import RENEWED, Backoff, _retry, retrying

OFFLINE = EndpointConnectionError(endpoint_url="http://127.0.0.1")
SLOW_DOWN = ClientError({"Error": {"Code": "SlowDown"}}, "PutObject")


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0, heard_at=-math.inf)
    monkeypatch.setattr(_retry, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


def send(clock, takes, troubles, error=OFFLINE):
    """A request that needs `takes` seconds outside the (start, end) of all `troubles`."""

    def request():
        for start, end in troubles:
            if start < clock.now + takes and clock.now < end:
                if clock.now < start:
                    clock.now = clock.heard_at = start
                raise error
        return "sent"

    def pause(seconds):
        clock.now += seconds

    return retrying(request, outage_seconds=OUTAGE_SECONDS, pause=pause, heard_at=lambda: clock.heard_at)


@pytest.mark.parametrize("error", [OFFLINE, SLOW_DOWN])
def test_a_window_starts_at_the_first_failure(clock, error):
    assert send(clock, 300, [(200, 260)], error) == "sent"


def test_each_outage_has_a_window_of_its_own(clock):
    assert send(clock, 100, [(50, 110), (200, 260), (270, 330)]) == "sent"


@pytest.mark.parametrize(("error", "window"), [(OFFLINE, OUTAGE_SECONDS), (SLOW_DOWN, _retry.THROTTLE_SECONDS)])
def test_a_window_ends(clock, error, window):
    with pytest.raises(type(error)):
        send(clock, 100, [(50, math.inf)], error)
    assert clock.now == pytest.approx(50 + window, abs=0.5)


def test_a_request_that_always_fails_midway_ends(clock):
    with pytest.raises(EndpointConnectionError):
        send(clock, 100, [(start, start + 1) for start in range(10, 10_000, 10)])


@pytest.mark.parametrize(
    ("error", "raised", "attempts"),
    [
        (ClientError({"Error": {"Code": "ExpiredToken"}, RENEWED: True}, "PutObject"), ClientError, 4),
        (ClientError({"Error": {"Code": "ExpiredToken"}}, "PutObject"), ClientError, 1),
        (RuntimeError("The refreshed credentials are still expired."), CredentialRetrievalError, 1),
    ],
)
def test_expired_credentials_get_no_window(error, raised, attempts):
    made = []

    def request():
        made.append(error)
        raise error

    with pytest.raises(raised):
        retrying(request, outage_seconds=math.inf, pause=lambda seconds: False)
    assert len(made) == attempts


@pytest.mark.parametrize("status", [409, 500])
def test_a_waking_function_gets_five_minutes_and_few_requests(clock, status):
    waking = ClientError(
        {"Error": {"Code": "CodeArtifactUserPendingException"}, "ResponseMetadata": {"HTTPStatusCode": status}},
        "Invoke",
    )
    backoff, tries = Backoff(), 0
    while (seconds := backoff.seconds_after(waking)) is not None:
        clock.now, tries = clock.now + seconds, tries + 1
    assert 300 <= clock.now <= 305 and tries < 160
