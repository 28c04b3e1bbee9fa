"""Lambda's Invoke and GetAccountSettings, for one function."""

import json
import threading
import uuid
from collections import Counter
from collections.abc import Container

from offline import _errors
from offline._fates import Fate, failure_payload, failure_record
from offline._http import Reply
from offline._moto import REGION
from offline._queue import Invocation, Queue
from offline._sandbox import Sandbox

PAYLOAD_LIMITS = {"Event": 2**20, "RequestResponse": 6 * 2**20}


class Functions:
    """`cloud.lambda_`. Set `concurrency`, `memory_mb` and `timeout` at will; `cloud.reset()` restores them."""

    def __init__(self, account, *, folders, python):
        self._account = account
        self._default_folders = self._folders = tuple(folders)
        self._python = python
        self._sandbox = None
        self._starting = threading.Lock()
        self._queue = Queue(1000)
        self.name = ""
        self.environment = {}
        self.failure_bucket = None
        self.reset()

    @property
    def concurrency(self):
        return self._queue.concurrency

    @concurrency.setter
    def concurrency(self, quota):
        self._queue.concurrency = quota
        self._queue.release(lambda event: False)

    @property
    def peak_concurrency(self):
        return self._queue.peak

    def script(self, fate, *, kind="run", **fields):
        """Give `fate`, a Fate or a function from the event to one (or None), to the events whose fields match.

        A field such as `worker` or `attempt` takes one value or a collection. The latest matching script wins.
        """
        self._scripts.insert(0, (fate, {"kind": kind, **fields}))

    def release(self, **fields):
        """Let the events that are held now, and match, run."""
        self._queue.release(lambda event: _matches(event, fields))

    def events(self, kind="run", **fields):
        """The matching events that Lambda accepted, each once however often it was delivered."""
        accepted = {each.request_id: each.event for each in list(self.invocations)}
        return [event for event in accepted.values() if _matches(event, {"kind": kind, **fields})]

    def wait_for(self, count, *, timeout=30, **fields):
        """Wait until `events(**fields)` has `count` entries."""
        with self._queue.changed:
            if not self._queue.changed.wait_for(lambda: len(self.events(**fields)) >= count, timeout):
                raise TimeoutError(f"{len(self.events(**fields))} of {count} events came within {timeout} s.")

    def drain(self, timeout=30):
        """Wait until every invocation has ended or is held."""
        if not self._queue.wait_until_idle(timeout):
            raise TimeoutError(f"{len(self._queue.live)} invocations had not ended after {timeout} s.")

    def deploy(self, *folders):
        """Restart the worker with these folders first on its path: one may hold `polarlambda_operations/`."""
        self._folders = (*folders, *self._default_folders)
        self._stop()

    def reset(self):
        self._scripts = []
        self._queue.cancel_waiting()
        if not self._queue.wait_until_idle(2) or self._folders != self._default_folders:
            self._queue.cancel_waiting()
            self.deploy()
            self.drain()
        self._throttled = Counter()
        self._queue.peak = 0
        self.concurrency, self.memory_mb, self.timeout = 1000, 1769, 300
        self.invocations = []
        self.logs = []

    def close(self):
        self._queue.cancel_waiting()
        self._stop()
        self.drain()

    def start(self):
        with self._starting:
            if self._sandbox is not None and not self._sandbox.alive:
                self._sandbox.close()
                self._sandbox = None
            if self._sandbox is None:
                options = {"folders": self._folders, "python": self._python}
                self._sandbox = Sandbox(self.environment, lambda line: self.logs.append(line), **options)
            return self._sandbox

    def arn_of(self, name):
        return name if name.startswith("arn:") else f"arn:aws:lambda:{REGION}:{self._account.id}:function:{name}"

    def answer(self, request, call):
        if request.operation == "GetAccountSettings":
            limits = dict.fromkeys(("ConcurrentExecutions", "UnreservedConcurrentExecutions"), self.concurrency)
            return Reply(200, json.dumps({"AccountLimit": limits, "AccountUsage": {"FunctionCount": 1}}).encode())
        if request.operation != "Invoke":
            return _errors.error("lambda", 400, "UnknownOperationException", f"{call.target} is not modelled.")
        if (arn := self.arn_of(request.key)).removesuffix(":$LATEST") != self.arn_of(self.name):
            return _errors.error("lambda", 404, "ResourceNotFoundException", f"Function not found: {arn}")
        style = call.headers.get("X-Amz-Invocation-Type", "RequestResponse")
        if style == "DryRun":
            return Reply(204)
        if len(call.body) > PAYLOAD_LIMITS[style]:
            message = f"Request must be smaller than {PAYLOAD_LIMITS[style]} bytes for the InvokeFunction operation"
            return _errors.error("lambda", 413, "RequestEntityTooLargeException", message)
        try:
            # Python reads NaN and Infinity, which are not JSON.
            event = json.loads(call.body or b"{}", parse_constant=int)
        except ValueError:
            return _errors.error("lambda", 400, "InvalidRequestContentException", "Could not parse request body")
        return self._invoke(event, asynchronous=style == "Event")

    def _invoke(self, event, *, asynchronous):
        fate, request_id = self._fate(event), str(uuid.uuid4())
        with self._queue.changed:
            if fate.throttle and self._throttled[task := json.dumps(event, sort_keys=True)] < fate.throttle:
                self._throttled[task] += 1
                return _errors.throttled("lambda")
            if not asynchronous and self._queue.is_full():
                return _errors.throttled("lambda", "ConcurrentInvocationLimitExceeded")
            copies = [Invocation(event, asynchronous, request_id) for _ in range(fate.copies if asynchronous else 1)]
            for invocation in copies:
                if fate.drop and asynchronous:
                    invocation.state = "dropped"
                else:
                    self._queue.add(invocation, hold=fate.hold)
            self.invocations += copies
            self._queue.changed.notify_all()
        headers = {"x-amzn-requestid": request_id}
        if asynchronous:
            for invocation in [] if fate.drop else copies:
                threading.Thread(target=self._run, args=(invocation, fate), daemon=True).start()
            return Reply(202, headers=headers)
        self._run(copies[0], fate)
        if copies[0].state != "done":
            headers["x-amz-function-error"] = "Unhandled"
        return Reply(200, json.dumps(copies[0].payload).encode(), headers | {"x-amz-executed-version": "$LATEST"})

    def _fate(self, event):
        for fate, fields in self._scripts:
            if _matches(event, fields) and (chosen := fate(event) if callable(fate) else fate):
                return chosen
        return Fate()

    def _run(self, invocation, fate):
        if not self._queue.wait_for_turn(invocation, fate.delay):
            return
        failed = True
        try:
            failed, invocation.payload = self._outcome(invocation, fate)
            if failed and invocation.asynchronous and self.failure_bucket:
                arn = self.arn_of(self.name)
                key, record = failure_record(arn, invocation.request_id, invocation.event, invocation.payload)
                self._account.put(self.failure_bucket, key, json.dumps(record).encode())
        finally:
            self._queue.finish(invocation, "failed" if failed else "done")

    def _outcome(self, invocation, fate):
        if fate.fail:
            return True, None if fate.fail == "age" else failure_payload(fate.fail, invocation.request_id, self.timeout)
        context = {
            "aws_request_id": invocation.request_id,
            "function_name": self.name,
            "function_version": "$LATEST",
            "invoked_function_arn": self.arn_of(self.name),
            "memory_limit_in_mb": str(self.memory_mb),  # A string on Lambda too.
        }
        event = fate.event(invocation.event) if fate.event else invocation.event
        failed, payload = self.start().invoke(event, context, self.timeout)
        if not failed and fate.reply:
            payload = fate.reply(payload)
        if len(json.dumps(payload)) > PAYLOAD_LIMITS["RequestResponse"]:
            return True, failure_payload("reply_size", invocation.request_id, self.timeout)
        return failed, payload

    def _stop(self):
        with self._starting:
            if self._sandbox is not None:
                self._sandbox.close()
                self._sandbox = None


def _matches(event, fields):
    def matches(value, wanted):
        return value in wanted if isinstance(wanted, Container) and not isinstance(wanted, str) else value == wanted

    given = event if isinstance(event, dict) else {}
    return all(wanted is None or matches(given.get(name), wanted) for name, wanted in fields.items())
