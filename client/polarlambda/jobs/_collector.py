"""Collecting the tasks' results, whether they come in replies or from the store."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from polarlambda.jobs._inbox import Downloaded
from polarlambda.jobs._metrics import JobMetrics
from polarlambda.jobs._request import Request
from polarlambda.jobs._state import Phase
from polarlambda_core import Damaged, Denied
from polarlambda_core.arrays import Bytes, unpack_json
from polarlambda_core.protocol import Reply, Status, Task


class ResultCollector:
    """Unpacks and keeps each result, and records it or its failure in the job's state and metrics."""

    def __init__(self, request: Request, metrics: JobMetrics) -> None:
        self._request, self._metrics, self._state = request, metrics, metrics.state
        self.results: list[dict[int, np.ndarray]] = [{} for _ in request.panels]
        """For each panel, the results by coded block."""

    def add_reply(self, task: Task, reply: Reply, now: float) -> None:
        if reply.notes.get("status") != Status.DONE:
            self._add_failure(task.number, task.attempt, reply.notes)
        elif task.delivery == "pointer":
            self._state.arrived(task.number, task.attempt, now)
        else:
            try:
                self._add_result(task.number, task.attempt, reply.result or b"", now)
            except Damaged as error:
                self._state.failed(task.number, task.attempt, str(error), permanent=False, corrupt=True)

    def add_download(self, download: Downloaded, now: float) -> None:
        number, attempt, is_error_record, data = download
        error = data if isinstance(data, Exception) else None
        try:
            if not isinstance(data, Exception) and is_error_record:
                self._add_failure(number, attempt, unpack_json(data, f"The error record of worker {number}"))
            elif not isinstance(data, Exception):
                self._add_result(number, attempt, data, now)
        except Damaged as damage:
            error = damage
        if error and is_error_record:
            self._state.failed(number, attempt, str(error), permanent=False)
        elif error:
            permanent, corrupt = isinstance(error, Denied), isinstance(error, Damaged)
            self._state.fetch_failed(number, str(error), permanent=permanent, corrupt=corrupt)

    def _add_failure(self, number: int, attempt: int, notes: Mapping[str, Any]) -> None:
        # A status that we do not know may be a garbled one, and so is no reason to give the task up.
        status = notes.get("status")
        reason = str(notes.get("reason", f"The worker's status was {status!r:.40}."))
        permanent, corrupt = status in (Status.FAILED, Status.CORRUPT), status in (Status.CORRUPT, Status.GARBLED)
        self._state.failed(number, attempt, reason, permanent=permanent, corrupt=corrupt)

    def _add_result(self, number: int, attempt: int, data: Bytes, now: float) -> None:
        state, metrics = self._state, self._metrics
        arrays, notes = self._request.read_results(number, data)
        metrics.downloads += 1
        metrics.bytes_downloaded += len(data)
        if state.phase.item(number) == Phase.FETCHED:
            return
        panel = number % state.panels
        self.results[panel].update(arrays)
        metrics.spans[number] = float(notes["started"]), float(notes["finished"])
        state.arrived(number, attempt, now)
        state.fetched(number, now)
        if len(arrays) < state.sizes[number]:
            damaged = [block for block in self._request.groups[number] if block not in arrays]
            metrics.damaged[panel] |= dict.fromkeys(damaged, str(notes.get("reason")))
            state.sizes[number] = len(arrays)
            state.forget_selection(panel)
