"""How long a person waits for the command. These limits are in seconds, since patience does not scale."""

import os
import subprocess
import sys
import tempfile

import numpy as np
from scipy import stats

from _measure import seconds, target
from polarlambda import plan


def run(*arguments: object) -> float:
    command = [sys.executable, "-m", "polarlambda", *map(str, arguments)]
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    return seconds(lambda: subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env=environment))


if __name__ == "__main__":
    target("--help, seconds", float(np.median([run("--help") for _ in range(7)])), at_most=0.3)
    target("demo, seconds", run("demo"), at_most=15)
    target("plan at k = 1,000, seconds", seconds(lambda: plan(stats.lognorm(0.4, scale=8), 1000)), at_most=5)
    with tempfile.TemporaryDirectory() as folder:
        target("reproduce --quick, seconds", run("reproduce", "--quick", "--out", folder), at_most=60)
