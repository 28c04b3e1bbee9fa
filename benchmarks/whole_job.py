"""Whole jobs through the AWS protocol, from `A @ x` to the checked answer: python benchmarks/whole_job.py [TRACE.csv]

The endpoint is on loopback and adds 20 ms to each request. The tasks' times are simulated: drawn from the trace, or
from a model, and scaled to a median of 0.5 s.
"""

import json
import os
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, as_completed
from unittest import SkipTest

import boto3
import numpy as np
from botocore.config import Config

from _measure import json_from, note, seconds, target
from offline import TimedCloud, release_folders, timed_cloud
from polarlambda import Client, Code, CodedMatrix, PolarCode, Uncoded
from polarlambda.files import read_trace

USUAL, LARGEST = (512, 448), (1000, 875)
ROWS, COLUMNS, MEDIAN_SECONDS, JOBS = 16, 64, 0.5, 9
rng = np.random.default_rng(0)
X = rng.standard_normal(COLUMNS)

# Both releases run this. Each pause lets stragglers end, since replying to them and cleaning up cost CPU too.
CPU_PROGRAM = """
import json, sys, time, numpy as np, polarlambda as pl
given = json.load(sys.stdin)
with pl.Client.aws(bucket=given["bucket"], function=given["function"]) as client:
    A, used = client.encode(np.random.default_rng(0).random(given["shape"]), code=pl.PolarCode(*given["code"])), []
    for _ in range(1 + given["jobs"]):
        start = time.process_time()
        A @ np.ones(A.shape[1])
        time.sleep(given["pause"])
        used.append(time.process_time() - start)
print(json.dumps(float(np.median(used[1:])) / A.code.n))
"""


def task_times(trace: str | None) -> np.ndarray:
    if trace:
        times = read_trace(trace)
        times = times[np.isfinite(times)]
    else:
        note("No trace was given, so times are lognormal with a spread of 9%, and one in 50 is 1.5 to 3 times slower.")
        times = rng.lognormal(0, 0.09, 1000)
        times[:20] *= rng.uniform(1.5, 3, 20)
    return times * MEDIAN_SECONDS / np.median(times)


