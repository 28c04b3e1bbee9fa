"""Somebody else's bucket, which may be public or in another Region."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar

import boto3
from botocore import UNSIGNED
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

from polarlambda_core import Denied, Missing
from polarlambda_core.s3._causes import error_code, http_status
from polarlambda_core.s3._objects import READ_TIMEOUT, S3Objects
from polarlambda_core.s3._retry import client_config

T = TypeVar("T")

# All that a pass writes carries a checksum of ours. Hashing it again would take more time than encoding it.
_UNHASHED = Config(request_checksum_calculation="when_required", s3={"payload_signing_enabled": False})


class S3Clients:
    """Makes boto3's S3 clients when they are first needed, and keeps them."""

    def __init__(self, session: Any = None) -> None:
        self._session = session
        self._clients: dict[tuple[str | None, bool, float], Any] = {}
        self._lock = threading.Lock()

    def get(self, region: str | None = None, *, signed: bool = True, timeout: float = READ_TIMEOUT) -> Any:
        with self._lock:
            if (region, signed, timeout) not in self._clients:
                config = client_config(connections=2 * S3Objects.threads, read_timeout=timeout)
                config = config.merge(_UNHASHED if signed else Config(signature_version=UNSIGNED))
                try:
                    self._session = self._session or boto3.Session()
                    self._clients[region, signed, timeout] = self._session.client("s3", region, config=config)
                except BotoCoreError as error:
                    raise Denied(f"Cannot connect to S3: {error}") from error
            return self._clients[region, signed, timeout]


class SourceBucket(S3Objects):
    """Reads with our credentials, or without any if the bucket is public and refuses them."""

    def __init__(self, clients: S3Clients, bucket: str, region: str | None) -> None:
        super().__init__(clients.get(region), bucket)
        self._clients, self._region = clients, region

    def region(self) -> str | None:
        """Ask where the bucket is. S3 says so even when it refuses the request."""

        def ask() -> Any:
            try:
                return self._clients.get(signed=False).head_bucket(Bucket=self.bucket)
            except ClientError as error:
                if http_status(error) >= 500:
                    raise
                return error.response

        headers = self.request("s3:ListBucket", "", ask)["ResponseMetadata"].get("HTTPHeaders", {})
        return headers.get("x-amz-bucket-region")

    def read(self, action: str, key: str, call: Callable[[Any], T]) -> T:
        client = self.client
        try:
            return self.request(action, key, lambda: call(client))
        except Denied as refusal:
            if isinstance(refusal.__cause__, Exception) and error_code(refusal.__cause__) == "NoSuchBucket":
                raise Missing(f"The bucket {self.bucket} does not exist.") from None
            if client is (anonymous := self._clients.get(self._region, signed=False)):
                raise
            try:
                result = self.request(action, key, lambda: call(anonymous))
            except Denied:
                raise refusal from None
            self.client = anonymous
            return result
