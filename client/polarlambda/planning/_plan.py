"""`plan`: gathers worker times from distributions, files and past reports, for the planner."""

import json
import math
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from polarlambda.files import decode, opened, parse_trace, read_binary_trace
from polarlambda.planning._planner import make_plan
from polarlambda.planning._prices import Prices
from polarlambda.planning._result import Plan
from polarlambda.planning._times import TaskModel, from_observations, from_runtimes
from polarlambda.reports import Report
from polarlambda_core import InvalidInput

_RECORD = str | os.PathLike | Report | Mapping
_SAVE = "Save json.dumps(job.report.to_dict()), or the output of polarlambda multiply --json."


def plan(
    runtimes: Any,
    k: int,
    *,
    max_workers: int | None = None,
    prices: Prices | None = None,
    delivery: str = "auto",
    block_bytes: int | None = None,
) -> Plan:
    """Choose a code for `k` blocks: the fewest workers whose mean wait is within 2% of the best allowed.

    Parameters
    ----------
    runtimes : distribution, array_like, Report, dict, path or list
        The time of one task: a frozen `scipy.stats` distribution, observed seconds with inf for a lost task, a
        `Report`, its `to_dict()`, the path of a table of times or of saved reports, or a list of reports and paths.
    k : int
        The number of blocks.
    max_workers : int, optional
        The largest n to consider, by default `2 * k`.
    prices : Prices, optional
        By default, the list prices.
    delivery : {"auto", "reply", "poll"}
        How results come back, which sets the price.
    block_bytes : int, optional
        The size of a block, which decides from how many calls warming pays.

    Returns
    -------
    Plan
        It has the chosen `code`, which is a `PolarCode` or `Uncoded`; that code's `mean_seconds`, `p99_seconds` and
        `dollars` for one job; `warm_after_calls`, from which warming is cheaper, or None; `notes` on what was assumed;
        and `alternatives`, each with a `strategy`, `workers`, the same three figures and `chosen`. Printing it shows
        a table, and `to_dict()` gives plain values.

    Examples
    --------
    >>> choice = pl.plan([1.0] * 95 + [10.0] * 5, k=16)
    >>> choice.code.n > 16 and choice.mean_seconds < choice.alternatives[0].mean_seconds
    True
    """
    return make_plan(gather(runtimes), k, max_workers, prices, delivery, block_bytes)


def gather(runtimes: Any, decimal: str | None = None, header: bool | None = None) -> TaskModel:
    """Turn anything that `plan` takes as `runtimes` into a model of one task's time."""
    sources = list(runtimes) if isinstance(runtimes, list | tuple | Iterator) else [runtimes]
    if not any(isinstance(source, _RECORD) for source in sources):
        return from_runtimes(sources if isinstance(runtimes, Iterator) else runtimes)
    seen = _Observations()
    for source in sources:
        if isinstance(source, str | os.PathLike):
            seen.add_file(source, decimal, header)
        else:
            seen.add_report(source.to_dict() if isinstance(source, Report) else source)
    workers = from_observations(np.array(seen.seconds, float), np.array(seen.censored, float))
    return replace(workers, notes=(*dict.fromkeys(seen.notes), *workers.notes), block_bytes=seen.block_bytes)


@dataclass
class _Observations:
    seconds: list[float] = field(default_factory=list)
    censored: list[float] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    block_bytes: int | None = None

    def add_file(self, path: str | os.PathLike[str], decimal: str | None, header: bool | None) -> None:
        with opened(path) as file:
            trace = read_binary_trace(file)
            if trace is None:
                text = decode(file.read())
                if re.match(r"\s*(\[\s*)?\{", text):
                    for report in _json_values(text):
                        self.add_report(report)
                    return
                trace = parse_trace(text, decimal, header)
        self.seconds += trace.array.tolist()
        self.notes += [f"{os.fspath(path)}: {note}" for note in trace.notes]

    def add_report(self, report: Any) -> None:
        report = report.get("report", report) if isinstance(report, Mapping) else report
        if not isinstance(report, Mapping) or not isinstance(report.get("workers"), list | tuple):
            raise InvalidInput(f"{report!r:.60} is not a job's report. {_SAVE}")
        if report.get("format") != 1:
            raise InvalidInput(f"The report's format is {report.get('format')!r}, not 1. Upgrade polarlambda.")
        watched = _moment(report, "watched_seconds")
        if type(size := report.get("block_bytes")) is int and size > 0:
            self.block_bytes = size
        tasks = _one_for_each_task(report["workers"])
        if len(tasks) < len(report["workers"]):
            self.notes.append("A report's tasks carried several blocks each, so its times are those of whole tasks.")
        for worker in tasks:
            fate = worker.get("fate") if isinstance(worker, Mapping) else None
            if fate in ("failed", "corrupt"):
                self.seconds.append(math.inf)
            elif fate not in ("used", "unused", "unfinished"):
                raise InvalidInput(f"The report's worker {worker!r:.60} has no known fate. {_SAVE}")
            elif worker.get("reinvoked") is not None:
                # Its result may be the second attempt's, which says nothing of the first.
                self.censored.append(_moment(worker, "reinvoked"))
            elif fate == "unfinished":
                self.censored.append(watched)
            else:
                # A result that was listed but never fetched has no time, and the latest possible one is safe.
                self.seconds.append(watched if worker.get("finished") is None else _moment(worker, "finished"))


def _one_for_each_task(workers: Sequence[Any]) -> list[Any]:
    """Keep one entry of each task, since its blocks share one time. A report of 1.0.0 has a task for each block."""
    tasks: dict[object, Any] = {}
    for place, worker in enumerate(workers):
        task = worker.get("task") if isinstance(worker, Mapping) else None
        tasks.setdefault(task if isinstance(task, int) else ("alone", place), worker)
    return list(tasks.values())


def _moment(record: Mapping[str, Any], name: str) -> float:
    value = record.get(name)
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < 1e15:
        raise InvalidInput(f"The report's {name} is {value!r:.60}, but must be seconds, zero or more. {_SAVE}")
    return value


def _json_values(text: str) -> Iterator[Any]:
    """Yield the values in JSON text: one, a list, or several in a row, as `>>` leaves them."""
    decoder, start = json.JSONDecoder(), re.compile(r"\S")
    position = 0
    while found := start.search(text, position):
        try:
            value, position = decoder.raw_decode(text, found.start())
        except json.JSONDecodeError as error:
            raise InvalidInput(f"Line {error.lineno}, column {error.colno} is not valid JSON. {_SAVE}") from None
        except (RecursionError, ValueError):
            raise InvalidInput(f"The JSON holds no job's report. {_SAVE}") from None
        yield from value if isinstance(value, list) else [value]
