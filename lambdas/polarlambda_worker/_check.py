"""The check: a client's first question, which tells it whether the stack works and what it can do."""

import platform
import time
from collections.abc import Mapping
from typing import Any

from polarlambda_core import StorageError, __version__
from polarlambda_core.operations import source_digest
from polarlambda_core.protocol import PROTOCOL, PROTOCOLS, require_job
from polarlambda_core.s3 import S3Objects
from polarlambda_core.storage import naming
from polarlambda_worker.catalogue import deployed


def check(event: dict[str, Any], context: Any, objects: S3Objects, variables: Mapping[str, str]) -> dict[str, Any]:
    # Every version must answer with these two, so that a mismatch can be explained.
    reply: dict[str, Any] = {"protocol": PROTOCOL, "version": __version__}
    if event.get("protocol") != PROTOCOL:
        return reply
    # Imported here, so that no task's cold start pays for it.
    from polarlambda_worker.encoding import VERSIONS

    require_job(event.get("job"))
    remaining_millis = getattr(context, "get_remaining_time_in_millis", lambda: 0)
    return reply | {
        "timeout_seconds": remaining_millis() / 1000,
        "memory_mb": int(context.memory_limit_in_mb),
        "architecture": "arm64" if platform.machine() in ("aarch64", "arm64") else "x86_64",
        "bucket": objects.bucket,
        "failure_bucket": variables.get("POLARLAMBDA_FAILURE_BUCKET") or None,
        "protocols": list(PROTOCOLS),
        "warm_function": variables.get("POLARLAMBDA_WARM_FUNCTION") or None,
        "encoder_function": variables.get("POLARLAMBDA_ENCODER_FUNCTION") or None,
        "encoder_versions": list(VERSIONS),
        "operations": sorted(deployed().functions),
        "entries": {name: source_digest(function) for name, function in deployed().entries.items()},
        "operation_problems": deployed().problems,
        "storage_problem": _storage_problem(event["job"], objects),
        "now": time.time(),
    }


def _storage_problem(job: str, objects: S3Objects) -> str | None:
    try:
        for prefix in (naming.NAMED, naming.SCRATCH, naming.JOBS):
            # A key that is merely absent gives 404; without permission it gives 403.
            objects.exists(f"{prefix}{job}/check")
        key = f"{naming.results_prefix(job)}check"
        objects.put(key, b"")
        objects.remove(key)
    except StorageError as error:
        return str(error)
    return None
