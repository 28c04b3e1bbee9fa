"""One HTTP request to Lambda through awscrt, and what its response means."""

import contextlib
import math
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Any

from awscrt import http
from botocore.exceptions import ClientError

from polarlambda.backends.aws._call import Response
from polarlambda_core import Damaged
from polarlambda_core.arrays import unpack_json

# More than Lambda ever sends.
_LARGEST_BODY = 8 << 20


class Exchange:
    """Sends a request, and collects the response. awscrt's thread calls `on_end` once it is whole or broken."""

    status = 0
    error: BaseException | None = None
    heard_at = math.inf
    _headers: Sequence[tuple[str, str]] = ()

    def __init__(
        self, connection: http.HttpClientConnection, request: http.HttpRequest, on_end: Callable[["Exchange"], None]
    ) -> None:
        self.connection, self.began = connection, time.monotonic()
        self._on_end, self._body = on_end, bytearray()
        try:
            stream = connection.request(request, self._on_response, self._on_body)
            stream.completion_future.add_done_callback(self._on_completion)
            stream.activate()
        except RuntimeError as error:  # The connection closed just now.
            self.error = error
            on_end(self)

    def response(self) -> Response:
        return Response(self._body, "x-amz-function-error" in [name.lower() for name, _ in self._headers])

    def refusal(self) -> ClientError:
        """Return the error that boto3 would have raised, so that one set of rules and messages serves both."""
        headers, body = {name.lower(): value for name, value in self._headers}, {}
        with contextlib.suppress(Damaged):
            body = unpack_json(self._body, "The refusal")
        code = (headers.get("x-amzn-errortype") or str(body.get("__type", self.status))).partition(":")[0]
        error = {"Code": code.rpartition("#")[2], "Message": body.get("message", body.get("Message", ""))}
        metadata = {"HTTPStatusCode": self.status, "HTTPHeaders": headers}
        return ClientError({"Error": error, "ResponseMetadata": metadata}, "Invoke")

    def _on_response(self, status_code: int, headers: Sequence[tuple[str, str]], **_: Any) -> None:
        self.status, self._headers, self.heard_at = status_code, headers, time.monotonic()

    def _on_body(self, chunk: bytes, **_: Any) -> None:
        self.heard_at = time.monotonic()
        if len(self._body) > _LARGEST_BODY:
            self.connection.close()
        else:
            self._body += chunk

    def _on_completion(self, future: Future[int]) -> None:
        self.error = future.exception()
        self._on_end(self)


def describe(error: BaseException | None) -> str:
    """Return the message of one of awscrt's errors, without its code."""
    return str(getattr(error, "message", error)).rstrip(".")


def is_out_of_descriptors(error: BaseException | None) -> bool:
    return "MAX_FDS" in str(error)
