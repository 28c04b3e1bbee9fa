"""Invocations through boto3, with a thread for each: events, and synchronous calls where awscrt cannot be used."""

import time
from typing import Any

from polarlambda.backends import Lost
from polarlambda.backends.aws._call import Call, Invoker, Response
from polarlambda_core.s3 import http_status, is_transient
from polarlambda_core.threads import Pool

_OFFLINE_PAUSE_SECONDS = 0.2


def invoke(client: Any, function: str, payload: bytes, *, is_event: bool = False) -> Response:
    """Send one Invoke request, with no retry."""
    reply = client.invoke(
        FunctionName=function, InvocationType="Event" if is_event else "RequestResponse", Payload=payload
    )
    # Reading the body, even an empty one, frees the connection for the next call.
    return Response(reply["Payload"].read(), "FunctionError" in reply)


class Boto3Invoker(Invoker):
    most_calls = 32

    def __init__(self, client: Any, threads: int) -> None:
        super().__init__()
        self._client, self._pool = client, Pool(threads, "polarlambda-invoke")

    def start(self, call: Call) -> None:
        running = self._pool.submit(self._run, call)
        running.add_done_callback(
            lambda _: call.end(None if running.cancelled() else running.exception() or running.result())
        )

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)
        self._client.close()

    def _run(self, call: Call) -> Response | None:
        while call.is_wanted():
            call.sent()
            try:
                return invoke(self._client, call.function, call.payload, is_event=call.is_event)
            except Exception as error:
                if http_status(error) or not is_transient(error):
                    call.unsent()
                    time.sleep(self._seconds_until_retry(call, error))
                elif call.is_event:
                    # An event is queued at once, so a broken connection is the network's fault and not the task's.
                    call.unsent(str(error))
                    time.sleep(_OFFLINE_PAUSE_SECONDS)
                else:
                    raise Lost(f"Invoking {call.function} failed: {error}") from error
        return None
