"""Synchronous invocations by the thousand, through awscrt."""

import contextlib
import math
import queue
import threading
import time
from collections import deque
from concurrent.futures import Future
from typing import Any, NamedTuple

from awscrt import http

from polarlambda.backends import Lost, Outage
from polarlambda.backends.aws._call import Call, Invoker
from polarlambda.backends.aws._connections import ConnectionPool
from polarlambda.backends.aws._credentials import frozen, renew_if_expired
from polarlambda.backends.aws._endpoint import Endpoint
from polarlambda.backends.aws._exchange import Exchange, describe, is_out_of_descriptors
from polarlambda.backends.aws._probe import ConnectivityProbe
from polarlambda.backends.aws._signing import Signer
from polarlambda.backends.aws._stack import explained

_TICK_SECONDS = 0.05
# A connection that Lambda had already dropped is reset within a round trip.
_STALE_SECONDS = 2.0
_STALL_SECONDS = 10.0
_DESCRIPTOR_PAUSE_SECONDS = 1.0
_GATHER_SECONDS, _MANY_CALLS = 0.004, 32


class _Sent(NamedTuple):
    call: Call
    signer: Signer
    on_used_connection: bool


class CrtInvoker(Invoker):
    """Runs all calls on one thread, which owns the state. Other threads, awscrt's too, only add to its inbox."""

    def __init__(self, session: Any, endpoint: Endpoint, quota: int | None, function: str) -> None:
        """`function` is one that the caller may invoke, for the probe to ask about."""
        super().__init__()
        self._session, self._endpoint, self._quota = session, endpoint, quota or math.inf
        self._inbox: queue.SimpleQueue[Call | Exchange | Future[http.HttpClientConnection] | int] = queue.SimpleQueue()
        self._pool = ConnectionPool()
        self._probe = ConnectivityProbe(endpoint, function, lambda: self._current_signer(may_wait=False))
        self._waiting: deque[Call] = deque()
        self._backing_off: list[tuple[Call, float]] = []
        self._running: dict[Exchange, _Sent] = {}
        self._broken: list[tuple[Call, str]] = []
        """Calls whose connection broke, until the probe has said why."""
        self._abandoned: set[Exchange] = set()
        """Those of the running that nobody wants. They are left to end, since dropping one costs its connection."""
        self._signer: Signer | None = None
        self._ticked_at = self._out_of_descriptors_at = -math.inf
        self._lock, self._is_closed = threading.Lock(), False
        self._thread = threading.Thread(target=self._run, name="polarlambda-invoker", daemon=True)
        self._thread.start()

    @property
    def most_calls(self) -> int:
        return int(min(self._quota, self._pool.limit))

    def start(self, call: Call) -> None:
        with self._lock:
            if not self._is_closed:
                self._inbox.put(call)
                return
        call.end(None)

    def prepare(self, calls: int) -> None:
        self._inbox.put(min(calls, self.most_calls))

    def outage(self) -> Outage:
        return self._probe.outage

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
        self._inbox.put(0)
        if threading.current_thread() is not self._thread:
            self._thread.join(3)

    def _run(self) -> None:
        while not self._is_closed:
            try:
                has_work = self._waiting or self._backing_off or self._running or self._broken or self._probe.is_active
                if not self._waiting and len(self._running) - len(self._abandoned) > _MANY_CALLS:
                    # Let replies pile up. Waking for each of hundreds costs more than handling it.
                    time.sleep(_GATHER_SECONDS)
                self._read_inbox(_TICK_SECONDS if has_work else None)
                self._tick(time.monotonic())
                self._dispatch()
            except Exception as error:  # Such as credentials that have expired. No call can go on without them.
                self._end_unsent(error)
        with contextlib.suppress(Exception):
            self._read_inbox(0)
        self._end_unsent(None)
        for sent in self._running.values():
            sent.call.end(None)
        self._probe.cancel()
        self._pool.close([exchange.connection for exchange in self._running])

    def _read_inbox(self, timeout: float | None) -> None:
        with contextlib.suppress(queue.Empty):
            for _ in range(max(1, self._inbox.qsize())):
                message = self._inbox.get(timeout=timeout)
                if isinstance(message, Exchange):
                    self._on_ended(message)
                elif isinstance(message, Call):
                    self._waiting.append(message)
                elif isinstance(message, Future):
                    self._on_connected(message)
                else:
                    self._open_for(message)

    def _end_unsent(self, error: Exception | None) -> None:
        calls = [*self._waiting, *(call for call, _ in (*self._backing_off, *self._broken))]
        self._waiting, self._backing_off, self._broken = deque(), [], []
        for call in calls:
            call.end(error)

    def _tick(self, now: float) -> None:
        if now - self._ticked_at < _TICK_SECONDS:
            return
        self._ticked_at = now
        self._waiting += [call for call, until in self._backing_off if until <= now]
        self._backing_off = [(call, until) for call, until in self._backing_off if until > now]
        for exchange, (call, _, _) in self._running.items():
            if now > min(exchange.began + call.timeout_seconds, exchange.heard_at + _STALL_SECONDS):
                exchange.connection.close()
            if not call.is_wanted():
                self._abandoned.add(exchange)
        is_waiting = bool(self._waiting or self._broken) or len(self._running) > len(self._abandoned)
        if self._probe.poll(now, is_waiting=is_waiting, has_connections=bool(self._running or self._pool.idle)):
            self._on_probed()

    def _dispatch(self) -> None:
        while self._waiting:
            call, allowed = self._waiting[0], self._quota - len(self._running) + len(self._abandoned)
            if not call.is_wanted():
                self._waiting.popleft().end(None)
                continue
            if allowed <= 0 or self._probe.is_offline:
                return
            signer = self._current_signer()
            if (idle := self._pool.take()) is None:
                self._open_for(int(min(len(self._waiting), allowed)))
                return
            request = self._endpoint.invoke_request(signer, call.function, call.tenant, call.payload)
            self._waiting.popleft().sent()
            self._running[Exchange(idle.connection, request, self._inbox.put)] = _Sent(call, signer, idle.has_served)

    def _current_signer(self, *, may_wait: bool = True) -> Signer:
        """Return a signer for this second. Without `may_wait`, it does not refresh the credentials."""
        if self._signer is None or self._signer.second != int(time.time()):
            if self._signer and not may_wait:
                return self._endpoint.signer(self._signer.credentials)
            with explained("Finding credentials", "AWS"):
                self._signer = self._endpoint.signer(frozen(self._session))
        return self._signer

    def _open_for(self, calls: int) -> None:
        if self._probe.has_doubt or self._probe.is_offline:
            return
        missing, room = calls - len(self._pool), self._pool.limit - len(self._pool) - len(self._running)
        if time.monotonic() - self._out_of_descriptors_at < _DESCRIPTOR_PAUSE_SECONDS:
            room = 0
        if missing > room:
            # A warm worker is left to finish: we would not know when it is free again.
            for exchange in [each for each in self._abandoned if not self._running[each].call.tenant][: missing - room]:
                exchange.connection.close()
        for _ in range(min(missing, room)):
            self._pool.opening.add(connecting := self._endpoint.connect())
            connecting.add_done_callback(self._inbox.put)

    def _on_connected(self, connecting: Future[http.HttpClientConnection]) -> None:
        self._pool.opening.discard(connecting)
        if (error := connecting.exception()) is None:
            self._pool.keep(connecting.result(), has_served=False)
        elif is_out_of_descriptors(error) and (self._pool.idle or self._running):
            # The connections that we hold will do until the rest of the program has closed some files.
            self._out_of_descriptors_at = time.monotonic()
        else:
            self._probe.has_doubt = True

    def _on_ended(self, exchange: Exchange) -> None:
        if (sent := self._running.pop(exchange, None)) is None:
            return
        self._abandoned.discard(exchange)
        if exchange.error is not None:
            self._on_broken(sent, exchange)
            return
        self._pool.keep(exchange.connection, has_served=True)
        self._probe.heard_at = time.monotonic()
        if exchange.status == 200:
            sent.call.end(exchange.response())
        else:
            self._on_refused(sent, exchange.refusal())

    def _on_refused(self, sent: _Sent, refusal: Any) -> None:
        sent.call.unsent()
        try:
            with explained("lambda:InvokeFunction", sent.call.function):
                if renew_if_expired(self._session, sent.signer.credentials, refusal.response):
                    self._signer = None
                self._backing_off.append((sent.call, time.monotonic() + self._seconds_until_retry(sent.call, refusal)))
        except Exception as error:
            sent.call.end(error)

    def _on_broken(self, sent: _Sent, exchange: Exchange) -> None:
        exchange.connection.close()
        call, was_reset = sent.call, not exchange.status and time.monotonic() - exchange.began < _STALE_SECONDS
        if not call.is_wanted():
            call.end(None)
        elif was_reset and sent.on_used_connection and call.may_resend:
            # The others that were idle then are as likely to have been dropped.
            self._pool.drop_idle(before=exchange.began)
            call.may_resend = False
            self._send_again(call)
        else:
            self._broken.append((call, describe(exchange.error)))
            self._probe.has_doubt = True

    def _on_probed(self) -> None:
        broken, self._broken = self._broken, []
        if not self._probe.is_offline:
            for call, reason in broken:
                call.end(Lost(f"The connection to {call.function} broke before its reply was whole: {reason}."))
            return
        self._pool.drop_idle()
        for call, _ in broken:
            self._send_again(call)
        # Nothing says that these arrived. The connections of earlier calls may well outlast the outage.
        for exchange in [each for each in self._running if each.began >= self._probe.heard_at and not each.status]:
            exchange.connection.close()
            self._abandoned.discard(exchange)
            self._send_again(self._running.pop(exchange).call)

    def _send_again(self, call: Call) -> None:
        call.unsent()
        self._waiting.append(call)
