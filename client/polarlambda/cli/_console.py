"""Prints for the commands. Results go to standard output, and everything else to standard error."""

import json
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

import click

FAILED, BAD_INPUT, TIMED_OUT, INTERRUPTED = 1, 2, 3, 130
AS_JSON = "polarlambda.json"
_STAGES = {
    "upload": ("Upload", "bytes"),
    "encode": ("Encoding", "bytes"),
    "read": ("Reading", "bytes"),
    "workers": ("Workers", "results"),
    "warm": ("Warm", "blocks"),
    "svd": ("SVD", "values"),
}
_KEPT = "polarlambda.kept"


def wants_json() -> bool:
    return bool(click.get_current_context().meta.get(AS_JSON))


def keep(**fields: Any) -> None:
    """Add to the JSON document, whether the command then succeeds or fails."""
    click.get_current_context().meta.setdefault(_KEPT, {}).update(fields)


def document(**fields: Any) -> None:
    """With --json, print these fields and all that was kept. It is called once, as the command ends."""
    if wants_json():
        click.echo(json.dumps({**fields, **click.get_current_context().meta.get(_KEPT, {})}, allow_nan=False))


def say(text: object = "") -> None:
    """Print a result for a reader. With --json, the document takes its place."""
    if not wants_json():
        click.echo(text)


def fail(kind: str, message: str, exit_code: int) -> NoReturn:
    document(error={"type": kind, "message": message})
    note(message, label="Error")
    raise click.exceptions.Exit(exit_code)


def note(message: str, label: str = "Note") -> None:
    # Not click.echo: Rich replaces sys.stderr to print above its bars.
    print(f"{label}: {message}", file=sys.stderr)


def size(count: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} TB"


def shape(lengths: Sequence[int]) -> str:
    return " x ".join(map(str, lengths))


def table(headings: Sequence[str], rows: Iterable[Sequence[str]], *, left: int = 1, marked: int | None = None) -> None:
    """Print a table whose first `left` columns are text and the rest numbers. The row `marked` stands out."""
    if wants_json():
        return
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    columns = (
        Column(name, justify="left" if i < left else "right", overflow="fold") for i, name in enumerate(headings)
    )
    grid = Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, row in enumerate(rows):
        grid.add_row(*row, style="bold green" if index == marked else None)
    # In a pipe, a row stays on one line for grep.
    Console(markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 1000).print(grid)


@contextmanager
def progress_bars() -> Iterator[Callable[[str, int, int], None] | None]:
    """Yield a client's progress callback that draws bars, or None if standard error is not a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    bars = Progress(
        TextColumn("{task.description}"),
        BarColumn(),
        TextColumn("{task.fields[count]}"),
        TimeElapsedColumn(),
        console=Console(stderr=True, highlight=False, soft_wrap=True),
        transient=True,
        redirect_stdout=False,
    )
    tasks, lock = {}, threading.Lock()

    def advance(stage: str, done: int, total: int) -> None:
        label, unit = _STAGES.get(stage, (stage.capitalize(), ""))
        count = f"{size(done)} of {size(total)}" if unit == "bytes" else f"{done:,} of {total:,} {unit}"
        with lock:
            if stage not in tasks:
                tasks[stage] = bars.add_task(label, total=total, count=count)
            bars.update(tasks[stage], completed=done, total=total, count=count)

    with bars:
        yield advance
