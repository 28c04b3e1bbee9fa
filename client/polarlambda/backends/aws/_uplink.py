"""Sending large bodies over a link of unknown speed: few at a time when it is slow, and each byte counted."""

import contextlib
import contextvars
import math
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from polarlambda.backends.aws._botocore import limit_unsent_bytes
from polarlambda_core.storage import UploadProgress

T = TypeVar("T")

# Sends side by side share the link. If each takes about this long, none times out and an outage wastes little.
_SEND_SECONDS = 10.0
# On a long path one connection is slow however wide the link is.
_FEWEST_SENDS = 4
_FIRST_WINDOW = 4 << 20
_FASTEST_GROWTH, _FASTEST_DECLINE = 7.0, -0.5
_UNSENT_BYTES = 1 << 18
# Buffers take this much from a sender even while the network is down.
_BUFFERED_BYTES = 1 << 20

_metered: contextvars.ContextVar["_Body | None"] = contextvars.ContextVar("metered", default=None)


class Uplink:
    """Limits how many bytes one client sends at once, and records when the network last answered."""

    def __init__(self) -> None:
        self.heard_at = -math.inf
        self._changed = threading.Condition()
        self._requests = 0
        self._asking_since = 0.0
        self._sizes: list[int] = []
        self._window: float = _FIRST_WINDOW

    def hear(self) -> None:
        self.heard_at = time.monotonic()

    def silent_for(self) -> float:
        return time.monotonic() - max(self.heard_at, self._asking_since) if self._requests else 0.0

    @contextlib.contextmanager
    def asking(self) -> Iterator[None]:
        """Count a request, with all its retries, as waiting for an answer."""
        with self._changed:
            if not self._requests:
                self._asking_since = time.monotonic()
            self._requests += 1
        try:
            yield
            self.hear()
        finally:
            with self._changed:
                self._requests -= 1

    def send(self, request: Callable[[], T], size: int, progress: UploadProgress) -> T:
        """Wait for room on the link, and make one attempt at a request whose body has `size` bytes."""
        body = _Body(size, progress, self.hear)
        with self._turn(size):
            progress.require_running()
            token, began = _metered.set(body), time.monotonic()
            try:
                reply = request()
            except BaseException:
                body.count_up_to(0)
                raise
            finally:
                _metered.reset(token)
            body.count_up_to(size)
            self._adapt(size, time.monotonic() - began)
        return reply

    @contextlib.contextmanager
    def _turn(self, size: int) -> Iterator[None]:
        with self._changed:
            self._changed.wait_for(lambda: self._has_room(size))
            self._sizes.append(size)
        try:
            yield
        finally:
            with self._changed:
                self._sizes.remove(size)
                self._changed.notify_all()

    def _has_room(self, size: int) -> bool:
        return len(self._sizes) < _FEWEST_SENDS or sum(self._sizes) + size <= self._window

    def _adapt(self, size: int, seconds: float) -> None:
        growth = min(_FASTEST_GROWTH, max(_FASTEST_DECLINE, _SEND_SECONDS / max(seconds, 1e-3) - 1))
        with self._changed:
            # A window that was never filled has proved nothing about the link.
            proven = max(self._window, (1 + growth) * sum(self._sizes))
            self._window = max(0.0, min(self._window + growth * size, proven))


_uplinks: weakref.WeakKeyDictionary[Any, Uplink] = weakref.WeakKeyDictionary()


def uplink_of(s3: Any) -> Uplink:
    """Return the one Uplink for all the buckets that the client `s3` sends to."""
    if s3 not in _uplinks:
        _uplinks[s3] = Uplink()
        s3.meta.events.register("before-send.s3", _meter)
        # Else the kernel queues megabytes for each connection, which look sent and cannot be called back.
        limit_unsent_bytes(s3, _UNSENT_BYTES)
    return _uplinks[s3]


class _Body:
    """Counts a body's bytes as the socket reads them. botocore's earlier reads, for checksums, do not pass here."""

    def __init__(self, size: int, progress: UploadProgress, hear: Callable[[], None]) -> None:
        self._size, self._progress, self._hear = size, progress, hear
        self._counted = self._position = 0
        self._stream: Any = None

    def around(self, stream: Any) -> "_Body":
        self._stream, self._position = stream, 0
        return self

    def read(self, size: int = -1) -> bytes:
        # Asking for more shows that the socket has taken the rest.
        self._progress.require_running()
        self.count_up_to(min(self._position, self._size))
        if self._position > _BUFFERED_BYTES:
            self._hear()
        data = self._stream.read(size)
        self._position += len(data)
        return data

    def seek(self, position: int) -> None:
        """Rewind, as botocore does when S3 redirects it to another Region."""
        self._stream.seek(position)

    def count_up_to(self, position: int) -> None:
        self._progress.count(position - self._counted)
        self._counted = position


def _meter(request: Any, **_: Any) -> None:
    if (body := _metered.get()) and hasattr(request.body, "read"):
        request.body = body.around(request.body)
