"""Lambda's Invoke and GetAccountSettings, for the stack's functions. Tests and benchmarks differ only in `runtime`."""

import json
import threading
import uuid
from collections import Counter, deque
from collections.abc import Container
from dataclasses import dataclass
from time import monotonic

from offline import _errors
from offline._environments import Environments
from offline._execution import Execution
from offline._fates import Fate
from offline._http import Reply
from offline._invoke import Refused, read_invoke
from offline._loop import aside
from offline._queue import Invocation, Queue
from offline._settings import REGION

_ORDINARY = Fate()
_HANG_UP = Reply(500, damage="disconnect")


@dataclass
class _Inactivity:
    code: str
    seconds: float
    ends_at: float | None = None

    def lasts(self):
        self.ends_at = self.ends_at or monotonic() + self.seconds
        return monotonic() < self.ends_at


class Functions:
    """`cloud.lambda_`. Set `concurrency`, `memory_mb`, `timeout` and `limit_rate` at will; a reset restores them."""

    def __init__(self, loop, store, runtime):
        self.loop, self.store, self.runtime = loop, store, runtime
        self.changed = threading.Condition()
        self.environments = Environments(self.changed, runtime)
        self.queue = Queue(self.changed, self.environments, lambda delay, each: loop.later(delay, self._run, each))
        self.deployed = {}
        """Functions by name."""
        self.failure_bucket = None
        self.reset()

    @property
    def concurrency(self):
        return self.queue.concurrency

    @concurrency.setter
    def concurrency(self, quota):
        with self.changed:
            self.queue.concurrency = quota
            self.queue.admit()

    @property
    def peak_concurrency(self):
        return self.queue.peak

    @property
    def logs(self):
        return self.runtime.logs

    def share_account(self, *, reserved=0, busy=0):
        """Let other functions reserve so much of the quota, and use so much of the rest. Only the first is reported."""
        with self.changed:
            self.queue.reserved, self.queue.busy = reserved, busy
            self.queue.admit()

    def deactivate(self, function, *, seconds, code="CodeArtifactUserPendingException"):
        """Refuse a function's calls with this code, for `seconds` from the first of them, as after long idleness."""
        self._inactive[function] = _Inactivity(code, seconds)

    def script(self, fate, *, kind="run", **fields):
        """Give `fate`, a Fate or a function from the event to one (or None), to the events whose fields match.

        A field such as `worker` or `attempt` takes one value or a collection, and None matches anything. The latest
        matching script wins.
        """
        self._scripts = [(fate, {"kind": kind, **fields}), *self._scripts]

    def release(self, **fields):
        """Let the events that are held now, and match, run."""
        with self.changed:
            self.queue.release(lambda event: _matches(event, fields))

    def events(self, kind="run", **fields):
        """The matching events that Lambda accepted, each once however often it was delivered."""
        accepted = {each.request_id: each.event for each in list(self.invocations)}
        return [event for event in accepted.values() if _matches(event, {"kind": kind, **fields})]

    def wait_for(self, count, *, timeout=30, **fields):
        """Wait until `events(**fields)` has `count` entries."""
        with self.changed:
            if not self.changed.wait_for(lambda: len(self.events(**fields)) >= count, timeout):
                raise TimeoutError(f"{len(self.events(**fields))} of {count} events came within {timeout} s.")

    def drain(self, timeout=30):
        """Wait until every invocation has ended or is held."""
        with self.changed:
            if not self.queue.wait_until_idle(timeout):
                raise TimeoutError(f"{len(self.queue.live)} invocations had not ended after {timeout} s.")

    def deploy(self, *folders):
        """Restart the functions with these folders first on their path: one may hold `polarlambda_operations/`."""
        self.environments.clear()
        self.runtime.restart(folders)

    def forget(self):
        self.invocations, self.runtime.logs = [], []
        self.environments.created = self.environments.evicted = 0

    def reset(self):
        self._scripts, self._inactive = [], {}
        with self.changed:
            self._cancel_waiting()
            idle = self.queue.wait_until_idle(2)
        if not idle or self.runtime.added_folders:
            self.close()
        self.environments.reset()
        self.forget()
        self._throttled, self._recent = Counter(), deque()
        self.queue.peak = self.queue.reserved = self.queue.busy = 0
        self.concurrency, self.memory_mb, self.timeout = 1000, 1769, 300
        self.limit_rate = False
        """Whether synchronous calls beyond ten times the quota in a second get 429."""

    def close(self):
        self._cancel_waiting()
        self.deploy()
        self.drain()

    def arn_of(self, name):
        return name if name.startswith("arn:") else f"arn:aws:lambda:{REGION}:{self.store.id}:function:{name}"

    def answer(self, request, call, respond):
        if request.operation == "GetAccountSettings":
            unreserved = self.concurrency - self.queue.reserved
            limits = {"ConcurrentExecutions": self.concurrency, "UnreservedConcurrentExecutions": unreserved}
            usage = {"FunctionCount": len(self.deployed)}
            return respond(Reply(200, json.dumps({"AccountLimit": limits, "AccountUsage": usage}).encode()))
        try:
            if request.operation != "Invoke":
                raise Refused(400, "UnknownOperationException", f"{call.target} is not modelled.")
            function = self.deployed.get(request.key.removesuffix(":$LATEST").removeprefix(self.arn_of("")))
            if function is None:
                raise Refused(404, "ResourceNotFoundException", f"Function not found: {self.arn_of(request.key)}")
            style, tenant, event = read_invoke(call, function)
        except Refused as refused:
            return respond(refused.reply)
        if style == "DryRun":
            return respond(Reply(204))
        if (inactivity := self._inactive.get(function.name)) and inactivity.lasts():
            return respond(_errors.inactive(inactivity.code))
        arguments = (function, tenant, event, style == "Event", respond)
        if any(callable(fate) for fate, _ in self._scripts):
            return aside(self._invoke, *arguments)
        return self._invoke(*arguments)

    def _invoke(self, function, tenant, event, asynchronous, respond):
        fate, request_id = self._fate(event), str(uuid.uuid4())
        with self.changed:
            if fate.throttle and self._throttled[task := json.dumps(event, sort_keys=True)] < fate.throttle:
                self._throttled[task] += 1
                return respond(_errors.throttled("lambda"))
            if self.limit_rate and not asynchronous and self._too_fast():
                return respond(_errors.throttled("lambda"))
            for _ in range(fate.copies if asynchronous else 1):
                invocation = Invocation(event, asynchronous, request_id, function, tenant, fate, respond)
                if fate.drop:
                    invocation.state = "dropped"
                elif not self.queue.add(invocation):
                    # AWS does not say which Reason the cap on environments gives, so it looks like the quota.
                    return respond(_errors.throttled("lambda", "ConcurrentInvocationLimitExceeded"))
                self.invocations.append(invocation)
            self.changed.notify_all()
        if asynchronous:
            return respond(Reply(202, headers={"x-amzn-requestid": request_id}))
        return respond(_HANG_UP) if fate.drop else None

    def _too_fast(self):
        now = monotonic()
        while self._recent and self._recent[0] <= now - 1:
            self._recent.popleft()
        if len(self._recent) >= 10 * self.concurrency:
            return True
        self._recent.append(now)
        return False

    def _fate(self, event):
        for fate, fields in self._scripts:
            if _matches(event, fields) and (chosen := fate(event) if callable(fate) else fate):
                return chosen
        return _ORDINARY

    def _run(self, invocation):
        with self.changed:
            if invocation.state == "cancelled":
                return
            invocation.state = "running"
        Execution(self, invocation).begin()

    def _cancel_waiting(self):
        with self.changed:
            for invocation in self.queue.cancel_waiting():
                if not invocation.asynchronous:
                    invocation.respond(_HANG_UP)


def _matches(event, fields):
    def matches(value, wanted):
        return value in wanted if isinstance(wanted, Container) and not isinstance(wanted, str) else value == wanted

    given = event if isinstance(event, dict) else {}
    return all(wanted is None or matches(given.get(name), wanted) for name, wanted in fields.items())
