"""What every request passes first: it is recorded, perhaps sabotaged, and held to the limits that moto lacks."""

import re
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from xml.etree import ElementTree

from offline import _errors
from offline._http import Call, Reply
from offline._requests import Request, describe

FAULTS = ("throttle", "denied", "internal_error", "stall", "cut_short", "corrupt", "disconnect")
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
    def __init__(self, account, functions):
        self._account = account
        self._functions = functions
        self._lock = threading.Lock()
        self.callers = {}
        self.client_may = None
        """Under IAM enforcement, whether the client's policy allows an action on a resource."""
        self.stack_id = ""
        self.reset()

    def reset(self):
        self.requests = []
        self.injections = []
        self.latency = 0.0
        self.page_size = None

    def answer(self, call: Call) -> Reply:
        request = describe(call, self.callers)
        if request.caller == "admin":
            return self._account.serve(request.service, call)
        self.requests.append(request)
        if self.latency:
            time.sleep(self.latency)
        reply = self._answer_with(self._fault(request), request, call)
        request.status = reply.status
        return reply

    def _fault(self, request):
        with self._lock:
            for injection in self.injections:
                if injection.hits < injection.times and request.matches(injection.operation, **injection.where):
                    injection.skip -= 1
                    if injection.skip < 0:
                        injection.hits += 1
                        break
            else:
                return None
        return injection.fault(request) if callable(injection.fault) else injection.fault

    def _answer_with(self, fault, request, call):
        if fault == "throttle":
            return _errors.throttled(request.service)
        if fault == "internal_error":
            code = "ServiceException" if request.service == "lambda" else "InternalError"
            return _errors.error(request.service, 500, code, "We encountered an internal error.")
        if fault == "denied":
            deleting = request.operation == "DeleteObjects"
            return _errors.keys_denied(_keys_to_delete(call)) if deleting else _errors.denied(request)
        reply = self._forward(request, call)
        if fault == "corrupt" and reply.body:
            body = bytearray(reply.body)
            body[len(body) // 2] ^= 1
            return replace(reply, body=bytes(body))
        return replace(reply, damage=fault) if fault in ("stall", "cut_short", "disconnect") else reply

    def _forward(self, request, call):
        enforce = self.client_may is not None
        if request.operation == "DeleteObjects" and len(_keys_to_delete(call)) > MAX_DELETE_KEYS:
            return _errors.error("s3", 400, "MalformedXML", "The XML you provided was not well-formed.")
        if request.operation == "ListObjectsV2" and self.page_size and not enforce:
            call = replace(call, target=re.sub(r"&max-keys=\d+", "", call.target) + f"&max-keys={self.page_size}")
        if enforce and request.caller == "client" and (needs := self._needs(request, call)):
            if not all(self.client_may(action, resource) for action, resource in needs):
                return self._answer_with("denied", request, call)
            enforce = False
        if request.service == "lambda":
            return self._functions.answer(request, call)
        if not enforce and (reply := self._account.shortcut(request, call)):
            return reply
        return self._account.serve(request.service, call, enforce_iam=enforce)

    def _needs(self, request, call):
        """The permissions for those requests that moto would test against the wrong resource."""
        match request.operation:
            case "DeleteObjects":
                return [("s3:DeleteObject", f"arn:aws:s3:::{request.bucket}/{key}") for key in _keys_to_delete(call)]
            case "Invoke":
                return [("lambda:InvokeFunction", self._functions.arn_of(request.key))]
            case "GetAccountSettings":
                return [("lambda:GetAccountSettings", "*")]
            case "DescribeStacks":
                return [("cloudformation:DescribeStacks", self.stack_id)]
        return []


def _keys_to_delete(call):
    return [key.text for key in ElementTree.fromstring(call.body).iterfind(".//{*}Key")]
