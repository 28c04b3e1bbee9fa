"""Retrying AWS requests. botocore's own retries give up after a burst of throttles and miss a broken body."""

import math
import random
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from botocore.config import Config
from botocore.exceptions import CredentialRetrievalError

from polarlambda_core.s3._causes import is_throttle, is_transient, is_waking, was_renewed

T = TypeVar("T")

MAX_FAULTS = 6
THROTTLE_SECONDS = 120.0
# Waking has been seen to take up to 106 s.
WAKING_SECONDS = 300.0
_MAX_RENEWALS = 3
# A request that fails while all others succeed must still end.
_MAX_OUTAGES = 8
_SHORTEST_OUTAGE = 2.0
# Its own generator, so that we neither disturb a seeded program nor jitter in step with its twins.
_jitter = random.SystemRandom()


def client_config(*, connections: int, read_timeout: float) -> Config:
    return Config(
        retries={"mode": "standard", "total_max_attempts": 1},
        max_pool_connections=connections,
        # urllib3 also sends the body under this limit.
        connect_timeout=max(5, read_timeout / 2),
        read_timeout=read_timeout,
        tcp_keepalive=True,
        # Every object has a checksum of ours, which also covers the time at rest.
        response_checksum_validation="when_required",
    )


@dataclass
class Backoff:
    """Decides after each error of one request whether to try again, and when. Every retry in the project asks it.

    Throttles, outages and a waking function each have a window, which starts at the first failure of that kind.
    `heard_at` tells when the network last worked, on the monotonic clock: a later failure belongs to a new outage.
    """

    throttle_seconds: float = THROTTLE_SECONDS
    outage_seconds: float = 0.0
    heard_at: Callable[[], float] = lambda: -math.inf
    _throttled_at = _broken_at = _waking_at = math.inf
    _failures = _faults = _renewals = _outages = 0

    def seconds_after(self, error: Exception) -> float | None:
        """Return the jittered wait before the next try, or None to give up."""
        now = time.monotonic()
        self._failures += 1
        if is_waking(error):
            self._waking_at = min(self._waking_at, now)
            waited = now - self._waking_at
            return None if waited >= WAKING_SECONDS else _jitter.uniform(0.5, 1) * min(5.0, 0.1 + waited / 4)
        if was_renewed(error):
            self._renewals += 1
            hopeless = self._renewals > _MAX_RENEWALS
        elif is_throttle(error):
            self._throttled_at = min(self._throttled_at, now)
            hopeless = now - self._throttled_at >= self.throttle_seconds
        else:
            self._faults += 1
            is_new_outage = self.heard_at() > self._broken_at + _SHORTEST_OUTAGE and self._outages < _MAX_OUTAGES
            if self._faults == 1 or is_new_outage:
                self._broken_at, self._outages = now, self._outages + 1
            is_spent = self._faults >= MAX_FAULTS and now - self._broken_at >= self.outage_seconds
            hopeless = is_spent or not is_transient(error)
        return None if hopeless else _jitter.uniform(0, min(0.5, 0.025 * 2 ** min(self._failures, 5)))


def retrying(request: Callable[[], T], *, pause: Callable[[float], bool | None] = time.sleep, **limits: Any) -> T:
    """Repeat `request` for as long as `Backoff(**limits)` allows. `pause` may return True to give up."""
    backoff = Backoff(**limits)
    while True:
        try:
            return request()
        except Exception as error:
            if isinstance(error, RuntimeError) and "still expired" in str(error):
                # botocore's way to say that the credentials ran out as it was signing.
                raise CredentialRetrievalError(provider="their source", error_msg=error) from error
            if (seconds := backoff.seconds_after(error)) is None or pause(seconds):
                raise
