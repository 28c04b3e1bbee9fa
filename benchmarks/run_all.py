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
    "through_boto3",
    "worker",
    "command",
    "soak",
]


def main(traces: list[str]) -> int:
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}. Nothing runs on AWS.")
    failed = []
    for name in BENCHMARKS:
        print(f"\n== {name}", flush=True)
        if subprocess.run([sys.executable, HERE / f"{name}.py", *(traces if name == "wait" else ())]).returncode:
            failed.append(name)
    if failed:
        print(f"\nThese did not run to their end: {', '.join(failed)}")
    return len(failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
