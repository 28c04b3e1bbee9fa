"""One worker's time as the planner sees it: a finite list of values with probabilities, and a chance of loss."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from polarlambda.planning._censoring import kaplan_meier
from polarlambda.planning._hedging import HEDGING_FACTOR, HEDGING_QUANTILE, LEAST_HEDGING_DELAY
from polarlambda.runtimes import Observed, as_runtime
from polarlambda_core import InvalidInput

_MOST_LOST = 0.9
# Bins of equal width in log-odds, so that the slowest of thousands of workers is resolved as well as the median.
_LOG_ODDS = np.r_[-14:-6:0.1, -6:6:0.02, 6:16:0.05, 16:28:0.25]
_EDGES = np.r_[0, 1 / (1 + np.exp(-_LOG_ODDS)), 1]
_LEVELS = (_EDGES[:-1] + _EDGES[1:]) / 2
_MOST_VALUES = 20_000


@dataclass(frozen=True)
class Times:
    """A discrete distribution. `seconds` ascend, and `late[i]` is the chance of taking longer than `seconds[i]`."""

    seconds: np.ndarray
    late: np.ndarray

    @classmethod
    def weighted(cls, seconds: np.ndarray, weights: np.ndarray) -> "Times":
        order = np.argsort(seconds, kind="stable")
        at_least = np.cumsum(weights[order][::-1])[::-1]  # From the far end, to keep a thin tail's digits.
        times = cls(seconds[order], np.r_[at_least[1:] / at_least[0], 0])
        return times if len(seconds) <= _MOST_VALUES else cls(times.quantile(_LEVELS), 1 - _EDGES[1:])

    @property
    def weights(self) -> np.ndarray:
        return -np.diff(self.late, prepend=1.0)

    @property
    def mean(self) -> float:
        return float(self.seconds @ self.weights)

    def quantile(self, p: Any) -> np.ndarray:
        return self.seconds[np.searchsorted(-self.late, p - 1)]

    def chance_after(self, moment: float) -> float:
        return float(np.r_[1, self.late][np.searchsorted(self.seconds, moment, side="right")])


@dataclass(frozen=True)
class TaskModel:
    """How long a task takes, how often it is lost, and what it is billed."""

    returning: Times
    """The time of an attempt that returns."""
    lost: float
    """The probability that an attempt is lost, or is taken for lost."""
    overdue: float
    """Seconds until a lost attempt is followed by the next."""
    billed: float
    """Mean seconds paid for one attempt. One that is lost may have run until it was overdue."""
    notes: tuple[str, ...]
    block_bytes: int | None = None
    """The size of a block, if reports tell it."""

    def with_retries(self) -> Times:
        """Return the time until some attempt returns. Attempts are not limited here, so every mean is finite."""
        if not self.lost:
            return self.returning
        losses = np.arange(math.ceil(math.log(1e-12) / math.log(self.lost)) + 1)[:, None]
        seconds = losses * self.overdue + self.returning.seconds
        return Times.weighted(seconds.ravel(), (self.lost**losses * self.returning.weights).ravel())


def from_runtimes(runtimes: Any) -> TaskModel:
    """Model a task from a distribution or from complete observations."""
    runtime = as_runtime(runtimes)
    if isinstance(runtime, Observed):
        return from_observations(runtime.seconds, np.empty(0))
    seconds = np.maximum(runtime.quantile(_LEVELS), 0)
    known = np.isfinite(seconds)  # Some of SciPy's quantile functions give out in the far tail.
    return _model(Times.weighted(seconds[known], np.diff(_EDGES)[known]), lost=0, watched=0, notes=[])


def from_observations(seconds: np.ndarray, censored: np.ndarray) -> TaskModel:
    """Model a task from the `seconds` of those that ended, inf if lost, and the `censored` times of the others."""
    finished, count = seconds[np.isfinite(seconds)], len(seconds) + len(censored)
    if not len(finished):
        raise InvalidInput(f"None of the {count:,} workers was seen to finish. Give at least one finite time.")
    values, weights = kaplan_meier(finished, censored)
    lost = (len(seconds) - len(finished)) / count
    unseen = (1 - lost) * (1 - weights.sum()) if (censored >= values[-1]).any() else 0.0
    notes = [f"Drawn from {count:,} observed workers, taken as independent and alike."]
    if unseen:
        notes.append(
            f"{len(censored):,} workers had not finished when last seen, so the slowest {_percent(unseen)} of times "
            f"(those over {values[-1]:.3g} s) are unknown. They are counted as lost tasks, which errs on the slow "
            "side. A job with no coding waits for every worker, and its report shows the whole tail."
        )
    elif len(censored):
        notes.append(f"{len(censored):,} workers had not finished when last seen. Their times count as lower bounds.")
    watched = float(censored.max()) if unseen else 0.0
    return _model(Times.weighted(values, weights), lost=lost + unseen, watched=watched, notes=notes)


def _model(returning: Times, *, lost: float, watched: float, notes: list[str]) -> TaskModel:
    if lost > _MOST_LOST:
        raise InvalidInput(
            f"{lost:.1%} of the tasks were lost or not seen to finish, and a plan needs {1 - _MOST_LOST:.0%} to "
            "return. Record a job that ran to its end."
        )
    # A worker seen running at `watched` must not be forecast to finish sooner.
    overdue = max(LEAST_HEDGING_DELAY, HEDGING_FACTOR * float(returning.quantile(HEDGING_QUANTILE)), watched)
    if lost:
        notes.append(
            f"{_percent(lost)} of tasks count as lost. Each is invoked again after {overdue:.3g} s, until it returns."
        )
    billed = (1 - lost) * returning.mean + lost * overdue
    return TaskModel(returning, float(lost), overdue, float(billed), tuple(notes))


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"
