"""Running a pass on the stack's encoder function. Every step counts, so a lost or slow one is started again."""

import collections
import contextlib
import math
import queue
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field, replace

from polarlambda.backends import EncoderFunction, Lost
from polarlambda.encoding._pass import Executor, Exhausted, Pass, Reply, Unavailable
from polarlambda.encoding._tiling import ON_LAMBDA, STEP_SECONDS, Limits, expected_seconds, largest_tile, step_bytes
from polarlambda.jobs import Session
from polarlambda.planning import HEDGING_FACTOR, HEDGING_QUANTILE, LEAST_HEDGING_DELAY, MOST_ATTEMPTS, format_bytes
from polarlambda_core import Denied, InvalidInput, JobFailed, JobTimeout
from polarlambda_core.storage import Store
from polarlambda_worker.encoding import VERSIONS, Kind, Status, Step
from polarlambda_worker.sources import LocatedArray, Source

_POLL_SECONDS, _LONGEST_PAUSE = 0.1, 4.0
_REDEPLOY = "Deploy the stack again from this release, with `sam build && sam deploy`."


class _Broken(JobFailed):
    """Lambda refuses to run the function, or it keeps crashing."""


class LambdaExecutor(Executor):
    is_remote = True

    def __init__(self, session: Session, source: Source | None) -> None:
        super().__init__(session)
        if (function := session.backend.encoder()) is None:
            raise Unavailable(f"The stack has no encoder function. {_REDEPLOY}")
        self.function: EncoderFunction = function
        version = max(set(VERSIONS) & set(session.backend.profile().encoder_versions), default=0)
        step = Step(Kind.PREFLIGHT, 0, None, source)
        if step.to_event("", 0)["version"] > version:
            raise Unavailable(f"The stack's encoder is too old for this source. {_REDEPLOY}")
        if version == 1 and source and isinstance(source.array, LocatedArray):
            # That encoder would read a Zarr array with mislaid chunks as zeros. Listing it here refuses one.
            source.array.fingerprint()
        try:
            (self.preflight,) = _Batch(self, [step], lambda: None).run()
        except _Broken as error:
            raise Unavailable(f"The encoder cannot run: {str(error).rstrip('.')}. {_REDEPLOY}") from error
        seconds = min(STEP_SECONDS, self.preflight.get("timeout_seconds", math.inf) / 10)
        memory_mb = self.preflight["memory_mb"]
        self.limits = Limits(*ON_LAMBDA, memory_mb, version, is_remote=True, seconds=seconds)

    def work_store(self) -> contextlib.AbstractContextManager[Store]:
        return contextlib.nullcontext(self.session.backend.store)

    def prepare(self, run: Pass) -> None:
        if run.plan.reduction and self.limits.version < 2:
            raise Unavailable(f"The stack's encoder is too old to do this. {_REDEPLOY}")
        if (size := step_bytes(run.plan, run.source)) > largest_tile(replace(self.limits, shrink=1)):
            raise Unavailable(
                f"The smallest step would hold {format_bytes(size)} several times over, but the encoder has "
                f"{self.limits.memory_mb:,} MB. Deploy with a larger MemorySize"
                f"{', or save the source with smaller chunks' * bool(run.source and run.source.array.chunks)}."
            )
        run.staged.put_marker(run.plan.marker)

    def execute(self, run: Pass, steps: Sequence[Step]) -> list[Reply]:
        def advance() -> None:
            run.steps_done += 1
            run.show_progress()

        return _Batch(self, steps, advance).run()


def hedging_delay(expected: float, durations: Sequence[float], hedges: int) -> float:
    """Return for how long an attempt may run before another starts. `durations` are the finished steps', sorted."""
    slow = durations[int(len(durations) * HEDGING_QUANTILE)] if durations else 0
    return max(LEAST_HEDGING_DELAY, HEDGING_FACTOR * max(expected, slow)) * 2**hedges


@dataclass(eq=False)
class _Attempts:
    """What has happened to one step so far."""

    step: Step
    expected_seconds: float
    started: list[float] = field(default_factory=list)
    hedges: int = 0
    failures: int = 0
    exhaustions: int = 0
    due: float = math.inf
    """When to try again, after Lambda could not be reached."""
    reply: Reply | None = None


