import io
import math
import sys

import numpy as np
import pytest

from polarlambda import Client, PolarCode, ops
from polarlambda.cli._console import progress_bars


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_shows_on_a_terminal_only(monkeypatch, is_terminal):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("FORCE_COLOR", "1")
    with progress_bars() as progress, Client.local(progress=progress) as client:
        client.encode(np.eye(4), code=PolarCode(3, 2)) @ np.ones(4)
    assert ("Upload" in stream.getvalue() and "Workers" in stream.getvalue()) == is_terminal


@pytest.mark.parametrize("n", [16, 64])
def test_the_timeline_has_a_bar_for_each_worker_and_marks_decoding(n):
    with Client.local(delay=lambda worker, attempt: math.inf if worker < 2 else 0) as client:
        job = client.encode(np.eye(n), code=PolarCode(n, n - 2)).submit(ops.MatMul(np.ones(n)))
        job.result()
    [axes] = job.report.plot().axes
    bars = {collection.get_label(): collection.get_paths() for collection in axes.collections}
    ends = sorted(path.vertices[:, 0].max() for path in bars[f"used ({n - 2})"])
    assert ends == sorted(worker.finished for worker in job.report.workers[2:])
    assert len(bars["not finished (2)"]) == 2
    assert [line.get_xdata()[0] for line in axes.lines] == [job.report.decoded_at]
