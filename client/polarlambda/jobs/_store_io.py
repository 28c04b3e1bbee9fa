"""A job's requests to the store. Each runs in a background thread, and returns an event for the loop."""

import copy
from collections.abc import Callable

from polarlambda.jobs._inbox import Downloaded, Killed, Listed, Uploaded
from polarlambda.jobs._request import Request
from polarlambda.jobs._session import Session
from polarlambda.notices import log
from polarlambda_core import Damaged, Denied, StorageError
from polarlambda_core.storage import naming

# Beyond this many operands, removing their whole prefix takes fewer requests.
_MOST_REMOVED_SINGLY = 2


class StoreIO:
    def __init__(self, session: Session, request: Request, now: Callable[[], float]) -> None:
        self._session, self._request, self._now = session, request, now
        # A copy, so that its retries can end with the job.
        self.store = copy.copy(session.backend.store)
        self._seen: set[str] = set()

    def upload(self, key: str) -> Uploaded:
        """Store an operand, or the empty marker object whose presence tells workers that the job still waits."""
        self._session.will_write(naming.JOBS, *([] if self._request.delivery == "reply" else [naming.RESULTS]))
        parts = self._request.pack(key)
        self.store.put(key, parts)
        return Uploaded(key, sum(map(len, parts)))

    def poll(self) -> Listed:
        """List the results and the error records."""
        began = self._now()
        try:
            keys = self.store.keys(naming.results_prefix(self._request.job))
        except Denied:
            raise
        except StorageError as error:
            log.warning("Job %s cannot poll: %s", self._request.job, error)
            return Listed([], requests=1, began=0.0, error=str(error))
        outcomes = [naming.parse_outcome(key) for key in keys if key not in self._seen]
        self._seen.update(keys)
        return Listed([each for each in outcomes if each], 1 + len(keys) // 1000, began)

    def download(self, number: int, attempt: int, is_error_record: bool) -> Downloaded:
        key = naming.outcome(self._request.job, number, attempt, failed=is_error_record)
        try:
            return Downloaded(number, attempt, is_error_record, self.store.get(key))
        except (Damaged, StorageError) as error:
            return Downloaded(number, attempt, is_error_record, error)

    def read_kills(self, since: float) -> Killed:
        """Read Lambda's records of the tasks that it ended."""
        try:
            return Killed(self._session.backend.kills(self._request.job, since))
        except StorageError as error:
            log.warning("Job %s cannot read failure records: %s", self._request.job, error)
            return Killed([])

    def clean_up(self) -> None:
        """Remove all that the job stored."""
        store = self._session.backend.store
        # The marker goes first: from then on, late workers leave nothing behind.
        if self._request.delivery != "reply":
            store.remove(naming.open_marker(self._request.job))
        if len(operands := self._request.operands) > _MOST_REMOVED_SINGLY:
            store.remove_prefix(naming.job_prefix(self._request.job))
        else:
            for key in operands:
                store.remove(key)
        if self._request.delivery != "reply":
            store.remove_prefix(naming.results_prefix(self._request.job))
