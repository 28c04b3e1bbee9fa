"""Lambda's queue and concurrency quota: decides when an accepted invocation may run, and where."""

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from offline._environments import Environment, Function
from offline._fates import Fate


@dataclass(eq=False)
class Invocation:
    event: Any
    asynchronous: bool
    request_id: str
    target: Function = field(repr=False)
    tenant: str | None
    fate: Fate = field(repr=False)
    respond: Callable = field(repr=False)
    state: str = "queued"
    """held, queued, delayed or running; in the end done, failed, dropped or cancelled."""
    payload: Any = None
    """The handler's reply, or the error."""
    environment: Environment | None = field(default=None, repr=False)
    cold: bool = False
    """Whether an environment was made for it."""
    arrived: float = field(default_factory=time.time)
    finished: float | None = None

    @property
    def function(self):
        return self.target.name


class Queue:
    """Its callers hold the lock of `changed`."""

    def __init__(self, changed, environments, start):
        self.concurrency = 1000
        self.reserved = self.busy = 0
        self.peak = 0
        self.live = {}
        """Unfinished invocations in order of arrival, as keys."""
        self._changed, self._environments, self._start = changed, environments, start
        self._waiting = deque()
        self._active = 0

    def add(self, invocation):
        """False if it is synchronous and there is no room."""
        if not invocation.asynchronous and not self._place(invocation):
            return False
        self.live[invocation] = None
        if invocation.fate.hold:
            invocation.state = "held"
        else:
            self._let_go(invocation)
        return True

    def release(self, chosen):
        for invocation in [each for each in self.live if each.state == "held" and chosen(each.event)]:
            self._let_go(invocation)

    def finish(self, invocation, state):
        if invocation.environment is not None:
            self._active -= 1
            self._environments.release(invocation.environment)
        invocation.state, invocation.finished = state, time.time()
        del self.live[invocation]
        self.admit()
        self._changed.notify_all()

    def cancel_waiting(self):
        """Returns those that it cancelled."""
        self._waiting.clear()
        waiting = [invocation for invocation in self.live if invocation.state != "running"]
        for invocation in waiting:
            self.finish(invocation, "cancelled")
        return waiting

    def wait_until_idle(self, timeout):
        return self._changed.wait_for(lambda: all(each.state == "held" for each in self.live), timeout)

    def admit(self):
        passed_over = []
        while self._waiting and self._has_room():
            invocation = self._waiting.popleft()
            if self._place(invocation):
                self._begin(invocation)
            else:
                passed_over.append(invocation)
        self._waiting.extendleft(reversed(passed_over))

    def _let_go(self, invocation):
        if invocation.asynchronous:
            invocation.state = "queued"
            self._waiting.append(invocation)
            self.admit()
        else:
            self._begin(invocation)

    def _has_room(self):
        return self._active + self.busy < self.concurrency - self.reserved

    def _place(self, invocation):
        if not self._has_room():
            return False
        invocation.environment = self._environments.acquire(invocation.target, invocation.tenant, self.concurrency)
        if invocation.environment is None:
            return False
        invocation.cold = invocation.environment.calls == 1
        self._active += 1
        self.peak = max(self.peak, self._active)
        return True

    def _begin(self, invocation):
        invocation.state = "delayed"
        delay = invocation.fate.delay + (self._environments.cold_start if invocation.cold else 0)
        if delay < math.inf:
            self._start(delay, invocation)
