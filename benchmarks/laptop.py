"""A laptop's network, simulated on loopback: a slow uplink, a minute offline, and Ctrl-C.

python benchmarks/laptop.py [SCALE]. A scale below 1 shrinks the matrices and the outages, for a quick trial.
"""

import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from _measure import note, target
from offline import Cloud

UPLINK = 10e6 / 8

# Prints a line of JSON for each step of the bar, and one for the outcome.
CLIENT = """
import json, sys, numpy as np, polarlambda as pl
bucket, function, rows, n, k = *sys.argv[1:3], *map(int, sys.argv[3:])
a, x = np.random.default_rng(0).standard_normal((rows, 1000)), np.ones(1000)
def show(stage, done, total):
    if stage == "upload":
        print(json.dumps({"done": done, "total": total}), flush=True)
with pl.Client.aws(bucket=bucket, function=function, progress=show) as client:
    A = client.encode(a, code=pl.PolarCode(n, k), name="a")
    print(json.dumps({"right": bool(np.allclose(A @ x, a @ x))}))
"""


class Upload:
    """A client in a process of its own, from the moment its upload begins."""

    def __init__(self, cloud: Cloud, megabytes: float, n: int, k: int) -> None:
        cloud.network.limit_uplink(UPLINK)
        arguments = [cloud.bucket, cloud.function, round(megabytes * 125), n, k]
        others = {name: value for name, value in os.environ.items() if not name.startswith("AWS_")}
        self.process = subprocess.Popen(
            [sys.executable, "-c", CLIENT, *map(str, arguments)],
            env=others | cloud.environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
        )
        self._lines = map(json.loads, self.process.stdout)
        self.total, self.began = next(self._lines)["total"], time.monotonic()

    def seconds_until(self, share: float) -> float:
        """When the bar showed this much."""
        if not any(line.get("done", 0) >= share * self.total for line in self._lines):
            raise SystemExit("The upload failed.")
        return time.monotonic() - self.began

    def require_right_answer(self) -> None:
        if {"right": True} not in list(self._lines) or self.process.wait():
            raise SystemExit("The uploaded matrix did not give the right answer.")

    def seconds_to_interrupt(self) -> float:
        began = time.monotonic()
        self.process.send_signal(signal.SIGINT)
        self.process.communicate()
        return time.monotonic() - began


def outage(cloud: Cloud, megabytes: float, how: str, seconds: float) -> Callable[[], None]:
    upload = Upload(cloud, megabytes, 32, 28)
    upload.seconds_until(0.7)
    cloud.network.go_offline(how, seconds=seconds)
    slowdown = upload.seconds_until(1) / (upload.total / UPLINK + seconds)
    upload.require_right_answer()
    what = f"{megabytes:g} MB at 10 Mbit/s, offline for {seconds:g} s ({how}): time ÷ (the link's + the outage)"
    return lambda: target(what, slowdown, at_most=1.3)


def ctrl_c(cloud: Cloud, megabytes: float, *, answered: bool) -> Callable[[], None]:
    upload = Upload(cloud, megabytes, 4, 3)
    upload.seconds_until(0.1)
    if not answered:
        cloud.network.go_offline("black_hole")
    seconds = upload.seconds_to_interrupt()
    left = len(cloud.keys()) + len(cloud.unfinished_uploads())

    def show() -> None:
        network = "at 10 Mbit/s" if answered else "with nothing answered"
        target(
            f"Seconds from Ctrl-C in a {megabytes:g} MB upload until Python has exited, {network}", seconds, at_most=5
        )
        note(f"{left} objects and unfinished uploads are left to expire.")

    return show


def bar(cloud: Cloud, megabytes: float) -> Callable[[], None]:
    upload = Upload(cloud, megabytes, 64, 56)
    first = upload.seconds_until(1e-9)
    lead = 0.08 - (upload.seconds_until(0.08) - first) * UPLINK / upload.total
    upload.seconds_to_interrupt()
    return lambda: target(f"The bar's lead over the link, as a share of {megabytes:g} MB at n = 64", lead, at_most=0.02)


def main(scale: float) -> None:
    def run(trial: Callable[[Cloud], Callable[[], None]]) -> Callable[[], None]:
        with closing(Cloud()) as cloud:
            return trial(cloud)

    # Trials mostly wait, so they overlap. Each has its own cloud and link.
    with ThreadPoolExecutor(3) as pool:
        trials = [
            lambda cloud: outage(cloud, 26 * scale, "refuse", 60 * scale),
            lambda cloud: outage(cloud, 26 * scale, "black_hole", 60 * scale),
            lambda cloud: outage(cloud, 26 * scale, "reset", 3 * scale),
            lambda cloud: ctrl_c(cloud, 48 * scale, answered=True),
            lambda cloud: ctrl_c(cloud, 48 * scale, answered=False),
            lambda cloud: bar(cloud, 256 * scale),
        ]
        for show in pool.map(run, trials):
            show()


if __name__ == "__main__":
    # A shell starts background jobs with Ctrl-C ignored, and the programs under test would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    main(float(sys.argv[1]) if sys.argv[1:] else 1.0)
