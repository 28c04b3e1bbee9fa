"""What the planner answers."""

from dataclasses import asdict, dataclass
from typing import Any

from polarlambda.codes import Code

TOLERANCE = 0.02
HEADINGS = ("Strategy", "Workers", "Mean wait", "p99 wait", "Dollars")
_LABELS = {"backups-cubed": "backups, Cubed's rule", "backups-spark": "backups, Spark's older rule"}


@dataclass(frozen=True, kw_only=True)
class Alternative:
    """One way to run the job that `plan` weighed, with its forecast."""

    strategy: str
    """`uncoded`, `backups-cubed`, `backups-spark`, `repetition` or `polar`."""
    workers: int
    """How many tasks are invoked at the start, so without backups."""
    mean_seconds: float
    p99_seconds: float
    dollars: float
    chosen: bool = False


@dataclass(frozen=True, kw_only=True)
class Plan:
    """A forecast of the wait for workers. Encoding, upload and decoding are not in it."""

    code: Code
    mean_seconds: float
    p99_seconds: float
    dollars: float
    """The price of one job, for Lambda, S3 requests and logs."""
    alternatives: tuple[Alternative, ...]
    """Everything that was weighed, the choice included. The first is uncoded."""
    notes: tuple[str, ...]
    """What the forecast assumes."""
    warm_after_calls: int | None
    """From how many calls `warm()` is the cheaper way. None if it never is."""

    def to_dict(self) -> dict[str, Any]:
        """Return the plan as plain values, ready for `json.dump`."""
        return {
            "strategy": next(option.strategy for option in self.alternatives if option.chosen),
            "n": self.code.n,
            "k": self.code.k,
            "mean_seconds": self.mean_seconds,
            "p99_seconds": self.p99_seconds,
            "dollars": self.dollars,
            "alternatives": [asdict(option) for option in self.alternatives],
            "warm_after_calls": self.warm_after_calls,
            "notes": list(self.notes),
        }

    def __str__(self) -> str:
        lines = [
            f"{'*' * chosen:1} {cells[0]:<28}" + "".join(f"{cell:>12}" for cell in cells[1:])
            for chosen, cells in [(False, HEADINGS), *((option.chosen, row(option)) for option in self.alternatives)]
        ]
        return "\n".join([verdict(self), "", *lines, "", *self.notes])


def row(option: Alternative) -> tuple[str, ...]:
    waits = (f"{seconds:.{2 if seconds >= 1 else 3}f} s" for seconds in (option.mean_seconds, option.p99_seconds))
    return _LABELS.get(option.strategy, option.strategy), f"{option.workers:,}", *waits, f"${option.dollars:.6f}"


def verdict(plan: Plan) -> str:
    n, k, uncoded = plan.code.n, plan.code.k, plan.alternatives[0]
    if n == k:
        return f"Use {plan.code}. Coding does not pay: within the limit on workers it saves {TOLERANCE:.0%} at most."
    changes = [f"workers +{n - k:,}", f"mean wait {plan.mean_seconds / uncoded.mean_seconds - 1:+.0%}"]
    if uncoded.dollars:
        changes.append(f"cost {plan.dollars / uncoded.dollars - 1:+.0%}")
    return f"Use PolarCode(n={n}, k={k}). Against no coding: {', '.join(changes)}."
