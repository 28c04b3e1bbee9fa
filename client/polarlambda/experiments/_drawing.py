"""Holds the colours and the few kinds of plot that the experiments share."""

from typing import Any

import numpy as np

PAPER, DEFAULT, MDS, LT, UNCODED = "Polar, the paper's", "Polar, our default", "MDS", "LT", "Uncoded"

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED, PINK = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7"
COLOURS = {PAPER: ORANGE, DEFAULT: BLUE, MDS: "black", LT: PINK, UNCODED: RED}


def label(axes: Any, title: str = "", x: str = "", y: str = "") -> None:
    axes.set_title(title, loc="left", fontsize="medium")
    axes.set(xlabel=x, ylabel=y)
    axes.spines[["top", "right"]].set_visible(False)


def shades(count: int) -> np.ndarray:
    """Return (count, 4) colours for the inputs, dark for the first in decoding order."""
    from matplotlib import colormaps

    return colormaps["viridis"](np.linspace(0, 0.9, count))


def curves(axes: Any, t: np.ndarray, values: np.ndarray) -> None:
    """Draw one line for each column of the (times, inputs) values."""
    axes.set_prop_cycle(color=shades(values.shape[1]))
    axes.plot(t, values, linewidth=1.5 if values.shape[1] <= 8 else 0.9)
    axes.margins(x=0)
    axes.set_ylim(bottom=0)


def ridges(axes: Any, t: np.ndarray, values: np.ndarray, *, height: float, step: str | None = None) -> None:
    """Draw one row for each column of the (times, inputs) values, scaled to its own peak, with input 0 on top."""
    count = values.shape[1]
    for row, (column, colour) in enumerate(zip(values.T, shades(count), strict=True)):
        axes.fill_between(t, row, row - height * column / column.max(), color=colour, alpha=0.8, linewidth=0, step=step)
    axes.set(xlim=(t[0], t[-1]), ylim=(count - 0.8, -height - 0.2), yticks=range(0, count, max(1, count // 8)))


def histograms(axes: Any, samples: dict[str, np.ndarray], edges: np.ndarray) -> None:
    """Draw the percent of jobs in each bin. MDS is an outline, since our default code would hide it."""
    for name, times in samples.items():
        shares = 100 * np.histogram(times[np.isfinite(times)], edges)[0] / len(times)
        style = {"linewidth": 1.1, "zorder": 3} if name == MDS else {"fill": True, "alpha": 0.6}
        axes.stairs(shares, edges, color=COLOURS[name], label=name, **style)
