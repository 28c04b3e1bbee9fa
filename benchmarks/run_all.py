"""Run every benchmark, each in a process of its own: python benchmarks/run_all.py [TRACE.csv ...]"""

import os
import platform
import subprocess
import sys

from _measure import HERE

BENCHMARKS = [
    "encoding",
    "decoding",
    "results_needed",
    "false_alarms",
    "large_matrix",
    "wait",
    "whole_job",
    "warm",
    "panels",
    "svd",
    "http_libraries",
    "through_boto3",
    "remote_encoding",
    "computed",
    "on_paper",
    "worker",
    "command",
    "laptop",
    "soak",
    "encoding_soak",
]


def traces_for(name: str, traces: list[str]) -> list[str]:
    """By their file names. A benchmark that gets none states its model."""
    is_sync = {trace: "sync" in os.path.basename(trace) for trace in traces}
    return {
        "wait": [trace for trace in traces if not is_sync[trace]],
        "whole_job": [trace for trace in traces if "write" in os.path.basename(trace)][:1],
        "panels": [trace for trace in traces if is_sync[trace]][:1],
        "warm": [trace for trace in traces if is_sync[trace]][:1],
    }.get(name, [])


def main(traces: list[str]) -> int:
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}. Nothing runs on AWS.")
    failed = []
    for name in BENCHMARKS:
        print(f"\n== {name}", flush=True)
        if subprocess.run([sys.executable, HERE / f"{name}.py", *traces_for(name, traces)]).returncode:
            failed.append(name)
    if failed:
        print(f"\nThese did not run to their end: {', '.join(failed)}")
    return len(failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
