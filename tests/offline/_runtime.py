"""The process in which the handler runs: `python _runtime.py HANDLER [FOLDER ...]`, with JSON lines in and out.

It uses the standard library alone, so that it can run a built package with nothing else on the path.
"""

import contextlib
import importlib
import io
import json
import os
import sys
import threading
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

_pipe = sys.stdout
_lock = threading.Lock()


def _send(**message):
    line = json.dumps(message)
    with _lock:
        print(line, file=_pipe, flush=True)


class _Log(io.TextIOBase):
    def write(self, text):
        if text.strip():
            _send(log=text.rstrip("\n"))
        return len(text)


def _load(name):
    """The handler, or else the error that Lambda reports for each invocation."""
    module, _, function = name.rpartition(".")
    try:
        handler = getattr(importlib.import_module(module), function)
    except Exception as error:
        message = f"Unable to import module '{module}': {error}"
        return {"errorMessage": message, "errorType": "Runtime.ImportModuleError", "stackTrace": []}
    # One environment stands in for many, so its S3 client is made before threads can race to make it.
    with contextlib.suppress(Exception):
        handler({"kind": "check"}, None)
    return handler


def _invoke(handler, message):
    context, deadline = message["context"], time.monotonic() + message["timeout"]
    number = message["id"]
    if not callable(handler):
        _send(id=number, failed=True, payload=handler)
        return
    context["get_remaining_time_in_millis"] = lambda: max(0, int(1000 * (deadline - time.monotonic())))
    try:
        _send(id=number, failed=False, payload=handler(message["event"], SimpleNamespace(**context)))
    except BaseException as error:
        payload = {
            "errorMessage": str(error),
            "errorType": type(error).__name__,
            "requestId": context["aws_request_id"],
        }
        _send(id=number, failed=True, payload=payload | {"stackTrace": traceback.format_tb(error.__traceback__)})


def main():
    sys.stdout = sys.stderr = _Log()
    sys.path[:0] = sys.argv[2:]
    handler = _load(sys.argv[1])
    pool = ThreadPoolExecutor(16)
    for line in sys.stdin:
        pool.submit(_invoke, handler, json.loads(line))
    os._exit(0)  # A worker that is still retrying must not outlive the test.


if __name__ == "__main__":
    main()
