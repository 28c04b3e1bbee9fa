"""What a job and a pass need from a place to run."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol

from polarlambda_core import InvalidInput
from polarlambda_core.operations import Computation, Entries
from polarlambda_core.protocol import PROTOCOLS, Reply, Task
from polarlambda_core.storage import Store


@dataclass(frozen=True, kw_only=True)
class WorkerProfile:
    """What a backend's workers are like, and which features they have."""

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
    protocol: int = max(PROTOCOLS)
    """The newest protocol of tasks that both the client and the workers speak."""
    groups_blocks: bool = True
    """Whether a task may carry several blocks."""
    most_tasks: int | None = None
    """How many tasks can run at once, by the quota and by this process's descriptors."""
    reports_losses: bool = False
    """Whether a task that is not heard of is known to be alive."""
    why_not_warm: str | None = None
    """Why workers cannot be kept warm, with the fix. None if they can."""
    encoder_function: str | None = None
    encoder_versions: tuple[int, ...] = (1,)
    """The versions of encoding steps that the stack accepts."""


@dataclass(frozen=True)
class Kill:
    """A task that ended without a chance to write its own error record."""

    task: int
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
    """The state of the network between the client and the workers."""

    reason: str | None = None
    """Why the workers cannot be heard just now."""
    ended_at: float = -math.inf
    """When the latest one ended, by `time.monotonic`."""


Ending = Reply | BaseException | None
"""How a task ended. None means that its result will be polled for, or that it was dropped with its job."""


class Channel(Protocol):
    """A task's way back to its job. Any thread may use it."""

    tasks: int
    """How many tasks the job has."""

    def is_open(self) -> bool:
        """Return whether the job still waits."""

    def may_have_enough(self) -> bool:
        """Return whether the replies so far will probably do."""

    def queued(self, task: Task) -> None:
        """Record that the task waits for a slot that is busy with an earlier one."""

    def sent(self, task: Task) -> None: ...

    def unsent(self, task: Task, network_trouble: str | None = None) -> None:
        """Record that the task did not get through after all and will be sent again, which costs no attempt."""

    def ended(self, task: Task, ending: Ending) -> None:
        """Record how the task ended, once for each task. An error other than Lost ends the job."""


class EncoderFunction(Protocol):
    """The Lambda function that runs the steps of passes."""

    slots: int
    """How many steps may run at once."""

    def start(self, event: dict[str, Any], wanted: Callable[[], bool]) -> Future[dict[str, Any]]:
        """Invoke it. Gives the step's reply, or Lost if none came, or JobFailed if Lambda refuses for good."""


class Backend(Protocol):
    """A place that stores objects and runs tasks: AWS, or this machine."""

    name: str
    fetch_threads: int
    """How many results are downloaded at once."""
    transfer_threads: int
    """How many blocks are moved at once."""
    aws_session: Any
    """The boto3 session, or None for a backend that is not on AWS."""

    @property
    def store(self) -> Store: ...

    def profile(self) -> WorkerProfile:
        """Return what the workers are like. Raises, with the cause and the fix, if they cannot work."""

    def require_operation(self, operation: Computation) -> None: ...

    def require_entries(self, entries: Entries) -> None:
        """Raise JobFailed, with the fix, unless the workers have an `@ops.entries` function of this name."""

    def expect(self, tasks: int) -> None:
        """Prepare for so many tasks, which are about to be invoked."""

    def invocation_order(self, n: int) -> Sequence[int]:
        """Return n tasks shuffled: the last ones start last, and a run of neighbours is a polar code's worst loss."""

    def invoke(self, task: Task, operation: Computation, channel: Channel) -> None:
        """Start a task without waiting, and keep trying while the channel is open."""

    def encoder(self) -> EncoderFunction | None:
        """Return what runs the steps of one pass, or None if the stack lacks that function."""

    def outage(self) -> Outage: ...

    def kills(self, job: str, since: float) -> list[Kill]:
        """Return the tasks of a polling job that Lambda has ended since that time."""

    def forget(self, job: str) -> None:
        """Drop whatever is held for a job that has ended."""

    def warm_bytes(self) -> float:
        """Return the memory for all warm blocks together. It has a limit where the workers share one machine."""

    def release(self, slots: Sequence[str]) -> None:
        """Free these warm workers' memory, where that is ours to do."""

    def settle(self, client: str) -> None:
        """Let a closing client's running tasks end, where they can be waited for, and drop what they left."""

    def close(self) -> None: ...


def require_delivery(delivery: object) -> None:
    if not isinstance(delivery, str) or delivery not in ("auto", "reply", "poll"):
        raise InvalidInput(f"delivery is {delivery!r}. Use 'auto', 'reply' or 'poll'.")
