"""Finding out whether Lambda can be reached. A broken connection does not say if a task or the network is at fault."""

import contextlib
import math
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError

from awscrt import http

from polarlambda.backends import Outage
from polarlambda.backends.aws._endpoint import Endpoint
from polarlambda.backends.aws._exchange import Exchange, describe
from polarlambda.backends.aws._signing import Signer

# GetAccountSettings is free and starts no worker. Any answer will do, a refusal too.
_PATH = "/2016-08-19/account-settings"
_PAUSE_SECONDS = 0.25
_SILENCE_SECONDS, _SLOW_SECONDS, _HOPELESS_SECONDS = 2.0, 1.5, 5.0


class ConnectivityProbe:
    """Sends a request on a new connection after a failure or a silence. The invoker's thread polls it."""

    def __init__(self, endpoint: Endpoint, signer: Callable[[], Signer]) -> None:
        self._endpoint, self._signer = endpoint, signer
        self.outage = Outage()
        self.is_offline = self.has_doubt = self._was_waiting = False
        self.heard_at = self._began = self._next_at = -math.inf
        self.running: Future[str | None] | None = None

    def poll(self, now: float, *, is_waiting: bool) -> bool:
        """Start or end a probe when it is due, and return whether one ended. `is_waiting`: some call is wanted."""
        if not (self._was_waiting or self.is_offline):
            self.heard_at = now
        self._was_waiting = is_waiting
        if self.running is None:
            is_silent = self.is_offline or now - self.heard_at > _SILENCE_SECONDS
            if now >= self._next_at and (self.has_doubt or (is_waiting and is_silent)):
                self.running, self._began = (
                    self._ask(self._endpoint.request(self._signer(), "GET", _PATH, [], b"")),
                    now,
                )
        elif self.running.done() or now - self._began > _HOPELESS_SECONDS:
            trouble = f"no answer within {_HOPELESS_SECONDS:g} s" if self.running.cancel() else self.running.result()
            self.outage = Outage(trouble, now if self.is_offline and not trouble else self.outage.ended_at)
            self.is_offline, self.has_doubt = trouble is not None, False
            self.running, self._next_at, self.heard_at = None, now + _PAUSE_SECONDS, self.heard_at if trouble else now
            return True
        elif now - max(self._began, self.heard_at) > _SLOW_SECONDS and not self.is_offline:
            self.outage = Outage("no answer", self.outage.ended_at)
        return False

    def _ask(self, request: http.HttpRequest) -> Future[str | None]:
        """Return a future of what went wrong, or of None for any answer. Cancelling it closes the connection."""
        trouble: Future[str | None] = Future()

        def conclude(error: BaseException | None) -> None:
            with contextlib.suppress(InvalidStateError):
                trouble.set_result(describe(error) if error else None)

        def send(connecting: Future[http.HttpClientConnection]) -> None:
            if error := connecting.exception():
                conclude(error)
            else:
                trouble.add_done_callback(lambda _: connecting.result().close())
                Exchange(connecting.result(), request, lambda ended: conclude(None if ended.status else ended.error))

        self._endpoint.connect().add_done_callback(send)
        return trouble
