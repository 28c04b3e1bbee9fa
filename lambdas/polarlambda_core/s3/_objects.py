"""A bucket as a store. Every request to S3 goes through here."""

import fnmatch
import functools
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from botocore.exceptions import BotoCoreError, ClientError, IncompleteReadError
from urllib3.exceptions import HTTPError

from polarlambda_core import Damaged, Denied, Missing, StorageError
from polarlambda_core.s3._causes import error_code, http_status, is_throttle, is_transient, signing_fix
from polarlambda_core.s3._multipart import Body, Parts, SpooledUpload
from polarlambda_core.s3._retry import retrying
from polarlambda_core.storage import Buffer, Changed, Entry, Meter, naming

T = TypeVar("T")

# A silent connection is more likely dead than slow, and a new one is cheap.
READ_TIMEOUT = 5.0
_OUTAGE_SECONDS = 15.0
_CHUNK = 1 << 18
# A larger body may sit in socket buffers for longer than a quick request may take.
_SMALL_BODY = 1 << 14
_QUICK = ("create_multipart_upload", "abort_multipart_upload")


class S3Objects:
    """Implements `Files`, with retries."""

    threads = 32

    def __init__(self, s3: Any, bucket: str, patient_s3: Any = None) -> None:
        """`s3` is a boto3 client, and `patient_s3` one with a longer timeout, for requests that may take long."""
        self.client, self.patient_client = s3, patient_s3 or s3
        self.bucket, self.meter = bucket, Meter()

    def place(self, key: str) -> str:
        return f"s3://{self.bucket}/{key}"

    def get(self, key: str, span: slice = slice(None)) -> bytearray:
        start, last = span.start or 0, "" if span.stop is None else span.stop - 1
        options = {} if span == slice(None) else {"Range": f"bytes={start}" if start < 0 else f"bytes={start}-{last}"}
        return self._download(key, options, bytearray)

    def read_into(self, key: str, offset: int, out: memoryview, version: str | None = None) -> None:
        options = {"Range": f"bytes={offset}-{offset + len(out) - 1}"} | ({"IfMatch": version} if version else {})
        self._download(key, options, lambda size: out)

    def entry(self, key: str) -> Entry:
        reply = self.read("s3:GetObject", key, lambda s3: s3.head_object(Bucket=self.bucket, Key=key))
        return Entry(key, reply["ContentLength"], reply["ETag"])

    def exists(self, key: str) -> bool:
        try:
            self.entry(key)
        except Missing:
            return False
        return True

    def pages(self, prefix: str, **options: str) -> Iterator[dict[str, Any]]:
        while True:
            page = self.read(
                "s3:ListBucket", prefix, lambda s3: s3.list_objects_v2(Bucket=self.bucket, Prefix=prefix, **options)
            )
            yield page
            if not page.get("IsTruncated"):
                return
            options["ContinuationToken"] = page["NextContinuationToken"]

    def under(self, prefix: str, **options: str) -> Iterator[Entry]:
        for page in self.pages(prefix, **options):
            yield from (Entry(each["Key"], each["Size"], each["ETag"]) for each in page.get("Contents", ()))

    def folders(self, prefix: str) -> list[str]:
        pages = self.pages(prefix, Delimiter="/")
        return [entry["Prefix"][len(prefix) : -1] for page in pages for entry in page.get("CommonPrefixes", ())]

    def matching(self, pattern: str) -> list[Entry]:
        prefix = naming.WILDCARD.split(pattern)[0]
        is_deep = "/" in pattern[len(prefix) :] or pattern.endswith("**")
        listed = self.under(prefix) if is_deep else self.under(prefix, Delimiter="/")
        return [each for each in listed if each.key[-1] != "/" and _matches(each.key.split("/"), pattern.split("/"))]

    def put(self, key: str, data: Buffer | list[Buffer]) -> None:
        self.write(key, "put_object", Body=data, ChecksumAlgorithm="CRC32")

    def put_once(self, key: str, data: list[Buffer]) -> bool:
        try:
            self.write(key, "put_object", Body=data, IfNoneMatch="*")
        except Denied as error:
            if isinstance(error.__cause__, Exception) and http_status(error.__cause__) == 412:
                return False
            raise
        return True

    def start_upload(self, key: str) -> SpooledUpload:
        return SpooledUpload(self.parts(key), functools.partial(self.put, key))

    def parts(self, key: str) -> Parts:
        return Parts(functools.partial(self.write, key), functools.partial(self.exists, key))

    def remove(self, key: str) -> None:
        self.request("s3:DeleteObject", key, lambda: self.client.delete_object(Bucket=self.bucket, Key=key))

    def read(self, action: str, key: str, call: Callable[[Any], T]) -> T:
        """Make a request that changes nothing. `call` is given the boto3 client."""
        return self.request(action, key, lambda: call(self.client))

    def write(self, key: str, method: str, **arguments: Any) -> Any:
        """Call one of boto3's methods for writing. A `Body` may be a list of buffers."""
        body = arguments.get("Body", b"")
        buffers = body if isinstance(body, list) else [body]
        size = sum(map(len, buffers))
        is_quick = method in _QUICK or (method == "put_object" and size <= _SMALL_BODY)

        def call() -> Any:
            fresh_body = {} if isinstance(body, bytes) else {"Body": Body(buffers)}
            s3 = self.client if is_quick else self.patient_client
            return getattr(s3, method)(Bucket=self.bucket, Key=key, **arguments | fresh_body)

        if method == "abort_multipart_upload":
            return self.request("s3:AbortMultipartUpload", key, call)
        self.meter.add(bytes_written=size)
        return self.request("s3:PutObject", key, lambda: self.send(call, size))

    def send(self, call: Callable[[], T], size: int) -> T:
        """Make one attempt at a write whose body has so many bytes."""
        return call()

    def pause(self, seconds: float) -> bool:
        """Wait before a retry. True gives up."""
        time.sleep(seconds)
        return False

    def persist(self, request: Callable[[], T]) -> T:
        """Retry the request, but not for long: a worker is billed while it waits, and another can replace it."""
        return retrying(request, outage_seconds=_OUTAGE_SECONDS, pause=self.pause)

    def request(self, action: str, key: str, request: Callable[[], T]) -> T:
        """Make and count a request that needs the IAM `action`, and turn its failure into one of our errors."""
        self.meter.add(reads=action == "s3:GetObject", writes=action in ("s3:PutObject", "s3:ListBucket"))
        try:
            return self.persist(request)
        except (BotoCoreError, ClientError, HTTPError) as error:
            place = self.place(key)
            if error_code(error) in ("NoSuchKey", "404"):
                raise Missing(f"{place} does not exist.") from error
            if fix := signing_fix(error):
                raise Denied(f"{action} on {place} failed: {str(error).rstrip('.')}. {fix}") from error
            if http_status(error) == 403:
                raise Denied(f"{action} on {place} was denied: {error}") from error
            kind = StorageError if is_throttle(error) or is_transient(error) else Denied
            fix = ". Check the network" if is_transient(error) and not http_status(error) else ""
            raise kind(f"{action} on {place} failed: {str(error).rstrip('.')}{fix}.") from error

    def _download(self, key: str, options: dict[str, str], buffer_for: Callable[[int], Any]) -> Any:
        def download(s3: Any) -> Any:
            try:
                reply = s3.get_object(Bucket=self.bucket, Key=key, **options)
            except ClientError as error:
                if "IfMatch" in options and http_status(error) in (412, 416):
                    raise Changed(self.place(key)) from None
                if http_status(error) == 416:
                    raise Damaged(f"{self.place(key)} is cut short.") from None
                raise
            # Filled in place: a plain read() would hold a block twice.
            data, filled = buffer_for(reply["ContentLength"]), 0
            try:
                if reply["ContentLength"] != len(data):
                    raise Damaged(f"{self.place(key)} is cut short.")
                while chunk := reply["Body"].read(_CHUNK):
                    data[filled : filled + len(chunk)] = chunk
                    filled += len(chunk)
            finally:
                reply["Body"].close()
            if filled != len(data):
                raise IncompleteReadError(actual_bytes=filled, expected_bytes=len(data))
            self.meter.add(bytes_read=filled)
            return data

        return self.read("s3:GetObject", key, download)


def _matches(names: list[str], patterns: list[str]) -> bool:
    """Compare a key with a pattern, both split at their slashes, by the rules of `glob`."""
    if not names or not patterns:
        return not names and patterns in ([], ["**"])
    if patterns[0] == "**":
        return _matches(names, patterns[1:]) or (not names[0].startswith(".") and _matches(names[1:], patterns))
    is_hidden = names[0].startswith(".") and not patterns[0].startswith(".")
    return not is_hidden and fnmatch.fnmatchcase(names[0], patterns[0]) and _matches(names[1:], patterns[1:])
