"""Timing and printing. A target is a ratio within one run, never a number of seconds from another machine."""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
# Some benchmarks use the tests' offline AWS.
sys.path.append(str(HERE.parent / "tests"))


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    kept = work()
    elapsed = time.perf_counter() - start
    del kept
    return elapsed


def race(repeats: int, summary: Callable[[list[float]], float], **rivals: Callable[[int], object]) -> dict[str, float]:
    """Rivals take turns, so that drift touches all alike. Each gets the round's number; round 0 only warms up."""
    times: dict[str, list[float]] = {name: [] for name in rivals}
    for round_ in range(repeats + 1):
        for name, work in rivals.items():
            # BLAS threads spin for a while after their work, and would slow whoever comes next.
            time.sleep(0.2)
            times[name].append(seconds(lambda: work(round_)))  # noqa: B023
    return {name: summary(each[1:]) for name, each in times.items()}


def note(text: str) -> None:
    print(f"       {text}", flush=True)


def target(what: str, value: float, *, at_most: float | None = None, at_least: float | None = None) -> None:
    met = (at_most is None or value <= at_most) and (at_least is None or value >= at_least)
    bound = f"at most {at_most:g}" if at_least is None else f"at least {at_least:g}"
    print(f"{'met   ' if met else 'MISSED'} {what}: {value:.4g} ({bound})", flush=True)


def json_from(*command: object, given: Any = None, **options: Any) -> Any:
    """Run a command that reads JSON and prints JSON on its last line."""
    arguments = list(map(str, command))
    done = subprocess.run(arguments, input=json.dumps(given), stdout=subprocess.PIPE, text=True, check=True, **options)
    return json.loads(done.stdout.splitlines()[-1])
