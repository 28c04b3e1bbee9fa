"""Lambda's queue and concurrency quota: decides when an accepted invocation may run."""

import threading
from dataclasses import dataclass, field
from typing import Any


@dataclass(eq=False)
class Invocation:
    event: Any
    asynchronous: bool
    request_id: str
    state: str = "queued"
    """held, queued, delayed or running; in the end done, failed, dropped or cancelled."""
    payload: Any = None
    """The handler's reply, or the error."""
    wake: threading.Event = field(default_factory=threading.Event, repr=False)


class Queue:
    def __init__(self, concurrency):
        self.concurrency = concurrency
        self.peak = 0
        self.changed = threading.Condition()
        self.live = {}
        """Unfinished invocations in order of arrival, as keys."""
        self._active = 0

    def is_full(self):
        return self._active >= self.concurrency

    def add(self, invocation, *, hold):
        with self.changed:
            invocation.state = "held" if hold else "queued"
            self.live[invocation] = None
            self._admit()

    def release(self, chosen):
        with self.changed:
            for invocation in self.live:
                if invocation.state == "held" and chosen(invocation.event):
                    invocation.state = "queued"
            self._admit()

    def wait_for_turn(self, invocation, delay):
        """False if it was cancelled meanwhile."""
        invocation.wake.wait()
        with self.changed:
            if invocation.state == "cancelled":
                return False
            invocation.wake.clear()
        invocation.wake.wait(min(delay, threading.TIMEOUT_MAX))
        with self.changed:
            if invocation.state == "cancelled":
                return False
            invocation.state = "running"
            return True

    def finish(self, invocation, state):
        with self.changed:
            self._remove(invocation, state)
            self._admit()

    def cancel_waiting(self):
        with self.changed:
            for invocation in [invocation for invocation in self.live if invocation.state != "running"]:
                self._remove(invocation, "cancelled")
                invocation.wake.set()

    def wait_until_idle(self, timeout):
        with self.changed:
            return self.changed.wait_for(lambda: all(each.state == "held" for each in self.live), timeout)

    def _remove(self, invocation, state):
        self._active -= invocation.state in ("delayed", "running")
        invocation.state = state
        del self.live[invocation]
        self.changed.notify_all()

    def _admit(self):
        for invocation in self.live:
            if invocation.state == "queued" and not self.is_full():
                self._active += 1
                self.peak = max(self.peak, self._active)
                invocation.state = "delayed"
                invocation.wake.set()
