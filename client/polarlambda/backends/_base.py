"""What the job loop needs from a place to run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol

from polarlambda.backends._encoder import Encoder
from polarlambda_core import InvalidInput
from polarlambda_core.operations import Computation
from polarlambda_core.protocol import Reply, Task
from polarlambda_core.storage import Store


@dataclass(frozen=True, kw_only=True)
class WorkerProfile:
    version: str
    memory_mb: int
    architecture: str
    timeout_seconds: float = 0.0
    concurrency: int | None = None
    """The account's quota, where it is known."""
    clock_offset: float = 0.0
    """The workers' clock minus ours, in seconds."""
    delivery: Literal["reply", "poll"] = "reply"
    why_polling: str | None = None
    groups_blocks: bool = True
    """Whether a task may carry several blocks."""
    most_tasks: int | None = None
    """How many can run at once, by the quota and by this process's descriptors."""
    reports_losses: bool = False
    """Whether a task that is not heard of is known to be alive."""
    why_not_warm: str | None = None
    """With the fix. None where workers can be kept warm."""
    encoder_function: str | None = None
    encoder_versions: tuple[int, ...] = (1,)
    """The versions of encoding steps that the stack accepts."""


@dataclass(frozen=True)
class Kill:
    """A task that ended without a chance to write its own error record."""

    worker: int
    attempt: int
    reason: str
    permanent: bool


class Lost(Exception):
    """A task gave no reply. Another attempt might, unless it is `permanent`."""

    def __init__(self, reason: str, *, permanent: bool = False) -> None:
        super().__init__(reason)
        self.permanent = permanent


class NoRoom(Lost):
    """There is no environment for a warm task, and waiting will not bring one."""


class Outage(NamedTuple):
    reason: str | None = None
    """Why the workers cannot be heard just now."""
    ended_at: float = -math.inf
    """When the latest one ended, by `time.monotonic`."""


Ending = Reply | BaseException | None
"""None is for a task whose result will be polled for, or that was dropped because its job had ended."""


class Channel(Protocol):
    """A task's way back to its job. Any thread may use it."""

    tasks: int
    """How many the job has."""

    def is_open(self) -> bool:
        """Whether the job still waits."""

    def may_have_enough(self) -> bool:
        """Whether the replies so far will probably do."""

    def queued(self, task: Task) -> None:
        """It waits for a slot that is still at an earlier task."""

    def sent(self, task: Task) -> None: ...

    def unsent(self, task: Task, network_trouble: str | None = None) -> None:
        """It did not get through after all, and is going to be sent again. That costs no attempt."""

    def ended(self, task: Task, ending: Ending) -> None:
        """Called once for each task. An error other than Lost ends the job."""


class Backend(Protocol):
    name: str
    fetch_threads: int
    """For results."""
    transfer_threads: int
    """For blocks."""
    session: Any
    """The boto3 session, or None for a backend that is not on AWS."""

    @property
    def store(self) -> Store: ...

    def profile(self) -> WorkerProfile:
        """What the workers are like. Raises, with the cause and the fix, if they cannot work."""

    def require_operation(self, operation: Computation) -> None: ...

    def expect(self, tasks: int) -> None:
        """So many are about to be invoked."""

    def invocation_order(self, n: int) -> Sequence[int]:
        """Shuffled: those invoked last start last, and a run of neighbours is a polar code's worst loss."""

    def invoke(self, task: Task, operation: Computation, channel: Channel) -> None:
        """Start a task without waiting, and keep trying while the channel is open."""

    def encoder(self) -> Encoder | None:
        """For one encoding. None if the stack lacks the function."""

    def outage(self) -> Outage: ...

    def kills(self, job: str, since: float) -> list[Kill]:
        """For a job that polls."""

    def forget(self, job: str) -> None:
        """Drop whatever is held for a job that has ended."""

    def warm_bytes(self) -> float:
        """The memory for all warm blocks together. It has a limit where the workers share one machine."""

    def release(self, slots: Sequence[str]) -> None:
        """Free these warm workers' memory, where that is ours to do."""

    def settle(self, client: str) -> None:
        """Let a closing client's running tasks end, where they can be waited for, and drop what they left."""

    def close(self) -> None: ...


def require_delivery(delivery: object) -> None:
    if not isinstance(delivery, str) or delivery not in ("auto", "reply", "poll"):
        raise InvalidInput(f"delivery is {delivery!r}. Use 'auto', 'reply' or 'poll'.")
