"""The encoder function, invoked synchronously."""

import json
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from polarlambda.backends import Lost
from polarlambda.backends.aws._call import Invoker
from polarlambda.backends.aws._failures import cause_of
from polarlambda_core import Damaged
from polarlambda_core.arrays import unpack_json
from polarlambda_worker.encoding import Status, is_intact

_MOST_STEPS = 1000


class LambdaEncoder:
    """Implements `EncoderFunction`."""

    def __init__(self, function: str, caller: Invoker) -> None:
        self._function, self._caller = function, caller
        self.slots = max(1, min(self._caller.most_calls, _MOST_STEPS))

    def start(self, event: dict[str, Any], wanted: Callable[[], bool]) -> Future[dict[str, Any]]:
        reply: Future[dict[str, Any]] = Future()

        def translate(call: Future[Any]) -> None:
            try:
                reply.set_result(_reply(call.result()))
            except Exception as error:
                reply.set_exception(error)

        self._caller.call(self._function, json.dumps(event).encode(), wanted=wanted).add_done_callback(translate)
        return reply


def _reply(response: Any) -> dict[str, Any]:
    try:
        document = unpack_json(response.body, "The encoder's reply")
    except Damaged as damage:
        raise Lost(str(damage)) from None
    if response.failed:
        _, is_exhausted = cause_of(document, "")
        reason = f"{document.get('errorType', 'Error')}: {document.get('errorMessage', '')}"[:2000]
        return {
            "status": Status.EXHAUSTED if is_exhausted or "MemoryError" in reason else Status.CRASHED,
            "reason": reason,
        }
    if not is_intact(document):
        raise Lost("The encoder's reply is damaged: it does not match its checksum.")
    return document