class Bench:
    """One stored matrix. A wait is always set against the k-th smallest time of its own tasks."""

    def __init__(self, cloud: TimedCloud, times: np.ndarray, code: Code) -> None:
        self.cloud, self.times, self.code = cloud, times, code
        self.matrix, self.name = rng.standard_normal((code.k * ROWS, COLUMNS)), f"n{code.n}"
        with self.connect() as client:
            client.encode(self.matrix, code=code, name=self.name)
        self.late: list[float] = []

    def connect(self) -> Client:
        return Client.aws(bucket=self.cloud.bucket, function=self.cloud.function, delivery="reply")

    def job(self, work: Callable[[], float]) -> tuple[float, float]:
        """The seconds that `work` says it waited, and the k-th arrival."""
        drawn = rng.choice(self.times, self.code.n)
        self.cloud.seen()
        self.cloud.script(drawn)
        wait = work()
        self.tasks = self.cloud.seen().tasks
        numbers = {task.event["worker"] for task in self.tasks}
        assert len(numbers) == self.code.n, f"{len(numbers)} tasks ran, but the bound is that of {self.code.n}."
        self.late += [task.late for task in self.tasks]
        time.sleep(0.2)
        return wait, np.sort(drawn)[self.code.k - 1]

    def multiply(self, A: CodedMatrix) -> float:
        start = time.perf_counter()
        answer = A @ X
        wait = time.perf_counter() - start
        np.testing.assert_allclose(answer, self.matrix @ X, atol=1e-8)
        return wait

    def ours(self) -> np.ndarray:
        with self.connect() as client:
            A = client.open(self.name)
            return np.array([self.job(lambda: self.multiply(A)) for _ in range(1 + JOBS)])

    def plain_boto3(self) -> np.ndarray:
        """Sends our last job's events again, a thread for each, and stops at the k-th reply without decoding.

        That favours boto3. So does an operand that went through S3: it is not sent again, and the replies are short.
        """
        payloads = {task.event["worker"]: json.dumps(task.event) for task in self.tasks if not task.event["attempt"]}
        client = boto3.Session().client("lambda", config=Config(max_pool_connections=self.code.n))
        futures = []

        def invoke(payload: str) -> None:
            reply = client.invoke(FunctionName=self.cloud.function, Payload=payload)
            assert json.load(reply["Payload"]) and "FunctionError" not in reply

        def until_kth() -> None:
            futures[:] = [pool.submit(invoke, payload) for payload in payloads.values()]
            for _, future in zip(range(self.code.k), as_completed(futures), strict=False):
                future.result()

        def work() -> float:
            wait = seconds(until_kth)
            for future in futures:
                future.result()
            return wait

        with ThreadPoolExecutor(self.code.n) as pool:
            return np.array([self.job(work) for _ in range(1 + JOBS // 2)])


def describe(label: str, jobs: np.ndarray) -> float:
    """Prints the first call and the median of the others. Returns the latter's ratio to the k-th arrival."""
    ratios = jobs[:, 0] / jobs[:, 1]
    (wait, bound), ratio = np.median(jobs[1:], axis=0), float(np.median(ratios[1:]))
    note(f"{label}: {wait:.2f} s, {ratio:.2f} x {bound:.2f} s; first call {jobs[0, 0]:.2f} s, {ratios[0]:.2f} x")
    return ratio


def coded(cloud: TimedCloud, times: np.ndarray, size: tuple[int, int], at_most: float) -> np.ndarray:
    bench, label = Bench(cloud, times, PolarCode(*size)), f"{size}, {'TLS' if cloud.ca_bundle else 'plain HTTP'}"
    jobs = bench.ours()
    ratio, late = describe(f"{label}, ours", jobs), np.quantile(bench.late, 0.99)
    describe(f"{label}, boto3 with a thread for each task", bench.plain_boto3())
    note(f"the endpoint ended 99% of our tasks within {late * 1e3:.0f} ms of their time")
    target(f"job / k-th arrival, {label}", ratio, at_most=at_most)
    return jobs


def client_cpu(cloud: TimedCloud, times: np.ndarray) -> None:
    try:
        release = os.environ | {"PYTHONPATH": os.pathsep.join(release_folders())}
    except SkipTest as reason:
        note(f"Skipped the client's CPU against release 1.0.0: {reason}")
        return
    given = {"bucket": cloud.bucket, "function": cloud.function, "code": USUAL, "shape": (USUAL[1] * ROWS, COLUMNS)}
    given |= {"jobs": JOBS // 2 + 1, "pause": times.max()}
    cloud.script(times, shuffled=True)
    ours, before = (
        json_from(sys.executable, "-P", "-c", CPU_PROGRAM, given=given, env=each) for each in (None, release)
    )
    note(f"client CPU a task at {USUAL}: {ours * 1e3:.2f} ms with replies, {before * 1e3:.2f} ms in release 1.0.0")
    target("client CPU a task, replies / polling as in 1.0.0", ours / before, at_most=0.2)


def main(trace: str | None = None) -> None:
    times = task_times(trace)
    with timed_cloud() as cloud:
        with_code = coded(cloud, times, USUAL, at_most=1.3)[1:, 0].mean()
        coded(cloud, times, LARGEST, at_most=1.3)
        without = Bench(cloud, times, Uncoded(USUAL[1])).ours()[1:, 0].mean()
        note(f"{USUAL[1]} blocks, mean of {JOBS} jobs: uncoded {without:.2f} s, coded {with_code:.2f} s")
        target(f"uncoded / coded, {USUAL[1]} blocks", without / with_code, at_least=2)
        client_cpu(cloud, times)
    with timed_cloud(tls=True) as cloud:
        coded(cloud, times, USUAL, at_most=1.3)
        coded(cloud, times, LARGEST, at_most=1.6)


if __name__ == "__main__":
    main(*sys.argv[1:])
