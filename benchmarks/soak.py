"""Seeded jobs under a random mix of faults: python benchmarks/soak.py [JOBS]

So many run by polling, as many with replies, and half as many on warm workers.
The client runs in a process of its own, so that its threads, descriptors and memory can be watched.
"""

import gc
import json
import subprocess
import sys
import threading
import warnings
from collections import Counter
from concurrent.futures import CancelledError

import numpy as np
import psutil

from _measure import note, target
from polarlambda import Client, PolarCode, PolarLambdaError, ops
from polarlambda.backends.aws import _backend, _invoker
from polarlambda.jobs import _policy
from polarlambda_core.arrays import pack_array
from polarlambda_core.protocol import inline_parameter

N, K, COLUMNS = 8, 6, 5
# What each scenario may end in. Everything else, a timeout included, is a failure.
SCENARIOS = {
    "outage": (0.04, {"right"}),
    "slow uplink": (0.02, {"right"}),
    "within reach": (0.60, {"right"}),
    "beyond reach": (0.12, {"right"}),
    "killed": (0.05, {"JobFailed"}),
    "silence": (0.03, {"JobTimeout"}),
    "cancel": (0.05, {"cancelled"}),
    "wrong value": (0.05, {"VerificationError"}),
    "large operand": (0.04, {"right"}),
}


def serve_as_client(bucket: str, function: str, mode: str) -> None:
    # Shorter waits, so that a thousand jobs take minutes.
    _policy.LEAST_HEDGING_DELAY, _policy._KILL_CHECK_SECONDS, _backend.READ_TIMEOUT = 0.5, 0.2, 1.0
    _invoker._STALL_SECONDS = 1.0
    warnings.simplefilter("ignore")
    rng, process = np.random.default_rng(1), psutil.Process()
    matrix = rng.standard_normal((60, COLUMNS))
    with Client.aws(bucket=bucket, function=function, delivery="poll" if mode == "poll" else "reply") as client:
        A = client.encode(matrix, code=PolarCode(N, K))
        if mode == "warm":
            A.warm(workers=N)
        print(flush=True)
        for scenario in map(str.strip, sys.stdin):
            x = rng.standard_normal((COLUMNS, 2000) if scenario in ("large operand", "slow uplink") else COLUMNS)
            job = A.submit(ops.MatMul(x), timeout=0.3 if scenario == "silence" else 30)
            if scenario == "cancel":
                job.cancel()
            try:
                outcome = "right" if np.abs(job.result(timeout=60) - matrix @ x).max() <= 1e-9 else "WRONG"
            except PolarLambdaError as error:
                outcome = type(error).__name__
            except CancelledError:
                outcome = "cancelled"
            except TimeoutError:
                outcome = "HANG"
            gc.collect()
            handles = process.num_handles() if sys.platform == "win32" else process.num_fds()
            print(json.dumps([outcome, process.num_threads(), handles, process.memory_info().rss / 2**20]), flush=True)


