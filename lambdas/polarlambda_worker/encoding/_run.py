"""Running one step: in a thread of the client, or on Lambda from its event to its reply."""

import functools
import time
from collections import Counter
from collections.abc import Callable
from enum import StrEnum
from typing import Any

import numpy as np

from polarlambda_core import Damaged, Denied, InvalidInput, Missing, PolarLambdaError
from polarlambda_core.coding import Codec
from polarlambda_worker.encoding._checksums import with_checksum
from polarlambda_worker.encoding._context import StepContext
from polarlambda_worker.encoding._copying import copy, read_copy
from polarlambda_worker.encoding._events import Step
from polarlambda_worker.encoding._mixing import measure, mix, scale
from polarlambda_worker.encoding._original import OriginalBlocks
from polarlambda_worker.encoding._plan import Kind
from polarlambda_worker.encoding._reducing import reduce
from polarlambda_worker.encoding._shuffle import gather, merge
from polarlambda_worker.encoding._summary import summary, total
from polarlambda_worker.sources import NoZarr, Unreadable

_WRITE_TIMEOUT = 60.0
# Caches the codes of the latest passes, since a worker runs many steps of each.
_codecs: dict[str, Codec] = {}


class Status(StrEnum):
    """How an attempt at a step ended. The values are part of the protocol."""

    DONE = "done"
    SKIPPED = "skipped"
    """Nobody was waiting for it any more."""
    TRANSIENT = "transient"
    """The store kept failing, or a download was damaged. Another attempt may succeed."""
    REFUSED = "refused"
    """The source breaks a rule."""
    DENIED = "denied"
    MISSING = "missing"
    UNREADABLE = "unreadable"
    """The encoder may not read the source, though the client might."""
    NO_ZARR = "no zarr"
    EXHAUSTED = "exhausted"
    """Lambda ended it for lack of memory or time. The client sets this and the next, from Lambda's account."""
    CRASHED = "crashed"


def read_tile(context: StepContext, index: int) -> np.ndarray:
    """Return a tile's values as they came, from a stored matrix, from the source's copy, or from the source."""
    plan, tile = context.plan, context.plan.tile(index)
    if plan.original:
        return OriginalBlocks(context).read(index)
    assert context.source is not None
    return read_copy(context, tile) if plan.copy else context.source.read(tile.rows, tile.across)


_STEPS: dict[Kind, Callable[[StepContext, int], None]] = {
    Kind.COPY: copy,
    Kind.SPLIT: lambda context, index: OriginalBlocks(context).split(index),
    Kind.MEASURE: lambda context, index: measure(context, index, read_tile(context, index)),
    Kind.SCALE: scale,
    Kind.MIX: lambda context, index: mix(context, index, lambda: read_tile(context, index)),
    Kind.MERGE: merge,
    Kind.TOTAL: total,
    Kind.SUMMARY: lambda context, index: summary(context),
    Kind.GATHER: gather,
    Kind.REDUCE: lambda context, index: reduce(context, index, read_tile(context, index)),
}


def run_step(context: StepContext, kind: Kind, index: int, is_wanted: Callable[[], bool]) -> dict[str, Any]:
    """Run a step, and return its reply. A second run does no harm, and one that ends too late leaves nothing."""
    if not is_wanted():
        return {"status": Status.SKIPPED}
    try:
        # A damaged block may decode to anything.
        with np.errstate(all="ignore"):
            _STEPS[kind](context, index)
    except InvalidInput as error:
        if "shares" not in context.reply or isinstance(error, Damaged):
            raise
        # A bad value may come from a damaged block. Only the client can tell, from the partial CRCs in "shares".
        context.reply["refusal"] = str(error)
    finally:
        # `is_wanted` turns false before the client cleans up, so either it or this step removes a late write.
        if is_late := not is_wanted():
            context.take_back()
    return context.reply | {"status": Status.SKIPPED if is_late else Status.DONE}


def run_on_lambda(event: Any, context: Any, bucket: str) -> dict[str, Any]:
    """Run the step that an event describes. A failure becomes the reply's `status` and `reason`."""
    from polarlambda_core.s3 import S3Objects

    began, cpu, timeout = time.perf_counter(), time.process_time(), context.get_remaining_time_in_millis() / 1000
    store = S3Objects(_clients().get(), bucket, _clients().get(timeout=_WRITE_TIMEOUT))
    step = None
    try:
        step = Step.from_event(event, store, _clients())
        if (plan := step.plan) is None:
            reply = {"status": Status.DONE} | (step.source.array.preflight() if step.source else {"fingerprint": None})
        else:
            if len(_codecs) > 2:
                _codecs.clear()
            step_context = StepContext(plan, step.source, store, store, _codecs)
            reply = run_step(step_context, step.kind, step.index, lambda: store.exists(plan.marker))
    except PolarLambdaError as error:
        reply = {"status": _status(error), "reason": str(error)[:8000]}
    used = store.meter.counts + (step.source.array.meter.counts if step and step.source else Counter())
    times = {"seconds": time.perf_counter() - began, "cpu_seconds": time.process_time() - cpu}
    means = {"memory_mb": int(context.memory_limit_in_mb), "timeout_seconds": timeout}
    return with_checksum(reply | means | {"used": dict(used) | times})


@functools.cache
def _clients() -> Any:
    from polarlambda_core.s3 import S3Clients

    return S3Clients()


def _status(error: PolarLambdaError) -> Status:
    kinds = {
        Unreadable: Status.UNREADABLE,
        NoZarr: Status.NO_ZARR,
        Denied: Status.DENIED,
        Missing: Status.MISSING,
        Damaged: Status.TRANSIENT,  # A damaged download may be whole the next time.
        InvalidInput: Status.REFUSED,
    }
    return next((status for kind, status in kinds.items() if isinstance(error, kind)), Status.TRANSIENT)
