"""Counts how often Lambda sends a call back to the worker that has its blocks, which it never promises to do."""

import warnings
from typing import Literal

import numpy as np

from polarlambda import Uncoded, ops
from polarlambda.cli._options import Place

_WORKERS, _CALLS = 4, 10
_GOOD_HIT_RATE = 0.9


def measure_warmth(place: Place, timeout: float) -> tuple[Literal["ok", "warning"], str]:
    a, x = np.arange(32.0).reshape(8, 4), np.ones(4)
    with place.client(timeout=timeout) as client, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        # Without a code, each job hears from every worker.
        matrix = client.encode(a, code=Uncoded(_WORKERS)).warm(_WORKERS)
        if troubles := [str(each.message) for each in caught if each.category is UserWarning]:
            return "warning", " ".join(troubles)
        reports = [matrix.warming] if matrix.warming else []
        for _ in range(_CALLS):
            job = matrix.submit(ops.MatMul(x))
            job.result()
            reports.append(job.report)
    hits, calls = sum(report.hits for report in reports[1:]), _WORKERS * _CALLS
    found = f"{hits} of {calls} calls to warm workers found their blocks in memory ({hits / calls:.0%})."
    if place.stack:
        fee = sum(report.environment_dollars for report in reports)
        found += f" The new environments cost about ${fee:.4f}."
    if hits < _GOOD_HIT_RATE * calls:
        return "warning", f"{found} Each miss reloads and is charged, so warm() is unlikely to pay on this stack."
    return "ok", found
