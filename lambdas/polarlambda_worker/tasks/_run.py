"""One task: get its blocks, apply the operation, and deliver the result or the error."""

import base64
import json
import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from polarlambda_core import Damaged, Denied, Missing, StorageError
from polarlambda_core.arrays import unpack_array
from polarlambda_core.operations import apply_to_rows
from polarlambda_core.protocol import Reply, Status, Task, pack_result, parameter_key
from polarlambda_core.storage import Objects, naming
from polarlambda_worker.tasks._blocks import BlockReader
from polarlambda_worker.tasks._cache import BlockCache

Find = Callable[[str], Callable[..., Any]]


def run_task(task: Task, objects: Objects, find: Find, cache: BlockCache | None = None) -> Reply:
    """Run a task and return its reply. A second run stores the same values under the same key, and does no harm."""
    notes: dict[str, Any] = {"job": task.job, "worker": task.number, "attempt": task.attempt, "started": time.time()}
    # The marker exists while the job waits. A task that stores its result checks it, so as to leave no orphan.
    marker = None if task.delivery == "reply" else naming.open_marker(task.job)
    blocks, key = BlockReader(task, objects, cache), None
    try:
        # A warm worker loads its blocks even if the job has ended, so that it has them for the next job.
        arrays: Iterable[np.ndarray | Damaged] = _load(blocks, notes) if cache else blocks
        if marker and not objects.exists(marker):
            raise _JobEnded
        result = _compute(task, arrays, objects, find(task.operation), notes)
        notes |= {"status": Status.DONE, "finished": time.time()}
        if marker is None:
            return Reply(notes, pack_result(result, notes))
        key = naming.outcome(task.job, task.number, task.attempt, failed=False)
        objects.put(key, pack_result(result, notes))
    except _JobEnded:
        return Reply(notes | {"status": Status.SKIPPED})
    except Exception as error:
        notes |= _failure(error) | {"finished": time.time()}
        if task.delivery == "poll":
            key = naming.outcome(task.job, task.number, task.attempt, failed=True)
            objects.put(key, json.dumps(notes).encode())
    # The client removes the marker before it cleans up, so either it or this task removes a late result.
    if key and marker and not objects.exists(marker):
        objects.remove(key)
        return Reply(notes | {"status": Status.SKIPPED})
    return Reply(notes)


class _JobEnded(Exception):
    pass


def _load(blocks: BlockReader, notes: dict[str, Any]) -> list[np.ndarray | Damaged]:
    arrays = list(blocks)
    notes["loaded_bytes"] = blocks.loaded_bytes
    return arrays


def _compute(
    task: Task,
    blocks: Iterable[np.ndarray | Damaged],
    objects: Objects,
    function: Callable[..., Any],
    notes: dict[str, Any],
) -> np.ndarray:
    """Return the blocks' results, one below the other. Damaged blocks are left out, and named in the notes."""
    parameters = {name: _read_parameter(task, name, objects) for name in task.parameters}
    results: list[np.ndarray] = []
    damaged: dict[int, Damaged] = {}
    seconds = 0.0
    for block in blocks:
        if isinstance(block, Damaged):
            damaged[len(results) + len(damaged)] = block
            continue
        began = time.perf_counter()
        with np.errstate(all="ignore"):
            results.append(apply_to_rows(function, block, parameters))
        seconds += time.perf_counter() - began
        del block  # The next one may need its memory.
    if not results:
        raise damaged[0]
    if damaged:
        notes |= {"damaged": list(damaged), "reason": _failure(next(iter(damaged.values())))["reason"]}
    result = np.concatenate(results) if len(results) > 1 else results[0]
    if not np.isfinite(result).all():
        raise FloatingPointError(f"{task.operation} produced NaN or infinity in {result.dtype}.")
    notes |= {"read_seconds": max(0.0, time.time() - notes["started"] - seconds), "compute_seconds": seconds}
    return result


def _read_parameter(task: Task, name: str, objects: Objects) -> Any:
    entry = task.parameters[name]
    if "value" in entry:
        return entry["value"]
    try:
        key = parameter_key(task.job, name, task.panel.number if task.panel else None)
        data = base64.b64decode(entry["npy"], validate=True) if "npy" in entry else objects.get(key)
        array = unpack_array(data, f"The parameter {name}", entry.get("crc32"))
    except Missing:
        raise _JobEnded from None
    except Damaged as error:
        # The client has just sent it, so the damage was probably done on the way, and says nothing of the matrix.
        raise StorageError(str(error)) from error
    array.flags.writeable = False
    return array


def _failure(error: Exception) -> dict[str, str]:
    if isinstance(error, Damaged):
        return {"status": Status.CORRUPT, "reason": f"{error} Encode the matrix again."}
    if isinstance(error, Missing):
        return {
            "status": Status.FAILED,
            "reason": f"{error} The matrix was deleted, replaced or expired; open it again.",
        }
    # Only a store that kept failing might serve another attempt.
    transient = isinstance(error, StorageError) and not isinstance(error, Denied)
    return {
        "status": Status.TRANSIENT if transient else Status.FAILED,
        "reason": f"{type(error).__name__}: {error}"[:2000],
    }
