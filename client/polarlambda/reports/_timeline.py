"""The picture of a job: one bar for each task, and the moment of decoding."""

import bisect
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from polarlambda.reports._figure import new_figure
from polarlambda.reports._worker import WorkerReport

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart for colour-blind readers.
_FATES = {
    "used": ("#0072B2", "used"),
    "unused": ("#009E73", "finished, not needed"),
    "unfinished": ("#E69F00", "not finished"),
    "failed": ("#D55E00", "failed"),
    "corrupt": ("#CC79A7", "corrupt"),
}
_CACHES = {
    "hit": ("o", "white", "blocks in memory"),
    "load": ("s", "#F0E442", "blocks loaded"),
    "new": ("D", "black", "loaded, new environment"),
}
_MOST_LABELLED = 32


def draw_timeline(
    everyone: Iterable[WorkerReport], title: str, wait: float, watched: float, decoded_at: float | None
) -> "Figure":
    """Draw the tasks in the order they finished, panel by panel, so that stragglers gather at the bottom."""
    # A task's blocks share one bar, which shows the best of their fates.
    by_task = {each.task: each for each in sorted(everyone, key=lambda each: -list(_FATES).index(each.fate))}
    workers = sorted(by_task.values(), key=lambda each: (each.panel, each.finished is None, each.finished, each.task))
    labelled = len(workers) <= _MOST_LABELLED
    figure = new_figure(9, max(3.0, 1.6 + 0.2 * len(workers)) if labelled else 6.5)
    axes = figure.subplots()

    def bars(spans: list[tuple[int, float, float]], colour: str, label: str) -> None:
        # One collection for all: thousands of separate patches take seconds to draw.
        from matplotlib.collections import PolyCollection

        half = 0.36 if labelled else 0.5
        boxes = [[(a, row - half), (b, row - half), (b, row + half), (a, row + half)] for row, a, b in spans]
        if boxes:
            # The edge keeps a run of a millisecond visible.
            axes.add_collection(PolyCollection(boxes, color=colour, linewidths=0.8, label=label))

    spans = [(row, *_span(worker, watched)) for row, worker in enumerate(workers)]
    bars([(row, sent, start) for row, sent, start, _ in spans if start > sent], "#C4DDEE", "waiting to start")
    for fate, (colour, label) in _FATES.items():
        mine = [(row, start, end) for row, _, start, end in spans if workers[row].fate == fate]
        bars(mine, colour, f"{label} ({len(mine)})")
    again = [(worker.reinvoked, row) for row, worker in enumerate(workers) if worker.reinvoked is not None]
    if again:
        axes.plot(*zip(*again, strict=True), "k>", markersize=5 if labelled else 3, label="invoked again")
    for cache, (marker, colour, label) in _CACHES.items():
        if ends := [(end, row) for row, *_, end in spans if workers[row].cache == cache]:
            style: dict[str, Any] = {
                "markersize": 6 if labelled else 3,
                "color": colour,
                "markeredgecolor": "black",
                "clip_on": False,
            }
            axes.plot(*zip(*ends, strict=True), marker, label=f"{label} ({len(ends)})", **style)
    if decoded_at is not None:
        axes.axvline(decoded_at, color="black", linestyle="--", label=f"decoding at {decoded_at:.2f} s")

    axes.set_xlim(0, 1.03 * max(wait, 1e-3, *(end for *_, end in spans)))
    axes.set_ylim(len(workers) - 0.4, -0.6)
    if labelled:
        axes.set_yticks(range(len(workers)), [str(worker.task) for worker in workers], fontsize="small")
    axes.set_xlabel("Seconds since submission")
    axes.set_ylabel("Worker" if labelled else "Workers, in order of finishing")
    if (panels := workers[-1].panel + 1) > 1:
        tops = [bisect.bisect_left(workers, panel, key=lambda each: each.panel) for panel in range(panels + 1)]
        axes.hlines([top - 0.5 for top in tops[1:-1]], *axes.get_xlim(), color="grey", linewidth=0.5)
        shown = range(0, panels, -(-panels // _MOST_LABELLED))
        axes.set_yticks([(tops[panel] + tops[panel + 1] - 1) / 2 for panel in shown], list(map(str, shown)))
        axes.set_ylabel(f"{panels} panels, each with its tasks in order of finishing")
    axes.set_title(title, loc="left")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def _span(worker: WorkerReport, watched: float) -> tuple[float, float, float]:
    """Return when a task was invoked, started and ended. Without a result, it ends when the client stopped looking."""
    end = watched if worker.finished is None else worker.finished
    sent = end if worker.invoked is None else worker.invoked
    return sent, sent if worker.started is None else worker.started, end
