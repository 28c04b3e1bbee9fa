"""The Lambda entry point."""

import functools
import os
from typing import Any

# Lambda shows more cores than it grants (one per 1,769 MB), and BLAS reads this when NumPy is imported.
if _memory_mb := os.environ.get("AWS_LAMBDA_FUNCTION_MEMORY_SIZE"):
    os.environ.setdefault("OPENBLAS_NUM_THREADS", str(max(1, round(int(_memory_mb) / 1769))))

import boto3
from aws_lambda_powertools import Logger
from aws_lambda_powertools.metrics import EphemeralMetrics, MetricUnit

from polarlambda_worker._catalogue import find
from polarlambda_worker._check import check
from polarlambda_worker._errors import InvalidInput
from polarlambda_worker._retry import client_config
from polarlambda_worker._run import run_task
from polarlambda_worker._s3 import READ_TIMEOUT, S3Objects
from polarlambda_worker._task import Task

__all__ = ["handler"]

_logger = Logger(service="polarlambda", use_rfc3339=True, utc=True)


def handler(event: Any, context: Any) -> dict[str, Any]:
    bucket = os.environ.get("POLARLAMBDA_BUCKET")
    if not bucket:
        raise InvalidInput("POLARLAMBDA_BUCKET is not set. Set it to the data bucket in the function's environment.")
    objects = _objects(bucket)
    if isinstance(event, dict) and event.get("kind") == "check":
        return check(event, context, objects, os.environ.get("POLARLAMBDA_FAILURE_BUCKET") or None)
    notes = run_task(Task.from_event(event), objects, find)
    log = _logger.info if notes["status"] in ("done", "skipped") else _logger.error
    log("Task ended", extra=notes | {"function_request_id": context.aws_request_id})
    _emit_metrics(notes)
    return notes


@functools.cache
def _objects(bucket: str) -> S3Objects:
    config = client_config(connections=2, read_timeout=READ_TIMEOUT)
    return S3Objects(boto3.Session().client("s3", config=config), bucket)


def _emit_metrics(notes: dict[str, Any]) -> None:
    metrics = EphemeralMetrics(namespace="polarlambda", service="polarlambda")
    counter = {"done": "TasksDone", "skipped": "TasksSkipped"}.get(notes["status"], "TasksFailed")
    metrics.add_metric(counter, MetricUnit.Count, 1)
    if "finished" in notes:
        metrics.add_metric("TaskSeconds", MetricUnit.Seconds, notes["finished"] - notes["started"])
    # As a dimension, each job would be billed as a metric of its own.
    metrics.add_metadata("job", notes["job"])
    metrics.flush_metrics()
