"""Counters for what passes to and from a store. Any thread may use them."""

import collections
import threading

from polarlambda_core import StorageError


class Meter:
    """Counts `reads`, `writes`, `bytes_read` and `bytes_written`. A listing is priced as a write, and counts as one."""

    def __init__(self) -> None:
        self.counts: collections.Counter[str] = collections.Counter()
        self._lock = threading.Lock()

    def add(self, **counts: float) -> None:
        with self._lock:
            self.counts.update(counts)


class UploadProgress:
    """Counts the bytes of one matrix that a store has sent so far, and lets another thread stop the upload."""

    def __init__(self) -> None:
        self.sent = 0
        self.is_stopped = False
        self._lock = threading.Lock()

    def count(self, size: int) -> None:
        """Add so many bytes. The number is negative for bytes that must be sent again."""
        with self._lock:
            self.sent += size

    def stop(self) -> None:
        self.is_stopped = True

    def require_running(self) -> None:
        if self.is_stopped:
            raise StorageError("The upload was stopped.")
