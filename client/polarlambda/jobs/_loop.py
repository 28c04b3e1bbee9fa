"""The one job loop, for every backend, code and delivery. It records events and carries out the policy's decisions."""

import contextlib
import functools
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError, wait
from dataclasses import replace

import numpy as np

from polarlambda.backends import Lost, NoRoom
from polarlambda.jobs._collector import ResultCollector
from polarlambda.jobs._errors import failure_error, timeout_error
from polarlambda.jobs._inbox import Computed, Downloaded, Ended, Event, Inbox, Killed, Listed, Sent, Unsent, Uploaded
from polarlambda.jobs._job import Job
from polarlambda.jobs._metrics import JobMetrics
from polarlambda.jobs._policy import Decision, decide
from polarlambda.jobs._request import Request
from polarlambda.jobs._session import Session
from polarlambda.jobs._state import JobState, Phase
from polarlambda.jobs._store_io import StoreIO
from polarlambda.notices import log
from polarlambda.planning import Groups
from polarlambda.reports import Outcome
from polarlambda.warm import WarmFleet, drained
from polarlambda_core import JobTimeout
from polarlambda_core.coding import Decoder, Shortfall
from polarlambda_core.protocol import BYTES_PER_SECOND, Reply


class JobLoop:
    """Runs one job, in a thread of its own. A job that `is_loading` a fleet waits for every task."""

    def __init__(
        self, session: Session, request: Request, fleet: WarmFleet | None, timeout: float, *, is_loading: bool
    ) -> None:
        self._session, self._request, self._fleet, self._is_loading = session, request, fleet, is_loading
        backend, code, groups = session.backend, request.stored.codec, request.groups
        panels, origin = len(request.panels), time.perf_counter()
        now = self._now = lambda: time.perf_counter() - origin
        order, sizes = np.array(backend.invocation_order(len(groups))), np.array([len(group) for group in groups])
        state = self._state = JobState(order, code.n if is_loading else code.fewest_results, timeout, sizes, panels)
        state.polls, state.reports_losses = request.delivery == "poll", backend.profile().reports_losses
        state.awaits_client = request.answer.has_work
        self._unstored = set(request.keys)
        self._open_panels()
        state.reload_seconds = fleet.bytes_each / BYTES_PER_SECOND if fleet else 0.0
        self._task_of = _task_of_each_block(groups, panels)
        self._inbox = Inbox(state, fleet, now)
        metrics = self._metrics = JobMetrics(session, request, state, self._inbox, is_warm=fleet is not None)
        self._collector, self._io = ResultCollector(request, metrics), StoreIO(session, request, now)
        self._decoders: dict[int, Decoder] = {}
        self._reliable: list[dict[int, np.ndarray]] = [{}] * panels
        self.notices: deque[str] = deque()
        self._shown = -1
        # The job holds the metrics and not the loop, so keeping a job does not keep its downloads.
        self.report = lambda: metrics.report(now())
        self.job = Job(self.report, self.notices)
        self.job.add_done_callback(functools.partial(_note_cancellation, metrics, now, self._inbox))

    def run(self) -> None:
        uploading: list[Future[None]] = []
        session, request = self._session, self._request
        try:
            uploading += [self._inbox.in_background(session.background, self._io.upload, key) for key in request.keys]
            if self._state.awaits_client:
                self._inbox.in_background(session.background, lambda: Computed(request.answer.prepare(request.panels)))
            self._finish("done", self._wait_for_answer())
        except BaseException as error:
            self._finish("timeout" if isinstance(error, JobTimeout) else "failed", error)
        self._collector.results.clear()
        self._io.store.give_up_after(0)
        wait(uploading)
        session.tidy(self._io.clean_up)
        session.tidy(lambda: session.backend.forget(request.job))

    def _wait_for_answer(self) -> np.ndarray | None:
        state = self._state
        while not self.job.cancelled():
            self._show_progress()
            outage = self._session.backend.outage()
            state.outage, state.outage_ended_at = outage.reason, self._now() + outage.ended_at - time.monotonic()
            decision = decide(state, self._now())
            if decision.end == "decode":
                return self._decode()
            if decision.end:
                raise failure_error(self._metrics) if decision.end == "fail" else timeout_error(self._metrics)
            self._carry_out(decision)
            if not (decision.test_selection and state.decodes.all()):
                for event in self._inbox.receive(decision.wake_at - self._now(), decision.gather_seconds):
                    self._record(event)
        return None

    def _decode(self) -> np.ndarray:
        self._inbox.close()
        decoders = [self._decoders[panel] for panel in range(self._state.panels)]
        self._metrics.decoded_at = self._now()
        self._metrics.used = [decoder.coded_blocks.tolist() for decoder in decoders]
        return self._request.answer.assemble(zip(decoders, self._collector.results, self._reliable, strict=True))

    def _record(self, event: Event) -> None:
        state, metrics = self._state, self._metrics
        match event:
            case Sent(task, at):
                state.sent(task.number, task.attempt, at)
            case Ended(task, Reply() as reply, at):
                self._collector.add_reply(task, reply, at)
            case Ended(task, NoRoom()):
                self._session.backend.invoke(replace(task, slot=None), self._request.operation, self._inbox)
            case Ended(task, Lost() as loss):
                state.failed(task.number, task.attempt, str(loss), permanent=loss.permanent)
            case Ended(_, None):
                state.unsent_reason = None
            case Unsent(task, trouble):
                state.unsent(task.number, task.attempt)
                state.unsent_reason = trouble
            case Uploaded(key, size):
                metrics.uploads.append(size)
                self._unstored.remove(key)
                self._open_panels()
            case Listed(outcomes, requests, began, trouble):
                state.is_polling, state.poll_error = False, trouble
                state.watched_until = max(state.watched_until, began)
                metrics.listings += requests
                for number, attempt, has_failed in outcomes:
                    if state.was_invoked(number, attempt) and has_failed:
                        self._inbox.in_background(self._session.fetchers, self._io.download, number, attempt, True)
                    elif state.was_invoked(number, attempt):
                        state.arrived(number, attempt, self._now())
            case Downloaded():
                self._collector.add_download(event, self._now())
            case Killed(kills):
                state.is_checking_kills = False
                metrics.listings += 1
                for kill in kills:
                    if state.was_invoked(kill.task, kill.attempt):
                        state.failed(kill.task, kill.attempt, kill.reason, permanent=kill.permanent)
            case Computed(results):
                self._reliable, state.awaits_client = results, False
            case Ended(_, BaseException() as error) | (BaseException() as error):
                raise error

    def _carry_out(self, decision: Decision) -> None:
        state, session, inbox, request = self._state, self._session, self._inbox, self._request
        for number in decision.invoke:
            (self._fleet or session.backend).invoke(
                request.task(number, state.invoking(number)), request.operation, inbox
            )
        for number in decision.fetch:
            state.phase[number], state.fetch_began[number] = Phase.FETCHING, self._now()
            inbox.in_background(session.fetchers, self._io.download, number, state.arrived_attempt.item(number), False)
        if decision.replace_stalled:
            state.stalled()
        if decision.poll:
            state.is_polling, state.polled_at = True, self._now()
            inbox.in_background(session.background, self._io.poll)
        if decision.check_kills:
            state.is_checking_kills, state.kills_checked_at = True, self._now()
            inbox.in_background(session.background, self._io.read_kills, self._metrics.began)
        for panel in decision.test_selection:
            self._test_selection(panel)
        for panel in decision.test_survivors:
            self._test_survivors(panel)

    def _open_panels(self) -> None:
        """Let the tasks of each panel start once its operands and the marker are stored."""
        operands = self._request.operands
        self._state.may_start[:] = self._unstored <= operands.keys()
        self._state.may_start[[operands[key].panel for key in self._unstored & operands.keys()]] = False

    def _test_selection(self, panel: int) -> None:
        """Try to build a panel's decoder from the selected results, some of which may still be downloading."""
        state, stored = self._state, self._request.stored
        try:
            decoder = stored.codec.decoder(
                self._blocks_of(state.selected, panel), stored.dtype, for_panel=state.panels > 1
            )
        except Shortfall as shortfall:
            state.fell_short(shortfall.missing, panel)
        else:
            self._decoders[panel], state.decodes[panel] = decoder, True
            state.chosen[self._task_of[panel, decoder.coded_blocks]] = True

    def _test_survivors(self, panel: int) -> None:
        """Mark a panel as hopeless if the tasks that have not failed for good are too few to decode it."""
        state, stored = self._state, self._request.stored
        state.deaths_weighed[panel] = state.deaths[panel]
        survivors = self._blocks_of(state.phase != Phase.DEAD, panel)
        if not stored.codec.decodable(survivors, stored.dtype, for_panel=state.panels > 1):
            state.hopeless_panel = panel
        if self._is_loading:
            state.fewest[panel] = survivors.sum()

    def _blocks_of(self, tasks: np.ndarray, panel: int) -> np.ndarray:
        """Turn a mask of tasks into the mask of their coded blocks that are not damaged in this panel."""
        blocks = tasks[self._task_of[panel]]
        blocks[list(self._metrics.damaged[panel])] = False
        return blocks

    def _show_progress(self) -> None:
        fewest = self._state.fewest.tolist()
        if (done := sum(map(min, map(len, self._collector.results), fewest))) != self._shown:
            self._shown = done
            self._session.show_progress("warm" if self._is_loading else "workers", done, sum(fewest))

    def _finish(self, outcome: Outcome, result: np.ndarray | BaseException | None) -> None:
        self._inbox.close()
        if result is None or self.job.cancelled():
            return
        metrics, answer = self._metrics, self._request.answer
        metrics.outcome, metrics.ended_at, metrics.estimated_error = outcome, self._now(), answer.estimated_error
        if self._fleet:
            metrics.late_notes = drained(self._fleet.late_notes)
            self.notices += drained(self._fleet.notices) if outcome == "done" else []
        self.notices += [] if self._is_loading else answer.warnings
        log.info("Job %s: %s after %.3f s", self._request.job, outcome, metrics.ended_at)
        with contextlib.suppress(InvalidStateError):
            if isinstance(result, BaseException):
                self.job.set_exception(result)
            else:
                self.job.set_result(result)


@functools.lru_cache(maxsize=4)
def _task_of_each_block(groups: Groups, panels: int) -> np.ndarray:
    """Return the (panels, n) numbers of the tasks that carry each panel of each coded block."""
    tasks = np.empty((panels, sum(map(len, groups)) // panels), np.intp)
    for number, group in enumerate(groups):
        tasks[number % panels, group] = number
    return tasks


def _note_cancellation(metrics: JobMetrics, now: Callable[[], float], inbox: Inbox, job: Future[np.ndarray]) -> None:
    if job.cancelled():
        metrics.outcome, metrics.ended_at = "cancelled", now()
        inbox.post(None)
