"""Starts the handler's process and passes invocations to it."""

import contextlib
import itertools
import json
import os
import subprocess
import sys
import threading
from concurrent.futures import Future
from pathlib import Path

HANDLER = "polarlambda_worker.handler.handler"
_RUNTIME = Path(__file__).with_name("_runtime.py")
_EXITED = (True, {"errorType": "Runtime.ExitError", "errorMessage": "Runtime exited without providing a reason"})


class Sandbox:
    """A process of its own gives the handler its own credentials, environment, modules and standard output."""

    def __init__(self, environment, log, *, folders=(), python=None):
        # Another interpreter sees nothing but `folders`, as on Lambda.
        interpreter = [python, "-I", "-S", "-B"] if python else [sys.executable, "-P"]
        inherited = {name: value for name, value in os.environ.items() if not name.startswith(("AWS_", "POLARLAMBDA_"))}
        self._process = subprocess.Popen(
            [*interpreter, str(_RUNTIME), HANDLER, *map(str, folders)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=inherited | environment,
            text=True,
        )
        self._log = log
        self._waiting = {}
        self._numbers = itertools.count()
        self._sending = threading.Lock()
        self.alive = True
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def invoke(self, event, context, timeout):
        """Whether the handler failed, and its reply or error."""
        number = next(self._numbers)  # Duplicates of an event share their request id.
        outcome = self._waiting[number] = Future()
        line = json.dumps({"id": number, "event": event, "context": context, "timeout": timeout})
        try:
            with self._sending:
                print(line, file=self._process.stdin, flush=True)
        except (OSError, ValueError):
            return _EXITED
        return outcome.result() if self.alive else _EXITED

    def close(self):
        self._process.kill()
        self._process.wait()
        self._reader.join()
        self._process.stdout.close()
        with contextlib.suppress(OSError):
            self._process.stdin.close()

    def _read(self):
        for line in self._process.stdout:
            if not line.endswith("\n"):
                break
            message = json.loads(line)
            if "log" in message:
                self._log(message["log"])
            else:
                self._waiting.pop(message["id"]).set_result((message["failed"], message["payload"]))
        self.alive = False
        for outcome in list(self._waiting.values()):
            outcome.set_result(_EXITED)
