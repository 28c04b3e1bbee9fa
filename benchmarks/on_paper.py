"""One `A @ x` on 16 GB, 256 GB and 4 TB, and an `lsqr` iteration at real sizes, by arithmetic.

Only the client's rate of taking in results is measured, from the replies' bodies to the checked answer.
"""

import json
import math
import tempfile

import numpy as np

from _measure import note, seconds
from polarlambda import Client, PolarCode, Prices, ops
from polarlambda.answers import Answer
from polarlambda.backends import WorkerProfile
from polarlambda.planning import Footprint, JobModel, default_code, job_dollars, warm_workers
from polarlambda.warm import own_split
from polarlambda_core.operations import computation_of
from polarlambda_core.protocol import BYTES_PER_SECOND, MOST_BLOCKS, Reply, pack_result, unpack_result

COLUMNS, QUOTA, MULTIPLY_RATE = 10_000, 1000, 10e9
# The median start of a warm call in the published trace, two round trips for the operand, and sending one task.
START, OPERAND, SEND = 0.073, 0.04, 0.00015
DOLLARS_A_GIB_HOUR = 26.676 / 4096
# The matrix's bytes and the workers' MB; then one machine's GiB, and the rate at which it is assumed to multiply.
CASES = [(16e9, 1769, 32, 40e9), (256e9, 1769, 256, 100e9), (4e12, 10_240, 4096, 200e9)]
# A client in the bucket's Region is assumed to upload at this rate.
UPLOAD_RATE = 300e6
SOLVES = [
    ("Climate fields", (46_715, 6_349_676), 4096),
    ("Climate fields", (10_000_000, 6_400), 1769),
    ("Gravity inversion", (14_400, 1_000_000), 1769),
    ("Kernel matrix", (488_377, 488_377), 3008),
]


def intake_rate() -> float:
    """Bytes of the answer a second, for 112 MB."""
    code, rng = PolarCode(1000, 875), np.random.default_rng(0)
    operation = computation_of(ops.MatMul(rng.random((2, 4))))
    with tempfile.TemporaryDirectory() as root, Client.local(root) as client:
        stored = client.encode(rng.random((code.k * 4000, 2)), code=code)._stored
        returned, bodies = rng.permutation(code.n) < code.k + 15, {}
        for block in np.flatnonzero(returned).tolist():
            result = pack_result(stored.read_block(block) @ operation.parameters["operand"], {})
            bodies[block] = json.dumps(Reply({"status": "done"}, result).to_json()).encode()

        def take_in() -> None:
            results = {i: unpack_result(Reply.from_json(body, "").result, "")[0] for i, body in bodies.items()}
            Answer(stored, operation, verify=True).assemble(
                [(stored.codec.decoder(returned, stored.dtype), results, {})]
            )

        return stored.shape[0] * 4 * 8 / min(seconds(take_in) for _ in range(3))


def warm_product(shape: tuple[int, int], memory_mb: int, protocol: int) -> tuple[str, float, float]:
    """A product with a vector, by the planner's own model: its description, its seconds and its dollars."""
    code = default_code(shape, np.dtype(float), memory_mb, QUOTA)
    profile = WorkerProfile(
        version="", memory_mb=memory_mb, architecture="arm64", timeout_seconds=900, most_tasks=QUOTA, protocol=protocol
    )
    footprint = Footprint(shape, np.dtype(float), 8, 8 * shape[1])
    model = JobModel(footprint, code.n, code.k, code.n - code.k, profile, Prices(transfer_gb=0), reads_ranges=True)
    split = own_split(model, None)
    wait = model.seconds(split, is_warm=True) + OPERAND + 8 * shape[1] / UPLOAD_RATE
    return f"{split.tasks} workers in {split.panels} panels", wait, model.dollars(split, is_warm=True)


def lsqr_iteration(name: str, shape: tuple[int, int], memory_mb: int) -> None:
    """The matrix and its transpose each have a fleet, and the client is in the bucket's Region."""
    (a, first, price), (t, second, more) = (warm_product(each, memory_mb, 3) for each in (shape, shape[::-1]))
    unsplit = sum(warm_product(each, memory_mb, 2)[1] for each in (shape, shape[::-1]))
    note(f"{name}, {shape[0]:,} x {shape[1]:,}, {shape[0] * shape[1] * 8e-9:,.0f} GB, on {memory_mb:,} MB workers:")
    note(f"  A @ x {first:.2f} s on {a}; A.T @ y {second:.2f} s on {t}")
    note(f"  an lsqr iteration {first + second:.2f} s and ${price + more:.2g}; unsplit {unsplit:.2f} s")


def call(size: float, memory_mb: int, rate: float, *, is_warm: bool) -> str:
    code = default_code((int(size / 8 / COLUMNS), COLUMNS), np.dtype(float), memory_mb, QUOTA)
    block = int(size / code.k)
    wanted = warm_workers(code.n, code.n - code.k, block, memory_mb, MOST_BLOCKS) if is_warm else code.n
    blocks = math.ceil(code.n / min(wanted, QUOTA))
    tasks, load = math.ceil(code.n / blocks), blocks * block / BYTES_PER_SECOND
    work = OPERAND / 2 + blocks * block / MULTIPLY_RATE + load * (not is_warm)

    def dollars(each: float, reads: int, environments: int = 0) -> float:
        return job_dollars(
            Prices(),
            invocations=tasks,
            worker_seconds=tasks * each,
            downloads=0,
            memory_mb=memory_mb,
            results_in_replies=True,
            input_reads=tasks + reads,
            new_environments=environments,
        )["total"]

    intake = size / COLUMNS / rate
    wait = START + OPERAND / 2 + SEND * tasks + work + intake
    price = dollars(work, code.n * (not is_warm))
    text = f"{code} in {tasks} tasks: {wait:.2f} s ({intake:.2f} s in the client), ${price:.2g}"
    if is_warm:
        text += f"; warming {1 + load:.0f} s, ${dollars(1 + load, code.n, tasks):.2g}"
    return text + f"; storage ${code.n * block / 2**30 * 0.023:.3g} a month" * is_warm


if __name__ == "__main__":
    rate = intake_rate()
    note(f"the client takes in {rate / 1e6:.0f} MB of answer a second")
    for size, memory_mb, gib, machine_rate in CASES:
        hourly, wait = gib * DOLLARS_A_GIB_HOUR, size / machine_rate
        note(f"{size / 1e9:,.0f} GB, cold: {call(size, memory_mb, rate, is_warm=False)}")
        note(f"{size / 1e9:,.0f} GB, warm: {call(size, memory_mb, rate, is_warm=True)}")
        note(f"{size / 1e9:,.0f} GB, one machine: {wait:.1f} s, ${hourly * wait / 3600:.2g}; ${hourly:.3g} an hour")
    for solve in SOLVES:
        lsqr_iteration(*solve)
