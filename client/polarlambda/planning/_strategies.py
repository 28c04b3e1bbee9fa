"""The wait for k blocks under each way of handling stragglers, for independent and equal workers."""

from typing import NamedTuple

import numpy as np

from polarlambda.planning._times import Times

_DRAWS = 2_000_000


class BackupRule(NamedTuple):
    """Start a second copy of a task once `share` of all are done and it has run `factor` times the median."""

    share: float
    factor: float


BACKUP_RULES = {"backups-cubed": BackupRule(0.5, 3.0), "backups-spark": BackupRule(0.75, 1.5)}


def results_needed(n: int, k: int) -> int:
    """Return what the default polar code needs on average: k, and one or two more in a thousand at low rates."""
    return k + min(k, n - k) // 500


def coded_lateness(late: np.ndarray | float, n: int, k: int) -> np.ndarray:
    """Return the chance that a job is late, from the chance that one worker is. With n = k, the job is uncoded."""
    from scipy.special import betainc

    needed = results_needed(n, k)
    return betainc(n - needed + 1, needed, late)


def repeated_lateness(late: np.ndarray, n: int, k: int) -> np.ndarray:
    copies, with_one_more = divmod(n, k)
    with np.errstate(divide="ignore"):
        log_done = (k - with_one_more) * np.log1p(-(late**copies))
        if with_one_more:
            log_done += with_one_more * np.log1p(-(late ** (copies + 1)))
    return -np.expm1(log_done)


def simulate_backups(times: Times, k: int) -> dict[str, tuple[Times, float]]:
    """Simulate each rule's wait and mean number of backups, since a backup's start depends on the other tasks."""
    rng = np.random.default_rng(0)
    trials = int(np.clip(_DRAWS // k, 400, 40_000))
    # Sorted uniforms without sorting. Only the slower half can get a backup, so only that half becomes times.
    median = (k - 1) // 2
    gaps = rng.standard_exponential((trials, k + 1 - median))
    gaps[:, 0] = rng.standard_gamma(median + 1, trials)
    sums = np.cumsum(gaps, axis=1)
    first = times.quantile(sums[:, :-1] / sums[:, -1:])
    outcomes = {}
    for name, rule in BACKUP_RULES.items():
        start = np.maximum(first[:, int(np.ceil(rule.share * k)) - 1 - median], rule.factor * first[:, 0])
        trial, task = np.nonzero(first > start[:, None])
        ends = first.copy()
        ends[trial, task] = np.minimum(first[trial, task], start[trial] + times.quantile(rng.random(len(trial))))
        outcomes[name] = Times.weighted(ends.max(axis=1), np.ones(trials)), len(trial) / trials
    return outcomes
