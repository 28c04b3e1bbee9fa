"""Experiment 8: the client's time to encode a 100N × 5000 matrix and to decode its product with a vector."""

import platform
import time
from typing import Any

import numpy as np

from polarlambda import MDSCode, PolarCode
from polarlambda.experiments._drawing import COLOURS, DEFAULT, GREEN, MDS, PAPER, label
from polarlambda.experiments._fermat import FermatCode
from polarlambda.experiments._outcome import Claim, Outcome, Settings
from polarlambda.reports import new_figure
from polarlambda_core.threads import core_count

_FERMAT, _GAUSSIAN = "Reed–Solomon by FNT", "MDSCode (Gaussian)"
_COLOURS = {**COLOURS, _FERMAT: GREEN, _GAUSSIAN: COLOURS[MDS]}
_SIZES = (64, 128, 256, 512)
_PRINTED_SECONDS = {
    "encode": {_FERMAT: [5.3, 12, 28, 73], PAPER: [0.3, 2.3, 6.5, 24]},
    "decode": {_FERMAT: [6.3, 15, 34, 75], PAPER: [0.3, 5.3, 1.6, 3.2]},
}
# The table gives no rate. At its section's 0.625, a block of the 100N rows has 160.
_BLOCK_ROWS, _SLAB_ROWS = 160, 16
_DECODES = 7


def run(settings: Settings, rng: np.random.Generator) -> Outcome:
    columns = 100 if settings.quick else 5000
    rows = [measure(n, columns, rng) for n in _SIZES]
    table = {
        quantity: {name: np.array([row[name][quantity] for row in rows]) for name in rows[0]}
        for quantity in ("encode", "decode", "error")
    }

    figure = new_figure(11, 6.8)
    plots = figure.subplots(2, 2, height_ratios=[2.2, 1])
    for (axes, below), step in zip(plots.T, ("encode", "decode"), strict=True):
        for name, seconds in table[step].items():
            axes.loglog(_SIZES, seconds, "o-", color=_COLOURS[name], label=name)
        for name, printed in _PRINTED_SECONDS[step].items():
            axes.loglog(_SIZES, printed, "x:", color=_COLOURS[name], label=f"{name}: as printed, 5000 columns")
        _tabulate(below, table[step] | {f"{name}, printed": row for name, row in _PRINTED_SECONDS[step].items()})
        axes.set_xticks(_SIZES, map(str, _SIZES))
        axes.set_xticks([], minor=True)
        label(axes, f"Encoding A, 100N × {columns}" if step == "encode" else "Decoding Ax", "Workers N", "Seconds")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)

    def race(step: str, rival: str, claim: str) -> Claim:
        ratios = table[step][rival] / table[step][PAPER]
        listed = ", ".join(f"{ratio:.2f}" for ratio in ratios)
        found = f"At N = 64 to 512 with {columns} columns, {rival} takes {listed} times as long."
        return Claim(claim, found, (ratios > 1).all())

    errors = {name: values.max() for name, values in table["error"].items()}
    real_error = max(error for name, error in errors.items() if name != _FERMAT)
    claims = [
        race("encode", _FERMAT, "The polar code encodes faster than Reed–Solomon."),
        race("decode", _FERMAT, "The polar code decodes faster than Reed–Solomon."),
        race("encode", _GAUSSIAN, "It encodes faster than other MDS codes too."),
        race("decode", _GAUSSIAN, "It decodes faster than MDS codes that solve a linear system."),
        Claim(
            "Every code that was timed recovers Ax, and Reed–Solomon exactly.",
            f"The relative error is {errors[_FERMAT]:g} for Reed–Solomon and at most {real_error:.0e} for the others.",
            errors[_FERMAT] == 0 and real_error < 1e-9,
            by="polarlambda",
        ),
    ]
    numbers = {
        "n": _SIZES,
        "columns": columns,
        "seconds": {step: table[step] for step in _PRINTED_SECONDS},
        "relative_error": table["error"],
        "printed_seconds": _PRINTED_SECONDS,
    }
    source = (
        f"Measured here ({platform.machine()}, {core_count()} cores) at rate 0.625 on small integers. "
        "The printed seconds come from the paper's machine and programs."
    )
    return Outcome(figure, source, numbers, claims)


def _tabulate(axes: Any, seconds: dict[str, Any]) -> None:
    axes.axis("off")
    cells = [[name, *(f"{value:.2g}" for value in row)] for name, row in seconds.items()]
    headings = ["Seconds at N =", *map(str, _SIZES)]
    table = axes.table(cells, colLabels=headings, colWidths=[3, 1, 1, 1, 1], bbox=(0, 0, 1, 1), edges="open")
    table.auto_set_font_size(False)
    table.set_fontsize(9)
    for (row, column), cell in table.get_celld().items():
        cell.set_text_props(ha="right" if column else "left", weight="normal" if row else "bold")
        cell.PAD = 0.02


def measure(n: int, columns: int, rng: np.random.Generator) -> dict[str, dict[str, float]]:
    """Measure for each code the seconds to `encode` and to `decode`, and the worst relative `error`."""
    k = 100 * n // _BLOCK_ROWS
    codes: dict[str, Any] = {
        PAPER: PolarCode(n, k, checks=0),
        DEFAULT: PolarCode(n, k),
        _FERMAT: FermatCode(n, k),
        _GAUSSIAN: MDSCode(n, k),
    }
    # These ranges keep every entry of Ax within the field's ±32768.
    x = rng.integers(-3, 4, columns).astype(np.float64)
    expected = np.empty((k, _BLOCK_ROWS))
    results = {name: np.empty((n, _BLOCK_ROWS)) for name in codes}
    encoding = dict.fromkeys(codes, 0.0)
    for code in codes.values():
        code.encode(np.zeros((k, 1)))  # Builds its tables, which is not part of the race.
    # Every entry is encoded independently, so slabs of each block's rows do the same work in a tenth of the memory.
    for first in range(0, _BLOCK_ROWS, _SLAB_ROWS):
        slab = rng.integers(-2, 3, (k, _SLAB_ROWS, columns), np.int8).astype(np.float64)
        expected[:, first : first + _SLAB_ROWS] = slab @ x
        for name, code in codes.items():
            start = time.perf_counter()
            coded = code.encode(slab)
            encoding[name] += time.perf_counter() - start
            results[name][:, first : first + _SLAB_ROWS] = coded @ x
            del coded
    ranks = rng.permuted(np.tile(np.arange(1, n + 1), (_DECODES, 1)), axis=1)
    return {
        name: {"encode": encoding[name], **_decoding(code, results[name], ranks, expected)}
        for name, code in codes.items()
    }


def _decoding(code: Any, results: np.ndarray, ranks: np.ndarray, expected: np.ndarray) -> dict[str, float]:
    """Time the decoding of each order of arrival from its first sufficient set, and return the median."""
    needed = np.full(len(ranks), code.k) if isinstance(code, FermatCode) else code.finish_time(ranks)
    seconds, errors = [], []
    for returned in ranks <= needed[:, None]:
        at_hand = {worker: results[worker] for worker in np.flatnonzero(returned).tolist()}
        start = time.perf_counter()
        decoded = code.decode(at_hand)
        seconds.append(time.perf_counter() - start)
        errors.append(np.linalg.norm(decoded - expected) / np.linalg.norm(expected))
    return {"decode": float(np.median(seconds)), "error": float(np.max(errors))}
