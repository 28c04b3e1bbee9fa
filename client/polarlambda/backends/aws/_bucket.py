"""What the client does with S3, beyond what a worker does."""

import copy
import functools
import math
import re
import time
from collections.abc import Callable, Sequence
from typing import Any, Self, TypeVar

from polarlambda.backends.aws._uplink import uplink_of
from polarlambda_core import StorageError
from polarlambda_core.s3 import Copy, S3Objects, retrying
from polarlambda_core.storage import Meter, UploadProgress

T = TypeVar("T")

# A minute offline, and time for the network to come back.
OUTAGE_SECONDS = 75.0
_FEW_KEYS = 100
_DELETE_BATCH = 1000
_DELETE_ROUNDS = 4
_DETAILS = re.compile(rb"<(LastModified|ETag|ChecksumAlgorithm|ChecksumType|Size|StorageClass)>[^<]*</\1>")


def list_keys_only(s3: Any) -> None:
    """Make this client drop the dates and sizes of listings. Parsing them would take most of a poll's time."""

    def drop_details(response_dict: dict[str, Any], **_: Any) -> None:
        response_dict["body"] = _DETAILS.sub(b"", response_dict["body"])

    s3.meta.events.register("before-parse.s3.ListObjectsV2", drop_details)


def _leave_annotations(params: dict[str, Any], **_: Any) -> None:
    """Copy no annotations, which would need two more permissions. Older botocores lack the argument for that."""
    params["headers"]["x-amz-object-annotation-directive"] = "EXCLUDE"


class BucketStore(S3Objects):
    """Implements `Store`. It waits out a laptop's outages, and shares a slow link fairly between uploads."""

    def __init__(self, s3: Any, patient_s3: Any, bucket: str) -> None:
        super().__init__(s3, bucket, patient_s3)
        patient_s3.meta.events.register("before-call.s3.CopyObject", _leave_annotations, "polarlambda-annotations")
        self._uplink = uplink_of(patient_s3)
        self._progress: UploadProgress | None = None
        self._original: BucketStore | None = None
        self._give_up_at = math.inf

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _original=self)
        return twin

    def sending_through(self, progress: UploadProgress) -> Self:
        twin = copy.copy(self)
        twin._progress, twin.meter = progress, Meter()
        return twin

    def keys(self, prefix: str, start_after: str | None = None) -> list[str]:
        pages = self.pages(prefix, **({"StartAfter": start_after} if start_after else {}))
        return [entry["Key"] for page in pages for entry in page.get("Contents", ())]

    def moves(self, source: str, target: str, names: Sequence[str]) -> list[Copy]:
        # The quick client's listings have no sizes.
        lister = copy.copy(self)
        lister.client = self.patient_client
        sizes = {entry.key: entry.size for entry in lister.under(source)}
        return [
            Copy(
                functools.partial(self.write, target + name),
                self.parts(target + name),
                {"Bucket": self.bucket, "Key": source + name},
                sizes.get(source + name, 0),
            )
            for name in names
        ]

    def remove_prefix(self, prefix: str) -> None:
        self.remove_all(self.keys(prefix))

    def remove_all(self, keys: list[str]) -> None:
        for start in range(0, len(keys), _DELETE_BATCH):
            batch = [{"Key": key} for key in keys[start : start + _DELETE_BATCH]]
            for round_ in range(_DELETE_ROUNDS):
                s3 = self.client if len(batch) <= _FEW_KEYS else self.patient_client
                delete = functools.partial(
                    s3.delete_objects, Bucket=self.bucket, Delete={"Objects": batch, "Quiet": True}
                )
                # Failures come per key, inside a successful reply.
                errors = self.request("s3:DeleteObject", "", delete).get("Errors", ())
                batch = [{"Key": error["Key"]} for error in errors]
                if not batch:
                    break
                self.pause(0.1 * round_)
            else:
                first = errors[0]
                raise StorageError(f"s3:DeleteObject on s3://{self.bucket}/{first['Key']} failed: {first.get('Code')}.")

    def give_up_after(self, seconds: float) -> None:
        self._give_up_at = min(self._give_up_at, time.monotonic() + seconds)

    def silent_for(self) -> float:
        return self._uplink.silent_for()

    def pause(self, seconds: float) -> bool:
        return self._has_given_up() or super().pause(seconds) or self._has_given_up()

    def persist(self, request: Callable[[], T]) -> T:
        uplink = self._uplink
        with uplink.asking():
            return retrying(request, outage_seconds=OUTAGE_SECONDS, pause=self.pause, heard_at=lambda: uplink.heard_at)

    def _has_given_up(self) -> bool:
        return time.monotonic() >= self._give_up_at or (self._original is not None and self._original._has_given_up())

    def send(self, call: Callable[[], T], size: int) -> T:
        return call() if self._progress is None else self._uplink.send(call, size, self._progress)
