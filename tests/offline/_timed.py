"""The remote control of the offline AWS that benchmarks use."""

import contextlib
import json
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

from offline import _deployment, _settings

# One core stands in for a thousand workers, so it leaves out their logs and metrics.
_WORKER_SETTINGS = {"OPENBLAS_NUM_THREADS": "1", "POWERTOOLS_LOG_LEVEL": "ERROR", "POWERTOOLS_METRICS_DISABLED": "true"}


class TimedCloud:
    """The tests' Lambda in a process of its own, with S3 in memory, and with neither signatures nor IAM checked.

    A task ends after its scripted seconds, plus the time that its reads would take at 78 MB/s.
    """

    bucket, function = "data", "polarlambda-worker"
    warm_function = _deployment.WARM_FUNCTION

    def __init__(self, *, tls=False):
        path = os.pathsep.join(filter(None, [str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH")]))
        self._process = subprocess.Popen(
            [sys.executable, "-m", "offline._timed_server", *(["tls"] if tls else [])],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _WORKER_SETTINGS | {"PYTHONPATH": path},
            text=True,
        )
        self.environment = self._answer()
        self.url, self.ca_bundle = self.environment["AWS_ENDPOINT_URL"], self.environment.get("AWS_CA_BUNDLE")
        self.configure()

    def configure(self, *, latency=0.02, concurrency=1000, memory_mb=1769, cold_start=0.0, scale=1.0, replay=False):
        """Set all of these. With `scale`, each byte read from a stored matrix takes as long as that many.

        With `replay`, a warm task that repeats an earlier one is not computed again, since one core cannot do the
        arithmetic of hundreds of workers in time. It takes the same simulated time, and its reply is real.
        """
        self._ask("configure", latency, concurrency, memory_mb, cold_start, scale, replay)

    def script(self, seconds, *, shuffled=False):
        """Give task i `seconds[i]`. A later attempt, or with `shuffled` every task, draws from them at random.

        With None, tasks are accepted and never run.
        """
        self._ask("script", None if seconds is None else list(map(float, seconds)), shuffled)

    def tenants(self):
        return self._ask("tenants")

    def evict(self, *tenants):
        """Take away these tenants' environments, or every tenant's."""
        self._ask("evict", *tenants)

    def seen(self):
        """Wait for all tasks to end, and return what has happened since the last time.

        That is `tasks`, the client's `requests` by operation, its `bytes_up`, `bytes_down` and new `connections`, new
        warm `environments`, the server's `cpu` seconds, and when the latest object was `stored`. A task has its
        `event`, `tenant`, `cold`, `state`, and `arrived` and `finished` by `time.time()`. One that ran also has its
        simulated `seconds`, how `late` it ended, its real `handler_seconds`, and the `matrix_bytes` and `operand_bytes`
        that it read.
        """
        seen = self._ask("seen")
        return SimpleNamespace(**seen | {"tasks": [SimpleNamespace(**task) for task in seen["tasks"]]})

    def close(self):
        self._process.communicate()

    def _ask(self, *command):
        print(json.dumps(command), file=self._process.stdin, flush=True)
        return self._answer()

    def _answer(self):
        if not (line := self._process.stdout.readline()):
            raise RuntimeError("The offline AWS has stopped. Its error is printed above.")
        return json.loads(line)


@contextlib.contextmanager
def timed_cloud(**options):
    """A running TimedCloud, with this process's AWS settings pointed at it."""
    with contextlib.closing(TimedCloud(**options)) as cloud, _settings.only(cloud.environment):
        yield cloud
