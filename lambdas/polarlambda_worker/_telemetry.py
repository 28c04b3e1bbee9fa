"""Writes a worker's log lines and metrics for CloudWatch."""

from typing import Any

from aws_lambda_powertools import Logger
from aws_lambda_powertools.metrics import EphemeralMetrics, MetricUnit

_logger = Logger(service="polarlambda", use_rfc3339=True, utc=True)


def record_task(notes: dict[str, Any], context: Any) -> None:
    """Write a task's metrics and its log line. A warm hit gets no log line, which would cost more than its request."""
    is_hit = notes["status"] == "done" and notes.get("loaded_bytes") == 0 and "damaged" not in notes
    if not is_hit:
        log = _logger.info if notes["status"] in ("done", "skipped") else _logger.error
        log("Task ended", extra=notes | {"function_request_id": context.aws_request_id})
    _emit_metrics(notes)


def _emit_metrics(notes: dict[str, Any]) -> None:
    metrics = EphemeralMetrics(namespace="polarlambda", service="polarlambda")
    counter = {"done": "TasksDone", "skipped": "TasksSkipped"}.get(notes["status"], "TasksFailed")
    metrics.add_metric(counter, MetricUnit.Count, 1)
    if "finished" in notes:
        metrics.add_metric("TaskSeconds", MetricUnit.Seconds, round(notes["finished"] - notes["started"], 4))
    # As a dimension, each job would be billed as a metric of its own.
    metrics.add_metadata("job", notes["job"])
    metrics.add_metadata("worker", notes["worker"])
    metrics.flush_metrics()
