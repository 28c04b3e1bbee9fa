"""One run of a pass: its plan, its steps and its progress, whoever executes them."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from polarlambda.encoding._report import Metrics
from polarlambda.encoding._staging import StagedUpload
from polarlambda.encoding._tiling import Limits, tiled
from polarlambda.jobs import Session
from polarlambda_core import JobFailed
from polarlambda_core.coding import Codec
from polarlambda_core.protocol import PANEL_CHECKSUMS
from polarlambda_core.storage import Store
from polarlambda_worker.encoding import Kind, PassPlan, Step
from polarlambda_worker.sources import ComputedArray, Source

T = TypeVar("T")
Reply = dict[str, Any]


class Unavailable(JobFailed):
    """The stack's encoder function cannot do this work, even if retried. The client's threads may."""


class Exhausted(JobFailed):
    """A step ran out of memory or time."""


class Repeat(Exception):
    """The pass has learnt something that its plan depends on, and must start again."""


class Written(NamedTuple):
    """The checksums of the blocks that a pass wrote."""

    checksums: list[int]
    """One for each output."""
    panel_checksums: np.ndarray | None
    is_whole: bool
    """Whether all values were integers."""

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        return {} if self.panel_checksums is None else {PANEL_CHECKSUMS: self.panel_checksums}


class Executor(ABC):
    """Runs a pass's steps, on Lambda or in threads. Its constructor runs the preflight on the source."""

    is_remote: bool
    limits: Limits
    preflight: Reply
    """The preflight's reply, with the `fingerprint` by which a change to the source is noticed."""

    def __init__(self, session: Session) -> None:
        self.session, self.metrics = session, Metrics()

    @abstractmethod
    def work_store(self) -> contextlib.AbstractContextManager[Store]:
        """Provide the store for the steps' intermediate objects."""

    @abstractmethod
    def prepare(self, run: "Pass") -> None:
        """Get ready for a pass, or raise Unavailable."""

    @abstractmethod
    def execute(self, run: "Pass", steps: Sequence[Step]) -> list[Reply]:
        """Run steps that do not depend on each other, and return their replies in order."""

    def repeating(self, attempt: Callable[[], T]) -> T:
        """Call `attempt` until it needs no repeating. If a step was too large, try once with a quarter of the size."""
        while True:
            try:
                return attempt()
            except Repeat:
                continue
            except Exhausted:
                if self.limits.shrink > 1:
                    raise
                self.limits = replace(self.limits, shrink=4)


class Pass:
    """Cuts a plan into tiles, and runs its steps on an executor. `codecs` has the plan's codes, by prefix."""

    def __init__(
        self, executor: Executor, staged: StagedUpload, plan: PassPlan, source: Source | None, codecs: dict[str, Codec]
    ) -> None:
        self.executor, self.staged, self.source, self.codecs = executor, staged, source, codecs
        if source and isinstance(source.array, ComputedArray):
            source.array.use_trial(executor.preflight, executor.limits.shrink)
        self.plan = tiled(plan, source, executor.limits)
        self._stage, self._size, self._steps, self._shown = "", 0, 1, -1
        self.steps_done = 0
        self.summary: dict[str, np.ndarray] | None = {} if source else None
        """The summary's arrays, if they were made in this process. A transpose's may be too large to keep."""
        executor.prepare(self)

    def expect(self, stage: str, size: int, kinds: Sequence[Kind]) -> None:
        """Start to show progress. It counts up to `size` as the steps of these kinds end."""
        self._stage, self._size, self._steps = stage, size, sum(map(self.plan.steps, kinds))
        self.show_progress()

    def show_progress(self, further_steps: float = 0) -> None:
        """Report any advance. The bar is not full until `finish`, and waits while lost bytes are sent again."""
        done = min(int(self._size * (self.steps_done + further_steps) / self._steps), self._size - 1)
        if done > self._shown:
            self._shown = done
            self.executor.session.show_progress(self._stage, done, self._size)

    def finish(self) -> None:
        self.executor.session.show_progress(self._stage, self._size, self._size)

    def run_steps(self, *kinds: Kind) -> dict[Kind, list[Reply]]:
        """Run all steps of these kinds side by side, and return the replies of each kind."""
        plan = self.plan
        steps = [
            Step(kind, index, None if kind is Kind.PREFLIGHT else plan, self.source)
            for kind in kinds
            for index in range(plan.steps(kind))
        ]
        replies = iter(self.executor.execute(self, steps) if steps else ())
        return {kind: [next(replies) for _ in range(plan.steps(kind))] for kind in kinds}


@contextlib.contextmanager
def staging(executor: Executor, home: str | None) -> Iterator[StagedUpload]:
    """Provide the place where one pass writes. All that it has not published is removed afterwards."""
    with executor.work_store() as work, StagedUpload(executor.session, home, work) as staged:
        try:
            yield staged
        finally:
            executor.metrics.add(**staged.store.meter.counts)
