"""What every request passes first: it is recorded, perhaps sabotaged, and held to the limits that moto lacks."""

import functools
import re
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass, replace

from offline import _errors
from offline._http import DAMAGES
from offline._loop import aside
from offline._requests import Request, describe, keys_to_delete

FAULTS = ("throttle", "denied", "kms_denied", "internal_error", *DAMAGES)
MAX_DELETE_KEYS = 1000


@dataclass
class Injection:
    fault: str | Callable[[Request], str | None]
    operation: str | None
    where: dict
    times: float
    skip: int
    hits: int = 0
    """How many requests it has struck."""


class Front:
    """Runs on the loop. Without `identities` and `rights`, as in benchmarks, every request is believed and allowed."""

    def __init__(self, loop, store, functions, identities=None, rights=None):
        self._loop, self._store, self._functions = loop, store, functions
        self._identities, self._rights = identities, rights
        self.reset()

    def reset(self):
        self.requests = []
        self.injections = []
        self.latency = 0.0
        """Seconds for the way there and back."""
        self.page_size = None
        self.rewritten_headers = {}

    def answer(self, call, connection):
        request = describe(call, connection)
        if request.caller == "client":
            call.headers.update(self.rewritten_headers)
        if request.caller == "admin" and request.service != "lambda":
            self._send(request, call, connection, self._store.answer(request, call))
            return
        if request.caller != "admin":
            self.requests.append(request)
        self._loop.after(self.latency / 2, self._arrive, request, call, connection)

    def _arrive(self, request, call, connection):
        fault = self._fault(request) if self.injections and request.caller != "admin" else None
        proceed = functools.partial(self._proceed, request, call, connection)
        if callable(fault):
            aside(self._consult, fault, request, proceed)
        else:
            proceed(fault)

    def _fault(self, request):
        for injection in self.injections:
            if injection.hits < injection.times and request.matches(injection.operation, **injection.where):
                injection.skip -= 1
                if injection.skip < 0:
                    injection.hits += 1
                    return injection.fault
        return None

    def _consult(self, function, request, proceed):
        fault = "internal_error"
        try:
            fault = function(request)
        finally:
            self._loop.later(0, proceed, fault if isinstance(fault, str) else None)

    def _proceed(self, request, call, connection, fault):
        def respond(reply):
            seconds = self.latency / 2
            if request.operation == "GetObject" and request.caller != "client":
                seconds += self._functions.environments.read_seconds(len(reply.body))
            self._loop.after(seconds, self._send, request, call, connection, reply.damaged(fault))

        try:
            if refusal := self._refusal(request, call, fault):
                respond(refusal)
            elif request.service == "lambda":
                self._functions.answer(request, call, respond)
            else:
                reply = self._store.answer(request, self._paged(request, call))
                is_hidden = reply.status == 404 and self._rights and self._rights.hides_absence(request)
                respond(_errors.error("s3", 403, "AccessDenied", "Access Denied") if is_hidden else reply)
        except Exception:
            traceback.print_exc()
            respond(_errors.internal(request.service))

    def _refusal(self, request, call, fault):
        if fault == "throttle":
            return _errors.throttled(request.service)
        if fault == "internal_error":
            return _errors.internal(request.service)
        if fault == "denied":
            return _errors.denied(request, call)
        if fault == "kms_denied":
            return _errors.kms_denied()
        if request.operation == "DeleteObjects" and len(keys_to_delete(call)) > MAX_DELETE_KEYS:
            return _errors.error("s3", 400, "MalformedXML", "The XML you provided was not well-formed.")
        if self._identities is None or request.caller == "admin":
            return None
        return self._identities.refusal(request, call) or self._rights.refusal(request, call)

    def _paged(self, request, call):
        if request.operation == "ListObjectsV2" and self.page_size:
            return replace(call, target=re.sub(r"&max-keys=\d+", "", call.target) + f"&max-keys={self.page_size}")
        return call

    def _send(self, request, call, connection, reply):
        if self._rights and request.operation in ("HeadBucket", "ListObjectsV2") and reply.status != 404:
            reply.headers["x-amz-bucket-region"] = self._rights.region_of(request.bucket)
        data = reply.to_bytes(call.method, self._identities.now(request) if self._identities else time.time())
        request.status, request.reply_bytes = reply.status, len(data)
        connection.reply(data, reply.damage)