class _Batch:
    """Invokes independent steps on Lambda, with retries and hedging, until each has succeeded once."""

    def __init__(self, executor: LambdaExecutor, steps: Sequence[Step], on_done: Callable[[], None]) -> None:
        self._session, self._function, self._metrics = executor.session, executor.function, executor.metrics
        of_each_kind = {step.kind: step for step in steps}
        expected = {kind: expected_seconds(each.plan, kind, each.source) for kind, each in of_each_kind.items()}
        self._steps, self._on_done = [_Attempts(step, expected[step.kind]) for step in steps], on_done
        self._waiting = collections.deque(self._steps)
        self._running: set[_Attempts] = set()
        """The steps whose latest attempt counts against the concurrency."""
        self._durations: list[float] = []
        self._arrivals: queue.SimpleQueue[tuple[_Attempts, int, Future[Reply]]] = queue.SimpleQueue()
        self._trouble = "See the encoder's log"
        self._has_ended = False

    def run(self) -> list[Reply]:
        self._metrics.add(steps=len(self._steps))
        limit = self._session.timeout(None) + 3 * max(each.expected_seconds for each in self._steps)
        advanced = looked = time.monotonic()
        try:
            while len(self._durations) < len(self._steps):
                self._session.require_open()
                while self._waiting and len(self._running) < self._function.slots:
                    self._start(self._waiting.popleft())
                with contextlib.suppress(queue.Empty):
                    if self._take(*self._arrivals.get(timeout=_POLL_SECONDS)):
                        self._on_done()
                        advanced = time.monotonic()
                if (now := time.monotonic()) > looked + _POLL_SECONDS:
                    if now > advanced + limit:
                        raise self._timeout(limit)
                    self._start_overdue(looked := now)
        finally:
            self._has_ended = True
        return [each.reply or {} for each in self._steps]

    def _start(self, each: _Attempts) -> None:
        if each.reply is not None:
            return
        attempt, each.due = len(each.started), math.inf
        each.started.append(time.monotonic())
        self._running.add(each)
        self._metrics.add(invocations=1)
        event = each.step.to_event(f"{self._session.id}/encode", min(attempt, 999))
        future = self._function.start(event, lambda: not self._has_ended and each.reply is None)
        future.add_done_callback(lambda done: self._arrivals.put((each, attempt, done)))

    def _take(self, each: _Attempts, attempt: int, future: Future[Reply]) -> bool:
        """Act on the end of an attempt. Returns whether it finished its step."""
        if each.reply is not None:
            return False
        is_latest = each in self._running and attempt == len(each.started) - 1
        try:
            reply = future.result()
        except Lost as error:
            # A lost call is not the step's fault, so it is retried until the timeout and counts as no failure.
            self._trouble = f"{str(error).rstrip('.')}. Try again later"
            if is_latest:
                each.due = time.monotonic() + min(_LONGEST_PAUSE, _POLL_SECONDS * (2 ** min(attempt, 9) - 1))
            return False
        except JobFailed as refusal:
            raise _Broken(str(refusal)) from refusal
        self._metrics.add(answers="used" in reply, **reply.get("used", {}))
        if reply["status"] == Status.DONE:
            each.reply = reply
            self._running.discard(each)
            self._durations.append(time.monotonic() - each.started[attempt])
            return True
        self._session.require_open()
        _count_failure(each, reply)
        if is_latest:
            self._again(each)
        return False

    def _start_overdue(self, now: float) -> None:
        outage = self._session.backend.outage()
        self._durations.sort()
        # Until a step has finished, hedge only a few: all may be slow for one reason, which hedging would not cure.
        may_hedge = self._running if self._durations else set(self._steps[: max(2, len(self._steps) // 10)])
        for each in list(self._running):
            waited = now - max(each.started[-1], outage.ended_at)
            is_hedged = each in may_hedge and each.hedges < MOST_ATTEMPTS - 1 and not outage.reason
            if now >= each.due:
                self._again(each)
            elif is_hedged and waited > hedging_delay(each.expected_seconds, self._durations, each.hedges):
                each.hedges += 1
                self._again(each)

    def _again(self, each: _Attempts) -> None:
        self._running.discard(each)
        self._waiting.appendleft(each)

    def _timeout(self, seconds: float) -> JobTimeout:
        missing = [str(each.step) for each in self._steps if each.reply is None]
        return JobTimeout(
            f"No step of the encoding has ended for {seconds:.0f} s. Missing: {', '.join(missing[:8])}"
            f"{', …' * (len(missing) > 8)}. {self._trouble}, or give the client a longer timeout."
        )


def _count_failure(each: _Attempts, reply: Reply) -> None:
    """Count an attempt that failed, and raise unless another may succeed."""
    status, reason = reply["status"], reply.get("reason", "")
    if status == Status.EXHAUSTED:
        each.exhaustions += 1
        # The first time, an earlier step may have left the worker with little memory.
        if each.exhaustions > 1:
            raise Exhausted(
                f"The encoding's step {each.step} ran out of memory or time. {reason.rstrip('.')}. Deploy with a "
                "larger MemorySize, which also makes the encoder faster."
            )
    elif status in (Status.TRANSIENT, Status.CRASHED):
        each.failures += 1
        if each.failures == MOST_ATTEMPTS:
            kind = _Broken if status == Status.CRASHED else JobFailed
            raise kind(f"The encoding's step {each.step} failed {MOST_ATTEMPTS} times. {reason}")
    elif status == Status.NO_ZARR:
        raise Unavailable(
            "The encoder's package lacks zarr. Build it with zarr in lambdas/requirements.txt, and deploy."
        )
    elif status == Status.UNREADABLE:
        raise Unavailable(f"{reason.rstrip('.')}. {_how_to_grant(each.step, reason)}")
    elif error := {Status.REFUSED: InvalidInput, Status.DENIED: Denied}.get(status):
        raise error(reason)
    else:
        raise JobFailed(f"The encoding's temporary objects were removed. {reason} Encode it again.")


def _how_to_grant(step: Step, reason: str) -> str:
    assert step.source is not None and isinstance(step.source.array, LocatedArray)
    bucket, kms = step.source.array.location.bucket, "the encoder's role needs kms:Decrypt on the bucket's KMS key"
    if "kms" in reason.lower():
        return f"To read it, {kms}."
    return f"Deploy with {bucket} among the SourceBuckets. If it is there already and is encrypted, {kms}."
