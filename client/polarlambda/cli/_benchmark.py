"""Implements `doctor --benchmark`, which measures on a deployment what no stand-in for AWS can tell."""

import contextlib
import datetime
import functools
import json
import math
from pathlib import Path
from typing import Any

import click
import numpy as np

from polarlambda import Client, CodedMatrix, PolarCode, PolarLambdaError, Prices, Report, Uncoded, __version__, ops
from polarlambda.backends import WorkerProfile
from polarlambda.cli import _console
from polarlambda.cli._options import Place
from polarlambda.files import check_output, replacing
from polarlambda.planning import job_dollars

_JOBS, _READS = 20, 5
_BLOCK_SHAPE = (16, 256)
_READ_BYTES = 32 << 20
_CHECKS_TASKS, _CHECKS_WARM_WORKERS = 100, 4
# The tasks are tiny, so this is generous even with cold starts.
_BILLED_SECONDS = 0.5


class Benchmark:
    """One run of the benchmark. Making it checks that the results can be saved, and costs nothing."""

    def __init__(self, place: Place, workers: int, output: str) -> None:
        self._place, self._most_workers, self._output = place, workers, Path(output)
        check_output(output, [".json"])
        self._trace = self._output.with_suffix(".csv")
        check_output(self._trace, [".csv"])
        self._dollars = 0.0

    def state_price(self) -> None:
        if self._place.stack is None:
            self._say("The benchmark runs on this machine, and is free.")
            return
        try:
            profile, (n, k) = self._profile, self._size
        except PolarLambdaError:
            return  # The checks will say why, and the benchmark will not run.
        assert profile is not None
        tasks = (_JOBS + 1) * (n + 2 * k) + _READS + _CHECKS_TASKS
        dollars = job_dollars(
            Prices(),
            invocations=tasks,
            worker_seconds=tasks * _BILLED_SECONDS,
            downloads=tasks,
            memory_mb=profile.memory_mb,
            architecture=profile.architecture,
            results_in_replies=profile.delivery == "reply",
            new_environments=0 if profile.why_not_warm else k + _CHECKS_WARM_WORKERS,
        )["total"]
        _console.keep(estimated_dollars=dollars)
        self._say(
            f"The benchmark will cost about ${max(dollars, 0.01):.2f} at list prices: {tasks:,} invocations, in jobs "
            f"of {n} workers. It uploads {_console.size(_READ_BYTES + (n + k) * 8 * math.prod(_BLOCK_SHAPE))}, and "
            "removes it afterwards. Ctrl-C stops it."
        )

    def run(self, timeout: float | None) -> None:
        n, k = self._size
        a = np.random.default_rng(0).standard_normal((k * _BLOCK_SHAPE[0], _BLOCK_SHAPE[1]))
        # The matrices have no names, so closing the client removes them.
        with self._place.client(timeout=timeout) as client:
            matrices = client.encode(a, code=PolarCode(n, k)), client.encode(a, code=Uncoded(k))
            # They take turns, so that both meet the same conditions. The first round starts the workers.
            rounds = [[self._multiply(matrix, a) for matrix in matrices] for _ in range(1 + _JOBS)]
            coded, uncoded = ([reports[which] for reports in rounds[1:]] for which in (0, 1))
            results = {
                "format": 1,
                "date": datetime.datetime.now(datetime.UTC).date().isoformat(),
                "setting": {"n": n, "k": k, "jobs": _JOBS, **self._setting()},
                "first_job_seconds": rounds[0][0].wait_seconds,
                "coded": _waits(coded),
                "uncoded": _waits(uncoded),
                "uncoded_over_coded": _waits(uncoded)["mean_seconds"] / _waits(coded)["mean_seconds"],
                "job_over_kth_arrival": float(np.median([each.wait_seconds / _kth_arrival(each) for each in coded])),
                "warm": self._measure_warm(matrices[1], a),
                "read_mb_per_second": self._measure_reading(client),
            }
        results["dollars"] = self._dollars if self._place.stack else 0.0
        self._save(results, uncoded)
        _console.keep(benchmark=results)
        _console.say(_summary(results))
        self._say(f"Saved {self._output} and {self._trace}. Try: polarlambda plan {self._trace} -k {k}")

    @functools.cached_property
    def _profile(self) -> WorkerProfile | None:
        if self._place.stack is None:
            return None
        from polarlambda.backends.aws import AwsBackend

        place = self._place
        with contextlib.closing(AwsBackend(place.stack, None, None, place.session(), place.delivery)) as aws:
            return aws.profile()

    @property
    def _size(self) -> tuple[int, int]:
        """The code's n and k. Within the quota each task has one block, so that its time is one worker's."""
        quota = self._profile and self._profile.most_tasks
        n = max(2, min(self._most_workers, quota or self._most_workers))
        return n, n - max(1, n // 8)

    def _setting(self) -> dict[str, Any]:
        """Describe the deployment by a fixed list of fields, none of which identifies an account."""
        if (profile := self._profile) is None:
            return {"backend": "local", "client_version": __version__}
        return {
            "backend": "aws",
            "client_version": __version__,
            "worker_version": profile.version,
            "region": self._place.session().region_name,
            **{name: getattr(profile, name) for name in ("memory_mb", "architecture", "concurrency", "delivery")},
        }

    def _multiply(self, matrix: CodedMatrix, a: np.ndarray) -> Report:
        job = matrix.submit(ops.MatMul(x := np.ones(a.shape[1])))
        if not np.allclose(job.result(), a @ x, atol=1e-6):
            raise PolarLambdaError("A product differs from NumPy's. Install and deploy polarlambda again.")
        self._dollars += job.report.dollars["total"]
        return job.report

    def _measure_warm(self, matrix: CodedMatrix, a: np.ndarray) -> dict[str, float] | None:
        """Count the hits of an uncoded matrix, whose jobs hear from every worker. None without warm workers."""
        if self._profile and self._profile.why_not_warm:
            return None
        warming = matrix.warm(matrix.code.n).warming
        self._dollars += warming.dollars["total"] if warming else 0.0
        reports = [self._multiply(matrix, a) for _ in range(_JOBS)]
        calls, hits = sum(report.tasks for report in reports), sum(report.hits for report in reports)
        return {"calls": calls, "hits": hits, "hit_rate": hits / calls, **_waits(reports)}

    def _measure_reading(self, client: Client) -> float | None:
        """Time one worker on one large block. Its checksum and product are included, and take a few percent."""
        a = np.random.default_rng(0).standard_normal((_READ_BYTES // 8 // 1024, 1024))
        matrix = client.encode(a, code=Uncoded(1))
        workers = [self._multiply(matrix, a).workers[0] for _ in range(_READS)]
        seconds = [each.finished - each.started for each in workers if each.finished and each.started is not None]
        return _READ_BYTES / 1e6 / float(np.median(seconds)) if seconds and np.median(seconds) > 0 else None

    def _save(self, results: dict[str, Any], uncoded: list[Report]) -> None:
        # An uncoded job waits for every task, so no straggler's time is cut off. One that was invoked again was lost.
        lines = ["job,worker,seconds"]
        for number, report in enumerate(uncoded):
            for each in report.workers:
                seconds = math.inf if each.attempts > 1 else (each.finished or 0.0) - (each.invoked or 0.0)
                lines.append(f"{number},{each.worker},{seconds:.6f}")
        for path, text in [(self._output, json.dumps(results, indent=2)), (self._trace, "\n".join(lines))]:
            with replacing(path) as file:
                file.write(f"{text}\n".encode())

    def _say(self, message: str) -> None:
        _console.note(message) if _console.wants_json() else click.echo(message)


def _waits(reports: list[Report]) -> dict[str, float]:
    seconds = [report.wait_seconds for report in reports]
    return {
        "mean_seconds": float(np.mean(seconds)),
        "median_seconds": float(np.median(seconds)),
        "worst_seconds": max(seconds),
    }


def _kth_arrival(report: Report) -> float:
    """Return when the k-th worker finished. No code of this rate could have ended the job sooner."""
    return sorted(worker.finished for worker in report.workers if worker.finished is not None)[report.k - 1]


def _summary(results: dict[str, Any]) -> str:
    warm, rate, setting = results["warm"], results["read_mb_per_second"], results["setting"]
    coded, uncoded = (results[name]["mean_seconds"] for name in ("coded", "uncoded"))
    lines = {
        "Coded job": f"{coded:.3f} s on average, for {setting['k']} of {setting['n']} workers",
        "Against k-th arrival": f"{results['job_over_kth_arrival']:.2f} times as long",
        "Uncoded job": f"{uncoded:.3f} s, or {uncoded / coded:.2f} times the coded one",
        "Warm hit rate": f"{warm['hit_rate']:.1%} of {warm['calls']:,} calls" if warm else "No warm workers",
        "Read rate": f"{rate:,.0f} MB/s in one worker" if rate else "Too fast to time",
        "Price": f"About ${results['dollars']:.4f}",
    }
    return "\n" + "\n".join(f"{name:<21} {value}" for name, value in lines.items())
