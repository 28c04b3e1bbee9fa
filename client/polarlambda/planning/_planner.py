"""Choosing the fewest workers whose mean wait is nearly the best."""

import bisect
from collections.abc import Iterator
from dataclasses import replace

from polarlambda.backends import require_delivery
from polarlambda.codes import PolarCode, Uncoded, whole_number
from polarlambda.planning._hedging import MOST_ATTEMPTS
from polarlambda.planning._prices import DEFAULT_ARCHITECTURE, DEFAULT_MEMORY_MB, Prices, checked_prices, job_dollars
from polarlambda.planning._result import TOLERANCE, Alternative, Plan
from polarlambda.planning._strategies import coded_lateness, repeated_lateness, simulate_backups
from polarlambda.planning._times import TaskModel, Times
from polarlambda.planning._warming import warming_forecast
from polarlambda_core.coding import MAX_WORKERS

_NOTABLE_RISK = 1e-3


def make_plan(
    workers: TaskModel,
    k: int,
    max_workers: int | None,
    prices: Prices | None,
    delivery: str = "auto",
    block_bytes: int | None = None,
) -> Plan:
    require_delivery(delivery)
    block_bytes = workers.block_bytes if block_bytes is None else whole_number("block_bytes", block_bytes, 1, 10**15)
    prices = checked_prices(prices)
    k = whole_number("k, the number of blocks,", k, 1, MAX_WORKERS)
    limit = 2 * k if max_workers is None else whole_number(f"With k = {k}, max_workers", max_workers, k, 10**9)
    limit = min(limit, MAX_WORKERS)
    forecast = _Forecast(workers, k, prices, polls=delivery == "poll")

    good_enough = (1 + TOLERANCE) * forecast.coded(limit).mean_seconds
    n = k + bisect.bisect_left(range(k, limit), True, key=lambda n: forecast.coded(n).mean_seconds <= good_enough)
    chosen = replace(forecast.coded(n), chosen=True)
    uncoded, *polar = (chosen if size == n else forecast.coded(size) for size in sorted({k, n, limit}))
    repetition = [forecast.repeated(limit)] if limit > k else []
    warm_after_calls, warming = warming_forecast(n, k, block_bytes, float(workers.returning.quantile(0.5)), prices)
    return Plan(
        code=PolarCode(n, k) if n > k else Uncoded(k),
        mean_seconds=chosen.mean_seconds,
        p99_seconds=chosen.p99_seconds,
        dollars=chosen.dollars,
        alternatives=(uncoded, *forecast.backups(uncoded), *repetition, *polar),
        notes=(*workers.notes, *forecast.notes(n, limit), warming),
        warm_after_calls=warm_after_calls,
    )


class _Forecast:
    def __init__(self, workers: TaskModel, k: int, prices: Prices, *, polls: bool) -> None:
        self._workers, self._k, self._prices, self._polls = workers, k, prices, polls
        self._times = workers.with_retries()

    def coded(self, n: int) -> Alternative:
        wait = Times(self._times.seconds, coded_lateness(self._times.late, n, self._k))
        return self._priced("polar" if n > self._k else "uncoded", n, wait)

    def repeated(self, n: int) -> Alternative:
        """Forecast repetition, for comparison only: a polar code on as many workers is never slower."""
        wait = Times(self._times.seconds, repeated_lateness(self._times.late, n, self._k))
        return self._priced("repetition", n, wait)

    def backups(self, uncoded: Alternative) -> Iterator[Alternative]:
        for name, (wait, extra) in simulate_backups(self._times, self._k).items():
            option = self._priced(name, self._k, wait, extra)
            # A backup never delays a job, so anything above the exact uncoded figures is sampling noise.
            yield replace(
                option,
                mean_seconds=min(option.mean_seconds, uncoded.mean_seconds),
                p99_seconds=min(option.p99_seconds, uncoded.p99_seconds),
            )

    def notes(self, n: int, limit: int) -> Iterator[str]:
        risk = float(coded_lateness(self._workers.lost**MOST_ATTEMPTS, n, self._k))
        if risk >= _NOTABLE_RISK:
            yield (
                f"A real job gives a task {MOST_ATTEMPTS} attempts. At this rate of loss, {risk:.1%} of jobs "
                "would fail with the chosen code: allow more workers."
            )
        yield (
            f"The choice is the fewest workers within {TOLERANCE:.0%} of the best mean wait with up to {limit:,}. "
            "Backups (simulated) and repetition are there for comparison."
        )
        yield (
            f"Dollars are for one job on {DEFAULT_MEMORY_MB:,} MB {DEFAULT_ARCHITECTURE} workers, each billed for its "
            f"whole time, with results {'polled for' if self._polls else 'in replies'}, without transfer, "
            f"at the prices of {self._prices.as_of}."
        )

    def _priced(self, strategy: str, n: int, wait: Times, backups: float = 0) -> Alternative:
        workers = self._workers
        # A lost task is invoked again only if the job is still waiting by then.
        again = sum(
            n * workers.lost**loss * wait.chance_after(loss * workers.overdue) for loss in range(1, MOST_ATTEMPTS)
        )
        invocations = n + backups + again
        dollars = job_dollars(
            self._prices,
            invocations=invocations,
            worker_seconds=invocations * workers.billed,
            downloads=self._k,
            results_in_replies=not self._polls,
        )
        return Alternative(
            strategy=strategy,
            workers=n,
            mean_seconds=wait.mean,
            p99_seconds=float(wait.quantile(0.99)),
            dollars=dollars["total"],
        )
