"""Lambda's on-failure records: the only trace of a worker that was killed."""

import functools
import time
from typing import Any

from polarlambda.backends import Kill
from polarlambda.backends.aws._bucket import BucketStore
from polarlambda_core import Damaged, Missing
from polarlambda_core.arrays import unpack_json
from polarlambda_core.threads import Pool

_CLOCK_SLACK = 10.0
_READERS = 16


class FailureRecords:
    """Reads and removes the records of one function in the failure bucket."""

    def __init__(self, store: BucketStore, function: str) -> None:
        self.store = store
        name = function.rpartition("function:")[2].partition(":")[0]
        self._prefix = f"aws/lambda/async/{name}/"
        # A key holds no job id, so every record must be opened; at least no record twice.
        self._read = functools.lru_cache(maxsize=1 << 15)(functools.partial(_read_record, store))
        self._keys_by_job: dict[str, list[str]] = {}

    def kills(self, job: str, since: float) -> list[Kill]:
        ours = {key: kill for key, its_job, kill in self._records(since) if its_job == job}
        if ours:
            self._keys_by_job[job] = list(ours)
        return list(ours.values())

    def forget(self, job: str) -> None:
        self.store.remove_all(self._keys_by_job.pop(job, []))

    def forget_client(self, client: str, since: float) -> None:
        """Remove all of a client's records, including those that came after their job had ended."""
        self.store.remove_all([key for key, job, _ in self._records(since) if job.startswith(f"{client}/")])

    def try_requests(self) -> None:
        """Try the permissions. A client cannot write a record, but asking about an absent one needs the same."""
        key = self._prefix + "absent"
        self.store.keys(key)
        self.store.exists(key)
        self.store.remove_all([key])

    def _records(self, since: float) -> list[tuple[str, str, Kill]]:
        earliest = time.strftime("%Y/%m/%d/%Y-%m-%dT%H.%M.%S", time.gmtime(since - _CLOCK_SLACK))
        keys = self.store.keys(self._prefix, start_after=self._prefix + earliest)
        with Pool(_READERS, "polarlambda-failures") as pool:
            list(pool.map(self._read, keys))
        return [(key, *record) for key in keys if (record := self._read(key))]


def cause_of(error: dict[str, Any], otherwise: str) -> tuple[str, bool]:
    """Return a function's error in words, and whether another attempt would end the same way."""
    reason = ": ".join(str(error[part]) for part in ("errorType", "errorMessage") if error.get(part)) or otherwise
    if "OutOfMemory" in reason or "signal: killed" in reason:
        return f"{reason}. The worker ran out of memory: use a larger k, or redeploy with a larger MemorySize.", True
    if "Timedout" in reason or "timed out" in reason:
        return f"{reason}. The worker ran out of time: use a larger k, or redeploy with a larger Timeout.", True
    return reason, False


def _read_record(store: BucketStore, key: str) -> tuple[str, Kill] | None:
    try:
        record = unpack_json(store.get(key), key)
        task, response = record["requestPayload"], record.get("responsePayload") or {}
        reason, permanent = cause_of(response, str(record["requestContext"]["condition"]))
        return str(task["job"]), Kill(int(task["worker"]), int(task["attempt"]), reason, permanent)
    except (Missing, Damaged, AttributeError, KeyError, TypeError, ValueError):
        # Deleted meanwhile, or left by an event that is not one of our tasks.
        return None
