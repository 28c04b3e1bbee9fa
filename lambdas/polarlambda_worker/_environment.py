"""One of Lambda's execution environments: what it keeps between invocations, and who serves each kind of event."""

import functools
from collections.abc import Mapping
from typing import Any

import boto3

from polarlambda_core import InvalidInput
from polarlambda_core.protocol import READERS, Task, cache_bytes
from polarlambda_core.s3 import READ_TIMEOUT, S3Objects, client_config
from polarlambda_worker._check import check
from polarlambda_worker._telemetry import record_task
from polarlambda_worker.catalogue import find
from polarlambda_worker.tasks import BlockCache, run_task


class Environment:
    """Serves the events that reach one worker: checks, tasks of jobs and steps of passes."""

    def __init__(self, variables: Mapping[str, str], objects: S3Objects | None = None) -> None:
        """`objects` stands in for the bucket that the variables name."""
        self._variables, self._objects = variables, objects
        self._cache: BlockCache | None = None
        self._is_new = True

    def handle(self, event: Any, context: Any) -> dict[str, Any]:
        objects = _connect(self._variables.get("POLARLAMBDA_BUCKET")) if self._objects is None else self._objects
        if isinstance(event, dict) and event.get("kind") == "check":
            return check(event, context, objects, self._variables)
        if isinstance(event, dict) and event.get("kind") == "encode":
            from polarlambda_worker.encoding import run_on_lambda

            return run_on_lambda(event, context, objects.bucket)
        task = Task.from_event(event)
        if task.slot and self._cache is None:
            self._cache = BlockCache(cache_bytes(int(context.memory_limit_in_mb)))
        reply = run_task(task, objects, find, self._cache if task.slot else None)
        if task.slot:
            reply.notes["new_environment"], self._is_new = self._is_new, False
        record_task(reply.notes, context)
        return reply.to_json()


@functools.cache
def _connect(bucket: str | None) -> S3Objects:
    if not bucket:
        raise InvalidInput("POLARLAMBDA_BUCKET is not set. Set it to the data bucket in the function's environment.")
    config = client_config(connections=READERS, read_timeout=READ_TIMEOUT)
    return S3Objects(boto3.Session().client("s3", config=config), bucket)
