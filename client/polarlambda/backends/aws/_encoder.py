"""The encoder function, invoked synchronously."""

import json
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from polarlambda.backends import Lost
from polarlambda.backends.aws._call import Invoker
from polarlambda_core import Damaged
from polarlambda_core.arrays import unpack_json
from polarlambda_worker.encoding import is_intact

_MOST_STEPS = 1000


class LambdaEncoder:
    is_remote = True

    def __init__(self, function: str, caller: Invoker) -> None:
        self._function, self._caller = function, caller
        self.slots = max(1, min(self._caller.most_calls, _MOST_STEPS))

    def start(self, event: dict[str, Any], wanted: Callable[[], bool]) -> Future[dict[str, Any]]:
        reply: Future[dict[str, Any]] = Future()

        def translate(call: Future[Any]) -> None:
            try:
                reply.set_result(_reply(call.result()))
            except (Damaged, Lost) as error:
                reply.set_result({"status": "transient", "reason": str(error)})
            except Exception as refusal:
                reply.set_exception(refusal)

        self._caller.call(self._function, json.dumps(event).encode(), wanted=wanted).add_done_callback(translate)
        return reply

    def close(self) -> None:
        """Lambda's steps cannot be waited for, but a late one takes back what it wrote."""


def _reply(response: Any) -> dict[str, Any]:
    document = unpack_json(response.body, "The encoder's reply")
    if response.failed:
        raise Lost(f"{document.get('errorType', 'Error')}: {document.get('errorMessage', '')}"[:2000])
    if not is_intact(document):
        raise Damaged("The encoder's reply is damaged: it does not match its checksum.")
    return document