def stage(cloud: "Cloud", scenario: str, mode: str, rng: np.random.Generator) -> None:
    workers, fates = rng.permutation(N).tolist(), {}
    mishaps = [Fate(drop=True), Fate(delay=0.2), Fate(fail="age"), Fate(copies=2), Fate(throttle=3)]
    if mode != "poll":
        mishaps += [Fate(damage=damage) for damage in ("cut_short", "corrupt", "garble", "babble", "oversize")]
    if scenario in ("silence", "cancel"):
        fates = dict.fromkeys(workers, Fate(drop=True) if mode == "poll" else Fate(delay=0.5))
    elif scenario == "outage":
        fates = dict.fromkeys(workers, Fate(delay=0.1))
        outage = {"how": str(rng.choice(["refuse", "reset", "black_hole"])), "seconds": rng.uniform(0.1, 2)}
        # Before the invocations go out, among them, or while the job waits.
        threading.Timer(rng.choice([0, 0.005, 0.05]), cloud.network.go_offline, kwargs=outage).start()
    elif scenario == "killed":
        fates = dict.fromkeys(workers[:3], Fate(fail=rng.choice(["memory", "time"])))
    elif scenario == "beyond reach":
        fates = dict.fromkeys(workers[: rng.integers(3, 6)], Fate(drop=True))
    elif scenario == "wrong value":
        other = {"parameters": {"operand": inline_parameter(pack_array(rng.random(COLUMNS)))}}
        fates = {workers[0]: Fate(event=lambda event: event | other)} | dict.fromkeys(workers[K:], Fate(drop=True))
    else:
        fates = {worker: mishaps[rng.integers(len(mishaps))] for worker in workers[:2]}
    # A retry, as after a broken connection, would rescue a job that must fail. There every attempt shares the fate.
    lasts = scenario in ("wrong value", "killed")
    cloud.lambda_.script(lambda e: fates.get(e["worker"], Fate()) if lasts or not e["attempt"] else Fate())
    for _ in range(rng.integers(3)):
        operation = rng.choice(["GetObject", "PutObject", "ListObjectsV2", "HeadObject", "Invoke", "DeleteObjects"])
        cloud.inject(str(rng.choice(["throttle", "internal_error", "disconnect"])), operation, times=rng.integers(1, 3))
    if scenario == "within reach" and rng.random() < 0.3:
        fault = rng.choice(["cut_short", "corrupt", "stall"], p=[0.47, 0.47, 0.06])
        cloud.inject(str(fault), "GetObject", caller="client" if fault == "stall" else None, key="^results/|blocks/")
    cloud.network.limit_uplink(250_000 if scenario == "slow uplink" else None)
    if rng.random() < 0.05:
        cloud.network.drop_idle(on_next_use=rng.random() < 0.5)
    if mode == "warm" and rng.random() < 0.1:
        cloud.lambda_.environments.evict(
            *rng.permutation(cloud.lambda_.environments.tenants())[: rng.integers(N)].tolist()
        )
    # The cap on environments follows the quota, and would end the warm part of the soak.
    cloud.lambda_.concurrency = int(rng.choice([8 if mode == "warm" else 2, 1000]))


def soak(jobs: int, mode: str) -> None:
    rng, endings, usage = np.random.default_rng(0), Counter(), []
    with offline_cloud() as cloud:
        command = [sys.executable, __file__, cloud.bucket, cloud.function, mode]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as client:
            client.stdout.readline()
            for scenario in rng.choice(list(SCENARIOS), jobs, p=[share for share, _ in SCENARIOS.values()]):
                stage(cloud, scenario, mode, rng)
                print(scenario, file=client.stdin, flush=True)
                outcome, *used = json.loads(client.stdout.readline())
                endings[str(scenario), outcome] += 1
                usage.append(used)
                cloud.heal()
                cloud.network.go_online()
                cloud.forget_requests()
        cloud.lambda_.drain()
        litter = len(cloud.keys())
    note(", ".join(f"{scenario} → {outcome}: {count}" for (scenario, outcome), count in sorted(endings.items())))
    unexpected = sum(count for (scenario, outcome), count in endings.items() if outcome not in SCENARIOS[scenario][1])
    target(f"wrong answers, hangs and unexpected errors in {jobs} jobs, {mode}", unexpected, at_most=0)
    target("objects left after close", litter, at_most=0)
    # The first half lets the thread and connection pools fill.
    _, _, early, late = (np.median(quarter, axis=0) for quarter in np.array_split(np.array(usage), 4))
    for name, before, after in zip(("threads", "descriptors", "MiB"), early, late, strict=True):
        target(f"{name}, last quarter ({after:.0f}) / third quarter ({before:.0f})", after / before, at_most=1.1)


if __name__ == "__main__":
    if len(sys.argv) == 4:
        serve_as_client(*sys.argv[1:])
    else:
        from offline import Cloud, Fate, offline_cloud

        count = int(sys.argv[1]) if sys.argv[1:] else 1000
        for mode, share in {"poll": 1, "reply": 1, "warm": 0.5}.items():
            soak(int(share * count), mode)
