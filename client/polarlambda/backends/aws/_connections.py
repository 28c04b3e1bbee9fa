"""The pool of HTTP connections to Lambda. Only the invoker's thread uses it."""

import contextlib
import math
import os
import sys
import time
from collections import deque
from concurrent.futures import Future, wait
from typing import NamedTuple

from awscrt import http

# Lambda drops idle connections after an unstated time, and a sleeping laptop loses them without notice.
_LONGEST_IDLE_SECONDS = 120.0
# For boto3's pools and the user's files.
_SPARE_DESCRIPTORS = 160
_MOST_CONNECTIONS = 10_000


def connection_limit() -> int:
    """Return how many connections this process can afford. Its descriptor limit is the user's to raise, not ours."""
    if sys.platform == "win32":
        return _MOST_CONNECTIONS
    import resource

    soft = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    free = _MOST_CONNECTIONS + _SPARE_DESCRIPTORS if soft == resource.RLIM_INFINITY else soft
    with contextlib.suppress(OSError):
        free -= len(os.listdir("/dev/fd"))
    return min(max(2, free // 2, free - _SPARE_DESCRIPTORS), _MOST_CONNECTIONS)


class Idle(NamedTuple):
    connection: http.HttpClientConnection
    since: float
    has_served: bool


class ConnectionPool:
    """Holds the connections that are idle or being opened. One that carries a request belongs to its Exchange."""

    def __init__(self) -> None:
        self.limit = connection_limit()
        self.idle: deque[Idle] = deque()
        self.opening: set[Future[http.HttpClientConnection]] = set()

    def __len__(self) -> int:
        return len(self.idle) + len(self.opening)

    def keep(self, connection: http.HttpClientConnection, *, has_served: bool) -> None:
        self.idle.append(Idle(connection, time.monotonic(), has_served))

    def take(self) -> Idle | None:
        """Remove and return the most recently used connection that still looks alive."""
        while self.idle:
            idle = self.idle.pop()
            if idle.connection.is_open() and time.monotonic() - idle.since < _LONGEST_IDLE_SECONDS:
                return idle
            idle.connection.close()
        return None

    def drop_idle(self, before: float = math.inf) -> None:
        while self.idle and self.idle[0].since <= before:
            self.idle.popleft().connection.close()

    def close(self, busy: list[http.HttpClientConnection]) -> None:
        """Close every connection and wait a little, since a callback from awscrt may crash a Python that is exiting."""
        opened = [future.result() for future in wait(self.opening, 0.5).done if not future.exception()]
        wait([connection.close() for connection in (*opened, *(idle.connection for idle in self.idle), *busy)], 1)
        self.idle.clear()
        self.opening.clear()
