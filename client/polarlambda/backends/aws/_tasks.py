"""A job's task as a call to Lambda, by either delivery."""

import contextlib
import json
from typing import NamedTuple

from polarlambda.backends import Channel, Ending, Lost, NoRoom
from polarlambda.backends.aws._call import Call, Invoker, Outcome, Response, Throttled
from polarlambda.backends.aws._failures import cause_of
from polarlambda_core import Damaged
from polarlambda_core.arrays import unpack_json
from polarlambda_core.protocol import Reply, Status, Task

# Beyond the function's own timeout: a cold start, and the way there and back.
_SLACK_SECONDS = 30.0
_WARM_THROTTLE_SECONDS = 2.0
_PING = json.dumps({"kind": "check"}).encode()
_AT_THE_CAP = (
    "Lambda throttles {} but not the ordinary worker. Either other work has just filled the account's concurrency, or "
    "it has reached the cap on environments: 2,500, busy or idle, for each 1,000 of concurrency. If this lasts, warm "
    "with fewer workers, or ask Service Quotas for more concurrency."
)


class Route(NamedTuple):
    """Where a stack's tasks go, and through which invoker."""

    invoker: Invoker
    function: str
    warm_function: str | None
    timeout_seconds: float
    refused_slots: set[str]
    """The slots for which Lambda had no room when they were last called."""


class TaskCall(Call):
    """Sends one task, and tells its job's channel what becomes of it."""

    def __init__(self, route: Route, task: Task, channel: Channel, *, has_pinged: bool = False) -> None:
        super().__init__((task.slot and route.warm_function) or route.function, json.dumps(task.to_event()).encode())
        self._route, self._task, self._channel, self._has_pinged = route, task, channel, has_pinged
        self.is_event, self.timeout_seconds = task.delivery == "poll", (route.timeout_seconds or 900) + _SLACK_SECONDS
        if task.slot:
            # A slot that is tried again must not hold up its job a second time.
            was_refused = task.slot in route.refused_slots
            self.tenant, self.throttle_seconds = task.slot, 0.0 if was_refused else _WARM_THROTTLE_SECONDS
            self._has_pinged |= was_refused

    def is_wanted(self) -> bool:
        return self._channel.is_open()

    def sent(self) -> None:
        self._channel.sent(self._task)

    def unsent(self, network_trouble: str | None = None) -> None:
        self._channel.unsent(self._task, network_trouble)

    def end(self, outcome: Outcome) -> None:
        route, task, channel = self._route, self._task, self._channel
        if isinstance(outcome, Response):
            route.refused_slots.discard(self.tenant or "")
            channel.ended(task, None if self.is_event else _ending_of(task, outcome))
        elif not isinstance(outcome, Throttled):
            channel.ended(task, outcome)
        elif self._has_pinged:
            route.refused_slots.add(self.tenant or "")
            channel.ended(task, NoRoom(_AT_THE_CAP.format(self.function)))
        else:
            # The cap on environments gives the same 429 as a full quota, but only the quota stops the ordinary worker.
            ping = route.invoker.call(route.function, _PING, wanted=channel.is_open)
            ping.add_done_callback(lambda _: route.invoker.start(TaskCall(route, task, channel, has_pinged=True)))


def _ending_of(task: Task, response: Response) -> Ending:
    if response.failed:
        payload = {}
        with contextlib.suppress(Damaged):
            payload = unpack_json(response.body, "The error")
        reason, permanent = cause_of(payload, "The worker failed without a reason")
        return Lost(reason, permanent=permanent)
    try:
        return Reply.from_json(response.body, f"The reply of worker {task.number}")
    except Damaged as damage:
        return Reply({"status": Status.GARBLED, "reason": str(damage)})
