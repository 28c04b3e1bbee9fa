"""A solver's two products on a tall matrix, with real operands and answers: python benchmarks/panels.py [TRACE.csv]

Everything goes through the AWS protocol on loopback, with 20 ms added to each request. The matrix has all its
3,200,000 rows, so the operand of `A.T @ y` and the answer of `A @ x` have their real size, and so has the number of
tasks. Two things are scaled down for two cores. The matrix has 28 columns instead of 10,000, and each task waits
instead for as long as its share of 10,000 would take at 10 GB/s. Its transpose is encoded with (32, 28), so that a
task takes one block where the real one takes 16 of (512, 448), in as many panels. And a task that repeats an earlier
one is not computed again. A task also waits for its reads at 78 MB/s, and for a start drawn from the trace's column
`submit_to_start` or from a model. These delays are simulated. The memory and the intake are real.

The table's last measure, a whole job against its k-th arrival, is in whole_job.py.
"""

import base64
import json
import os
import statistics
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Any

import boto3
import numpy as np
from botocore.config import Config

from _measure import HERE, json_from, note, seconds, target
from offline import RELEASE_1_1_0, TimedCloud, release_folders, timed_cloud
from polarlambda import Client, CodedMatrix, PolarCode, ops
from polarlambda_core.arrays import pack_array
from polarlambda_core.operations import computation_of
from polarlambda_core.protocol import BYTES_PER_SECOND, panels_of, parameter_key
from wait import peers_python
from warm import MULTIPLY_RATE, start_delays

ROWS, COLUMNS, REAL_COLUMNS, WIDE = 3_200_000, 28, 10_000, 20
N, K, CALLS, INTAKE_WORKERS = 512, 448, 9, 32
MULTIPLY_SECONDS = ROWS * REAL_COLUMNS * 8 / K / MULTIPLY_RATE
rng = np.random.default_rng(0)

# Both releases run these, each in a process of its own.
_PROGRAM = """
import json, sys, time, numpy as np, polarlambda as pl
given = json.load(sys.stdin)
client = pl.Client.aws(bucket=given["bucket"], function=given["function"])
"""
WIDE_PROGRAM = f"""{_PROGRAM}
T = client.open("transposed").warm()
job = T.submit(pl.ops.MatMul(np.random.default_rng(1).standard_normal((T.shape[1], {WIDE}))))
job.result()
print(json.dumps([time.time(), job.report.hits]))
"""
INTAKE_PROGRAM = f"""{_PROGRAM}
A, times = client.open("tall").warm({INTAKE_WORKERS}), []
for _ in range(1 + {CALLS}):
    began = time.process_time()
    A @ np.linspace(0.1, 1, A.shape[1])
    times.append([time.time(), time.process_time() - began])
    time.sleep(0.3)
print(json.dumps(times))
"""
MEMORY_PROGRAM = f"""{_PROGRAM}
def kilobytes(name):
    return int(next(line for line in open("/proc/self/status") if line.startswith(name)).split()[1])

# A small product first, so that the libraries and the connections are not counted.
client.open("small") @ np.ones(8)
before = kilobytes("VmRSS")
y = np.random.default_rng(1).standard_normal(given["rows"])
client.open("memory").T @ y
print(json.dumps((kilobytes("VmHWM") - before) * 1024 / y.nbytes))
"""


def run(program: str, cloud: TimedCloud, *, is_old: bool, **given: Any) -> Any:
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(release_folders(RELEASE_1_1_0))} if is_old else None
    given |= {"bucket": cloud.bucket, "function": cloud.function}
    return json_from(sys.executable, "-P", "-c", program, given=given, env=environment)


def our_wait(cloud: TimedCloud, A: CodedMatrix, operand: np.ndarray, expected: np.ndarray) -> tuple[float, list[Any]]:
    """The median wait, and the tasks of the last call."""
    waits = []
    for _ in range(2 + CALLS):
        cloud.seen()
        start = time.perf_counter()
        answer = A @ operand
        waits.append(time.perf_counter() - start)
        np.testing.assert_allclose(answer, expected, atol=1e-9 * np.abs(expected).max())
    tasks = cloud.seen().tasks
    note(f"the endpoint ended 90% of the tasks within {np.quantile([each.late for each in tasks], 0.9):.3f} s of time")
    return statistics.median(waits[2:]), tasks


def boto3_wait(cloud: TimedCloud, tasks: list[Any], operand: np.ndarray, k: int) -> float:
    """Upload the operand and send our tasks again, a thread for each, until every panel has k blocks' results.

    It decodes their base64 and no more: no code, no check and no clean-up.
    """
    session, config = boto3.Session(), Config(max_pool_connections=len(tasks))
    functions, s3 = session.client("lambda", config=config), session.client("s3", config=config)
    events = [task.event for task in tasks if task.tenant]
    count = 1 + max(event.get("panel", {}).get("number", 0) for event in events)
    scaled = computation_of(ops.MatMul(operand)).parameters["operand"]
    objects = {
        parameter_key(events[0]["job"], "operand", panel if count > 1 else None): pack_array(scaled[columns])
        for panel, columns in enumerate(panels_of(len(operand), count))
        if "crc32" in events[0]["parameters"]["operand"]
    }

    def invoke(event: dict[str, Any]) -> tuple[int, int]:
        reply = json.load(
            functions.invoke(FunctionName=cloud.warm_function, TenantId=event["slot"], Payload=json.dumps(event))[
                "Payload"
            ]
        )
        base64.b64decode(reply["result"])
        return event["worker"] % count, len(event["blocks"])

    def call() -> None:
        list(pool.map(lambda key: s3.put_object(Bucket=cloud.bucket, Key=key, Body=objects[key]), objects))
        futures[:], results = [pool.submit(invoke, event) for event in events], Counter()
        for future in as_completed(futures):
            results.update(dict([future.result()]))
            if len(results) == count and min(results.values()) >= k:
                return

    waits, futures = [], []
    with ThreadPoolExecutor(len(events)) as pool:
        for _ in range(4):
            waits.append(seconds(call))
            for future in futures:
                future.result()
            cloud.seen()
    return statistics.median(waits[1:])


