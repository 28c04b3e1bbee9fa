"""One invocation of a function through all its tries, and the interface of the invokers that make it."""

import contextlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError
from typing import NamedTuple

from polarlambda.backends import Lost, Outage
from polarlambda.backends.aws._stack import announce_waking, explained
from polarlambda_core.s3 import Backoff, is_throttle, is_transient, is_waking


class Response(NamedTuple):
    """Lambda's answer to a call that it accepted."""

    body: bytes | bytearray
    failed: bool
    """Whether `body` is Lambda's description of an error, and not what the handler returned."""


Outcome = Response | BaseException | None
"""Lost if no response came whole, JobFailed if Lambda refuses for good, and None if nobody wanted the call any more."""


class Throttled(Lost):
    """Lambda answered 429 for as long as the caller would wait."""


class Call(ABC):
    """An invocation. It is subclassed, not given callbacks: thousands of closures would slow garbage collection."""

    tenant: str | None = None
    is_event = False
    timeout_seconds = 930.0
    throttle_seconds = math.inf
    may_resend = True
    """Whether it may still be repeated for free because its kept connection turned out to be dead."""
    backoff: Backoff | None = None

    def __init__(self, function: str, payload: bytes) -> None:
        self.function, self.payload = function, payload

    @abstractmethod
    def is_wanted(self) -> bool:
        """Return whether anybody still waits for the outcome."""

    @abstractmethod
    def end(self, outcome: Outcome) -> None:
        """Take the outcome. An invoker calls this once."""

    def sent(self) -> None:  # noqa: B027
        """Note that a request is going out."""

    def unsent(self, network_trouble: str | None = None) -> None:  # noqa: B027
        """Note that the latest request did not run the function."""


class Invoker(ABC):
    """Makes many calls at once."""

    def __init__(self) -> None:
        self._waking: set[str] = set()

    @property
    @abstractmethod
    def most_calls(self) -> int:
        """How many calls can run at once."""

    @abstractmethod
    def start(self, call: Call) -> None:
        """Start a call without waiting, and retry it through throttles for as long as it is wanted."""

    @abstractmethod
    def close(self) -> None:
        """Drop the calls that have not gone out."""

    def prepare(self, calls: int) -> None:  # noqa: B027
        """Get ready for so many calls, while the caller does something else."""

    def outage(self) -> Outage:
        """Return what is known about the network being down."""
        return Outage()

    def call(self, function: str, payload: bytes, *, wanted: Callable[[], bool]) -> Future[Response]:
        """Start a synchronous call. Its future fails with Lost if it did not run or broke, or with JobFailed."""
        self.start(call := _FutureCall(function, payload, wanted))
        return call.future

    def _seconds_until_retry(self, call: Call, error: Exception) -> float:
        """Return how long the call is to wait after this refusal, or raise the error with which it ends."""
        announce_waking(call.function, error, self._waking)
        call.backoff = call.backoff or Backoff(throttle_seconds=call.throttle_seconds)
        if (seconds := call.backoff.seconds_after(error)) is not None:
            return seconds
        if is_throttle(error):
            raise Throttled(f"Invoking {call.function} was throttled: {error}") from error
        if is_transient(error) and not is_waking(error):
            raise Lost(f"Invoking {call.function} kept failing: {error}") from error
        with explained("lambda:InvokeFunction", call.function):
            raise error


class _FutureCall(Call):
    def __init__(self, function: str, payload: bytes, wanted: Callable[[], bool]) -> None:
        super().__init__(function, payload)
        self._wanted = wanted
        self.future: Future[Response] = Future()

    def is_wanted(self) -> bool:
        return self._wanted()

    def end(self, outcome: Outcome) -> None:
        with contextlib.suppress(InvalidStateError):
            if isinstance(outcome, Response):
                self.future.set_result(outcome)
            else:
                self.future.set_exception(outcome or Lost(f"The call to {self.function} was dropped."))
