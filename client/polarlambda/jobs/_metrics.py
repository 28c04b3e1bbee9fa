"""Counting what a job does, and turning the counts into its report."""

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np

from polarlambda.jobs._inbox import Inbox
from polarlambda.jobs._request import Request
from polarlambda.jobs._session import Session
from polarlambda.jobs._state import JobState, Phase
from polarlambda.planning import environment_dollars, job_dollars, reads_per_block
from polarlambda.reports import Cache, Fate, Outcome, Report, WorkerReport


class JobMetrics:
    """A job's counts and times. They outlive the job, and so hold neither its operands nor its results."""

    def __init__(self, session: Session, request: Request, state: JobState, inbox: Inbox, *, is_warm: bool) -> None:
        self.backend, self.profile, self.prices = session.backend.name, session.backend.profile(), session.prices
        self.job, self.code, self.groups = request.job, request.stored.codec, request.groups
        self.block_bytes, self.event_bytes = request.stored.block_bytes, request.event_bytes
        self.delivery, self.stored_operands = request.delivery, len(request.operands) // state.panels
        self.reads_per_block = reads_per_block(request.stored, state.panels)
        self.state, self.sends, self.warm_notes, self.is_warm = state, inbox.sends, inbox.warm_notes, is_warm
        self.began = time.time()
        self.outcome: Outcome = "running"
        self.ended_at: float | None = None
        self.decoded_at: float | None = None
        self.estimated_error: float | None = None
        self.used: list[list[int]] = []
        """For each panel, the coded blocks whose results were decoded."""
        self.damaged: list[dict[int, str]] = [{} for _ in request.panels]
        """For each panel, the reason for each block that a task left out of its result."""
        self.spans: dict[int, tuple[float, float]] = {}
        """When each downloaded task started and finished, by its worker's clock."""
        self.late_notes: list[dict[str, Any]] = []
        """The notes of warm workers that finished loading after an earlier job had ended, counted in this one."""
        self.uploads: list[int] = []
        """The size of each object that the job stored."""
        self.downloads = self.listings = self.bytes_downloaded = 0

    def lost_blocks(self, tasks: np.ndarray, panel: int) -> list[int]:
        """Return a panel's blocks that are damaged, or that belong to the tasks in this mask."""
        groups = [self.groups[task] for task in np.flatnonzero(tasks & (self.state.panel == panel))]
        return sorted({*self.damaged[panel], *(block for group in groups for block in group)})

    def report(self, now: float) -> Report:
        state = self.state
        wait = now if self.ended_at is None else self.ended_at
        used = {(panel, block) for panel, blocks in enumerate(self.used) for block in blocks if self.outcome == "done"}
        caches = {number: _cache(notes) for number, notes in list(self.warm_notes)}
        tasks = [self._task_report(number, caches.get(number)) for number in range(len(self.groups))]
        by_block = {(task.panel, block): task for task in tasks for block in self.groups[task.task]}
        workers = tuple(self._block_report(place[1], by_block[place], place in used) for place in sorted(by_block))
        invocations = sum(task.attempts for task in tasks)
        worker_seconds = self._worker_seconds(tasks, wait) + sum(map(_seconds, self.late_notes))
        warm = [*(notes for _, notes in list(self.warm_notes)), *self.late_notes]
        loads, new = (sum(bool(notes.get(name)) for notes in warm) for name in ("loaded_bytes", "new_environment"))
        hits = sum(notes.get("loaded_bytes") == 0 for notes in warm)
        readers = loads if self.is_warm else invocations
        dollars = job_dollars(
            self.prices,
            invocations=invocations,
            worker_seconds=worker_seconds,
            downloads=self.downloads,
            listings=self.listings + len(self.uploads),
            downloaded_bytes=self.bytes_downloaded,
            memory_mb=self.profile.memory_mb,
            architecture=self.profile.architecture,
            results_in_replies=self.delivery == "reply",
            input_reads=readers * len(workers) / len(tasks) * self.reads_per_block + invocations * self.stored_operands,
            new_environments=new,
            hits=hits,
        )
        return Report(
            job=self.job,
            backend=self.backend,
            code=repr(self.code),
            n=self.code.n,
            k=self.code.k,
            outcome=self.outcome,
            wait_seconds=wait,
            watched_seconds=min(wait, state.watched_until) if state.polls else min(wait, self.decoded_at or wait),
            decoded_at=self.decoded_at,
            workers=workers,
            results_used=len(used),
            stragglers_skipped=sum(worker.fate == "unfinished" for worker in workers) if used else 0,
            invocations=invocations,
            downloads=self.downloads,
            listings=self.listings,
            bytes_uploaded=sum(self.uploads) + invocations * self.event_bytes,
            bytes_downloaded=self.bytes_downloaded,
            worker_seconds=worker_seconds,
            dollars=dollars,
            prices_as_of=self.prices.as_of,
            delivery="poll" if self.delivery == "poll" else "reply",
            tasks=len(tasks),
            panels=state.panels,
            block_bytes=self.block_bytes,
            hits=hits,
            loads=loads,
            new_environments=new,
            environment_dollars=new
            * environment_dollars(self.prices, self.profile.memory_mb, self.profile.architecture),
            estimated_error=self.estimated_error,
        )

    def _block_report(self, block: int, task: WorkerReport, is_used: bool) -> WorkerReport:
        if reason := self.damaged[task.panel].get(block):
            return replace(task, worker=block, fate="corrupt", reason=reason, started=None, finished=None)
        return replace(task, worker=block, fate="used" if is_used else task.fate)

    def _task_report(self, number: int, cache: Cache | None) -> WorkerReport:
        state, phase = self.state, self.state.phase.item(number)
        fate: Fate = "unfinished"
        if phase >= Phase.ARRIVED:
            fate = "unused"
        elif number in state.corrupt:
            fate = "corrupt"
        elif phase in (Phase.LOST, Phase.DEAD):
            fate = "failed"
        invoked, reinvoked = self.sends.get((number, 0)), self.sends.get((number, 1))
        started, finished = None, float(state.arrived_at[number]) if phase >= Phase.ARRIVED else None
        if finished is not None and number in self.spans:
            # Two clocks never agree exactly, so keep the worker's times between the moments we saw ourselves.
            origin = self.began + self.profile.clock_offset
            started, finished = (min(max(each - origin, invoked or 0.0), finished) for each in self.spans[number])
        return WorkerReport(
            worker=number,
            fate=fate,
            attempts=sum((number, attempt) in self.sends for attempt in range(state.attempts[number])),
            invoked=invoked,
            reinvoked=reinvoked,
            started=started,
            finished=finished,
            reason=state.reasons.get(number),
            task=number,
            panel=number % state.panels,
            cache=cache,
        )

    def _worker_seconds(self, tasks: list[WorkerReport], wait: float) -> float:
        """Estimate the billed time. A straggler's end is never seen, so it counts until the job's, or as typical."""
        if self.backend == "local":
            # The delay stands for time spent on a worker.
            measured = {each.task: each.finished - (each.invoked or 0) for each in tasks if each.finished}
        else:
            measured = {number: end - start for number, (start, end) in dict(self.spans).items()}
        typical = float(np.mean(list(measured.values()))) if measured else 0.0
        limit = self.profile.timeout_seconds or math.inf
        total = 0.0
        for each in tasks:
            unseen = max(typical, min(limit, wait - (each.invoked or wait))) if each.fate == "unfinished" else typical
            total += (measured.get(each.task, unseen) + typical * (each.attempts - 1)) if each.attempts else 0.0
        return total


def _cache(notes: dict[str, Any]) -> Cache | None:
    if "loaded_bytes" not in notes:
        return None
    return "hit" if not notes["loaded_bytes"] else "new" if notes.get("new_environment") else "load"


def _seconds(notes: dict[str, Any]) -> float:
    started, finished = notes.get("started"), notes.get("finished")
    return max(0.0, finished - started) if isinstance(started, float) and isinstance(finished, float) else 0.0
