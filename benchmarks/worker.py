"""The worker's import time and peak memory, beside a bare handler that reads the same block and multiplies."""

import os
import sys
import zlib

import boto3
import numpy as np

from _measure import json_from, note, target
from offline import TimedCloud, timed_cloud
from polarlambda_core.arrays import pack_array
from polarlambda_core.protocol import Task, inline_parameter

OURS = "from polarlambda_worker.handler import handler"
BARE = """
import io, boto3, numpy as np
def handler(event, context):
    s3 = boto3.client("s3")
    block = np.load(io.BytesIO(s3.get_object(Bucket="data", Key=event["block"])["Body"].read()))
    s3.put_object(Bucket="data", Key="bare", Body=(block @ np.ones(block.shape[1])).tobytes())
    return {"status": "done"}
"""
# ru_maxrss would include this parent's memory at the moment of the spawn.
PROGRAM = """
import json, os, re, sys, time, types
os.environ.update(POLARLAMBDA_BUCKET="data", OPENBLAS_NUM_THREADS="1")
start = time.perf_counter()
{}
imported = time.perf_counter() - start
assert handler(json.load(sys.stdin), types.SimpleNamespace(aws_request_id="1"))["status"] == "done"
print(json.dumps([imported, int(re.findall(r"VmHWM:\\s+(\\d+)", open("/proc/self/status").read())[0]) / 1024]))
"""


def compare(rows: int) -> None:
    block, key = pack_array(np.ones((rows, 1024))), "scratch/a/blocks/00000.npy"
    s3 = boto3.client("s3")
    s3.put_object(Bucket=TimedCloud.bucket, Key=key, Body=block)
    s3.put_object(Bucket=TimedCloud.bucket, Key="jobs/a/b/open", Body=b"")
    operand = {"operand": inline_parameter(pack_array(np.ones(1024)))}
    task = Task(
        job="a/b", number=0, attempt=0, blocks=[(key, zlib.crc32(block))], operation="MatMul", parameters=operand
    )
    # The first round compiles bytecode, which the deployed package holds already.
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    runs = [
        [json_from(sys.executable, "-c", PROGRAM.format(code), given=task.to_event(), env=environment) for code in pair]
        for pair in [(OURS, BARE)] * 10
    ]
    (our_time, our_memory), (bare_time, bare_memory) = np.median(runs[1:], axis=0)
    size = f"{len(block) / 2**20:.0f} MiB block"
    note(f"{size}: import {our_time:.3f} s against {bare_time:.3f} s, {our_memory:.0f} MiB against {bare_memory:.0f}")
    target(f"{size}, import time / bare", our_time / bare_time, at_most=1.3)
    target(f"{size}, peak memory / bare", our_memory / bare_memory, at_most=1.3)


if __name__ == "__main__":
    if sys.platform != "linux":
        note("Skipped: peak memory is read from Linux's /proc.")
    else:
        with timed_cloud():
            compare(128)
            compare(8192)