def solver(cloud: TimedCloud, A: CodedMatrix, T: CodedMatrix, matrix: np.ndarray, delays: np.ndarray) -> None:
    x, y = rng.standard_normal(COLUMNS), rng.standard_normal(ROWS)
    forward, forward_tasks = our_wait(cloud, A, x, matrix @ x)
    backward, tasks = our_wait(cloud, T, y, y @ matrix)
    note(f"A on {A.warming.tasks} workers; A.T, {T.code}, on {T.warming.tasks} in {T.warming.panels} panels")
    assert len(tasks) >= 256
    target(
        "operand bytes read by warm workers / the operand",
        sum(each.operand_bytes for each in tasks) / y.nbytes,
        at_most=40,
    )
    plain = boto3_wait(cloud, forward_tasks, x, A.code.k), boto3_wait(cloud, tasks, y, T.code.k)
    given = {"shape": matrix.shape, "chunks": K, "delays": delays.tolist(), "rate": BYTES_PER_SECOND}
    dask = json_from(peers_python(), HERE / "peers" / "with_dask_cluster.py", given=given)
    for name, (first, second) in {"ours": (forward, backward), "plain boto3": plain, "Dask cluster": dask}.items():
        note(f"{name}: A @ x {first:.2f} s, A.T @ y {second:.2f} s, together {first + second:.2f} s")
    target("warm A.T @ y / warm A @ x", backward / forward, at_most=1.2)


def wide_operand(cloud: TimedCloud, T: CodedMatrix, matrix: np.ndarray) -> None:
    """Times run from the moment that the last of the operand is stored. Release 1.1.0 runs the product unsplit."""
    Y, waits = np.random.default_rng(1).standard_normal((ROWS, WIDE)), []
    for _ in range(3):
        cloud.seen()
        answer, ended = T @ Y, time.time()
        waits.append(ended - cloud.seen().stored)
    np.testing.assert_allclose(answer, matrix.T @ Y, atol=1e-6)
    # Without splitting, it takes a larger worker to hold this operand beside a block.
    cloud.configure(scale=0, memory_mb=3008, replay=True)
    unsplit = []
    for _ in range(2):
        ended, hits = run(WIDE_PROGRAM, cloud, is_old=True)
        unsplit.append(ended - cloud.seen().stored)
        assert hits
    note(f"A.T @ Y with {WIDE} columns after its upload: {min(waits):.2f} s split, {min(unsplit):.2f} s in 1.1.0")
    target(f"A.T @ Y with {WIDE} columns, unsplit / split", min(unsplit) / min(waits), at_least=5)


def intake(cloud: TimedCloud) -> None:
    """All tasks end together, and the time runs from the first reply to the checked answer."""
    cloud.script([0.4])
    waits = {}
    for name, is_old in (("now", False), ("1.1.0", True)):
        cloud.seen()
        calls = run(INTAKE_PROGRAM, cloud, is_old=is_old)[1:]
        first_replies: dict[str, float] = {}
        for task in sorted(cloud.seen().tasks, key=lambda task: task.finished):
            first_replies.setdefault(task.event["job"], task.finished)
        starts = list(first_replies.values())[-CALLS:]
        waits[name] = statistics.median(ended - start for (ended, _), start in zip(calls, starts, strict=True))
        cpu = statistics.median(used for _, used in calls)
        note(f"{name}: {ROWS * 8e-6:g} MB of answer at {ROWS * 8e-6 / waits[name]:.0f} MB/s, with {cpu:.2f} s of CPU")
    target("answer taken in, speed / that of 1.1.0", waits["1.1.0"] / waits["now"], at_least=1.7)


def memory(cloud: TimedCloud, client: Client) -> None:
    """The growth of the resident peak, which includes `y` itself."""
    if sys.platform != "linux":
        note("Skipped the peak memory, which is read from Linux's /proc.")
        return
    matrix = rng.standard_normal((3_000_000, 8))
    client.encode(matrix[:8], name="small")
    client.encode(matrix, name="memory").T  # noqa: B018
    ours, before = (run(MEMORY_PROGRAM, cloud, is_old=is_old, rows=len(matrix)) for is_old in (False, True))
    note(f"release 1.1.0 needs {before:.1f} times y")
    target("peak client memory of open(name).T @ y / y", ours, at_most=6)
    client.delete("memory")


def main(trace: str | None = None) -> None:
    delays = start_delays(trace) + MULTIPLY_SECONDS
    with timed_cloud() as cloud, Client.aws(bucket=cloud.bucket, function=cloud.function) as client:
        # Loading is not measured here, so it takes no time.
        cloud.configure(scale=0, replay=True)
        memory(cloud, client)
        matrix = rng.standard_normal((ROWS, COLUMNS))
        A = client.encode(matrix, code=PolarCode(N, K), name="tall")
        intake(cloud)
        cloud.evict()
        cloud.script(delays, shuffled=True)
        T = client.encode(matrix.T, code=PolarCode(32, COLUMNS), name="transposed").warm(N)
        solver(cloud, A.warm(N), T, matrix, delays)
        wide_operand(cloud, T, matrix)


if __name__ == "__main__":
    main(*sys.argv[1:])
