"""Finding out whether Lambda can be reached. A broken connection does not say if a task or the network is at fault."""

import contextlib
import math
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError

from awscrt import http

from polarlambda.backends import Outage
from polarlambda.backends.aws._endpoint import Endpoint
from polarlambda.backends.aws._exchange import Exchange, describe, is_out_of_descriptors
from polarlambda.backends.aws._signing import Signer

_SETTINGS_PATH = "/2016-08-19/account-settings"
_PAUSE_SECONDS = 0.25
_SILENCE_SECONDS, _SLOW_SECONDS, _HOPELESS_SECONDS = 2.0, 1.5, 5.0


class ConnectivityProbe:
    """Asks Lambda for any answer, a refusal too, after a failure or a silence. The invoker's thread polls it.

    It asks for the account's settings first. That service can be slow while invocations are well, so if it fails or
    is slow, a dry run of an invocation follows. Both are free and use new connections. Only if neither is answered
    is the network taken to be down.
    """

    def __init__(self, endpoint: Endpoint, function: str, signer: Callable[[], Signer]) -> None:
        self._endpoint, self._function, self._signer = endpoint, function, signer
        self.outage = Outage()
        self.is_offline = self.has_doubt = self._was_waiting = False
        self.heard_at = self._began = self._next_at = -math.inf
        self._requests: list[Future[BaseException | None]] = []
        """Those of the running probe. Each gives its error, or None for an answer."""

    @property
    def is_active(self) -> bool:
        """Whether it needs to be polled again even if no call is left."""
        return self._was_waiting or bool(self._requests)

    def poll(self, now: float, *, is_waiting: bool, has_connections: bool) -> bool:
        """Take the next step that is due, and return whether a probe ended. `is_waiting`: some call is wanted."""
        if not (self._was_waiting or self.is_offline):
            self.heard_at = now
        self._was_waiting = is_waiting
        if not self._requests:
            is_silent = self.is_offline or now - self.heard_at > _SILENCE_SECONDS
            if now >= self._next_at and (self.has_doubt or (is_waiting and is_silent)):
                self._began = now
                self._ask(self._endpoint.request(self._signer(), "GET", _SETTINGS_PATH, [], b""))
            return False
        errors = [request.result() for request in self._requests if request.done()]
        # Having no descriptor for one more connection says nothing against those that we hold.
        if None in errors or (has_connections and any(map(is_out_of_descriptors, errors))):
            self._conclude(now, None)
        elif len(errors) == 2:
            self._conclude(now, describe(errors[0]))
        elif now - self._began > _HOPELESS_SECONDS and len(self._requests) == 2:
            self._conclude(now, f"no answer within {_HOPELESS_SECONDS:g} s")
        else:
            if len(self._requests) == 1 and (errors or now - self._began > _SLOW_SECONDS):
                self._ask(self._endpoint.invoke_request(self._signer(), self._function, None, b"{}", "DryRun"))
            if now - max(self._began, self.heard_at) > _SLOW_SECONDS and not self.is_offline:
                self.outage = Outage("no answer", self.outage.ended_at)
        return not self._requests

    def cancel(self) -> None:
        while self._requests:
            self._requests.pop().cancel()

    def _conclude(self, now: float, trouble: str | None) -> None:
        self.cancel()
        self.outage = Outage(trouble, now if self.is_offline and not trouble else self.outage.ended_at)
        self.is_offline, self.has_doubt, self._next_at = trouble is not None, False, now + _PAUSE_SECONDS
        if not trouble:
            self.heard_at = now

    def _ask(self, request: http.HttpRequest) -> None:
        outcome: Future[BaseException | None] = Future()

        def end(error: BaseException | None) -> None:
            with contextlib.suppress(InvalidStateError):
                outcome.set_result(error)

        def send(connecting: Future[http.HttpClientConnection]) -> None:
            if error := connecting.exception():
                end(error)
            else:
                outcome.add_done_callback(lambda _: connecting.result().close())
                Exchange(connecting.result(), request, lambda ended: end(None if ended.status else ended.error))

        self._endpoint.connect().add_done_callback(send)
        self._requests.append(outcome)
