"""The process behind TimedCloud: `python -m offline._timed_server [tls]`, commanded by JSON lines."""

import contextlib
import gc
import json
import os
import sys
import time
from collections import Counter
from dataclasses import asdict

from offline import _deployment, _settings
from offline._environments import READ_RATE
from offline._fates import Fate
from offline._front import Front
from offline._lambda import Functions
from offline._loop import Loop
from offline._memory import Memory
from offline._network import Network
from offline._sandbox import Sandboxes
from offline._timed import TimedCloud
from offline._tls import Certificate


class Server:
    def __init__(self, certificate):
        from offline._scripted import Scripted  # The worker's logger must be made after the output is silenced.

        loop, store = Loop(), Memory()
        self._store = store
        self._runtime = Scripted(loop, store, TimedCloud.bucket, Sandboxes((), None))
        self._functions = Functions(loop, store, self._runtime)
        self._front = Front(loop, store, self._functions)
        self._network = Network(loop, self._front.answer, caller="client", tls=certificate and certificate.context)
        inside = Network(loop, self._front.answer, caller="encoder")
        self._functions.failure_bucket = "failures"
        self._functions.deployed = _deployment.functions(
            TimedCloud.function,
            TimedCloud.bucket,
            self._functions.failure_bucket,
            settings=lambda caller: _settings.variables(caller, inside.url),
        )
        self._environments = self._functions.environments
        self._environments.read_rate = READ_RATE
        self._runtime.read_seconds = self._environments.read_seconds
        self._dropping = False
        self._cpu = time.process_time()
        self.variables = _settings.variables("client", self._network.url, certificate and certificate.bundle)

    def configure(self, latency, concurrency, memory_mb, cold_start, scale, replay):
        self._runtime.replays = {} if replay else None
        self._front.latency, self._environments.cold_start, self._runtime.scale = latency, cold_start, scale
        self._functions.concurrency, self._functions.memory_mb = concurrency, memory_mb

    def script(self, seconds, shuffled):
        if self._dropping != (seconds is None):
            self._dropping = seconds is None
            self._functions.script(Fate(drop=self._dropping))
        self._runtime.seconds, self._runtime.shuffled = seconds or [0.0], shuffled

    def tenants(self):
        return self._environments.tenants()

    def evict(self, *tenants):
        self._environments.evict(*tenants)

    def seen(self):
        self._functions.drain(timeout=600)
        seen = {
            "cpu": time.process_time() - self._cpu,
            "tasks": [self._task(each) for each in self._functions.invocations if "worker" in each.event],
            "requests": Counter(each.operation for each in self._front.requests if each.caller == "client"),
            "bytes_up": sum(each.request_bytes for each in self._front.requests if each.caller == "client"),
            "bytes_down": sum(each.reply_bytes for each in self._front.requests if each.caller == "client"),
            "stored": self._store.stored_at,
            "connections": self._network.opened,
            "environments": self._environments.created,
        }
        self._front.requests, self._runtime.records = [], {}
        self._functions.forget()
        self._network.forget()
        gc.collect()  # It is off otherwise, since a pause would make replies late.
        self._cpu = time.process_time()
        return seen

    def close(self):
        self._runtime.restart(())

    def _task(self, invocation):
        task = {name: getattr(invocation, name) for name in ("event", "tenant", "cold", "state", "arrived", "finished")}
        if record := self._runtime.records.get(invocation.request_id):
            due = invocation.arrived + record.seconds + invocation.cold * self._environments.cold_start
            task |= asdict(record) | {"late": invocation.finished - due}
        return task


def main():
    answers = sys.stdout
    with contextlib.ExitStack() as stack:
        stack.enter_context(contextlib.redirect_stdout(stack.enter_context(open(os.devnull, "w"))))
        certificate = stack.enter_context(contextlib.closing(Certificate())) if sys.argv[1:] else None
        server = stack.enter_context(contextlib.closing(Server(certificate)))
        gc.freeze()
        gc.disable()
        print(json.dumps(server.variables), file=answers, flush=True)
        for line in sys.stdin:
            command, *arguments = json.loads(line)
            print(json.dumps(getattr(server, command)(*arguments)), file=answers, flush=True)


if __name__ == "__main__":
    main()
