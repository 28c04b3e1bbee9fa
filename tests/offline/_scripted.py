"""The benchmarks' runtime: the real worker code in this process, ending each task at its scripted time.

A task's code runs early, in a quiet moment of its wait. What it writes stays hidden until its time has come.
"""

import functools
import heapq
import itertools
import json
import random
import time
from dataclasses import dataclass
from types import SimpleNamespace

from offline._execution import Serialized
from polarlambda_core import Damaged, Missing
from polarlambda_core.storage import naming
from polarlambda_worker._environment import Environment
from polarlambda_worker.tasks import _run

_QUIET_SECONDS = 0.003
_SLICE_SECONDS = 0.001


@dataclass
class Record:
    seconds: float
    """The scripted time, and the simulated time of its reads."""
    handler_seconds: float = 0.0
    matrix_bytes: int = 0
    """Read from stored matrices, before any scaling."""
    operand_bytes: int = 0


class Scripted:
    def __init__(self, loop, store, bucket, encoders):
        self._loop, self._encoders = loop, encoders
        self._objects = _Objects(store, bucket)
        self._pending, self._numbers = [], itertools.count()
        self._last_arrival, self._typical = 0.0, 0.0
        self._random = random.Random(0)
        self.read_seconds = lambda count: 0.0
        self.scale = 1.0
        self.seconds, self.shuffled = [0.0], False
        self.records = {}
        """By request id."""
        self.added_folders, self.logs = (), []
        self.replays = None
        """Unless it is None, a task that repeats an earlier one gets its result from here, and is charged its reads."""
        _run._compute = functools.partial(self._compute_or_replay, _run._compute)

    def run(self, environment, event, context, timeout, done):
        if environment.function.role == "encoder":
            self._encoders.run(environment, event, context, timeout, done)
            return
        record = self.records[context["aws_request_id"]] = Record(self._seconds_for(event))
        self._last_arrival = began = time.monotonic()
        context["get_remaining_time_in_millis"] = lambda: 1000 * timeout
        if not self._pending:
            self._loop.later(0, self._work)
        task = (began, record, environment, event, context, done)
        heapq.heappush(self._pending, (began + record.seconds, next(self._numbers), task))

    def wipe(self, environment):
        environment.memory = None

    def restart(self, folders):
        self._encoders.restart(folders)

    def _compute_or_replay(self, compute, task, blocks, objects, function, notes):
        if self.replays is None or not task.slot:
            return compute(task, blocks, objects, function, notes)
        key = json.dumps([task.blocks, task.panel, task.operation, task.parameters])
        reads = objects.effects.other_reads
        if key in self.replays:
            reads += self.replays[key][1]
        else:
            self.replays[key] = compute(task, blocks, objects, function, notes), list(reads)
        return self.replays[key][0]

    def _seconds_for(self, event):
        if "worker" not in event:
            return 0.0
        if self.shuffled or event.get("attempt"):
            return self._random.choice(self.seconds)
        return self.seconds[event["worker"] % len(self.seconds)]

    def _work(self):
        now = time.monotonic()
        pressed = self._pending[0][0] - now < _QUIET_SECONDS + self._typical * len(self._pending)
        if not pressed and now - self._last_arrival < _QUIET_SECONDS:
            self._loop.later(_QUIET_SECONDS, self._work)
            return
        while self._pending and time.monotonic() < now + _SLICE_SECONDS:
            self._handle(*heapq.heappop(self._pending)[2])
        if self._pending:
            self._loop.later(0, self._work)

    def _handle(self, began, record, environment, event, context, done):
        if environment.memory is None:
            environment.memory = Environment(environment.function.variables, self._objects)
        effects, start = self._objects.begin(), time.perf_counter()
        try:
            outcome = False, environment.memory.handle(event, SimpleNamespace(**context))
        except Exception as error:
            outcome = True, {"errorType": type(error).__name__, "errorMessage": str(error)}
        record.handler_seconds, record.matrix_bytes = time.perf_counter() - start, sum(effects.matrix_reads)
        if isinstance(outcome[1], dict) and "result" in outcome[1]:
            outcome = False, Serialized(outcome[1])
        record.operand_bytes = sum(effects.other_reads)
        self._typical += (min(record.handler_seconds, _SLICE_SECONDS) - self._typical) / 20
        record.seconds += self.read_seconds(self.scale * record.matrix_bytes + record.operand_bytes)
        self._loop.later(began + record.seconds - time.monotonic(), self._finish, effects, done, outcome)

    def _finish(self, effects, done, outcome):
        self._objects.commit(effects)
        done(*outcome)


class _Objects:
    """The worker's way to the bucket, for one task at a time."""

    def __init__(self, store, bucket):
        self._store, self.bucket = store, bucket

    def begin(self):
        self.effects = SimpleNamespace(matrix_reads=[], other_reads=[], relied_on=set(), written={})
        return self.effects

    def commit(self, effects):
        # A real straggler would have seen its job's marker go, and left nothing.
        if all(self._store.find(self.bucket, key) for key in effects.relied_on):
            for key, data in effects.written.items():
                self._store.put(self.bucket, key, data)

    def get(self, key, span=slice(None)):
        if (stored := self._store.find(self.bucket, key)) is None:
            raise Missing(f"s3://{self.bucket}/{key} does not exist.")
        data = stored.read(*span.indices(stored.size)[:2])
        of_matrix = key.startswith((naming.NAMED, naming.SCRATCH))
        (self.effects.matrix_reads if of_matrix else self.effects.other_reads).append(len(data))
        return data

    def read_into(self, key, offset, out):
        if len(data := self.get(key, slice(offset, offset + len(out)))) != len(out):
            raise Damaged(f"s3://{self.bucket}/{key} is cut short.")
        out[:] = data

    def exists(self, key):
        if found := self._store.find(self.bucket, key) is not None:
            self.effects.relied_on.add(key)
        return found

    def put(self, key, data):
        self.effects.written[key] = data

    def remove(self, key):
        self.effects.written.pop(key, None)
        self._store.delete(self.bucket, key)
