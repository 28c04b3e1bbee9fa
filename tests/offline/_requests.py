"""Names an AWS request: who sent it, and what it asks for."""

import re
import time
from dataclasses import dataclass, field
from urllib.parse import parse_qs, unquote, urlsplit

from offline._http import Call

_SCOPE = re.compile(r"Credential=([^/]+)/[^/]+/[^/]+/([^/]+)/")
_ON_BUCKET = {"GET": "ListObjectsV2", "HEAD": "HeadBucket", "PUT": "CreateBucket", "DELETE": "DeleteBucket"}
_ON_OBJECT = {"GET": "GetObject", "HEAD": "HeadObject", "PUT": "PutObject", "DELETE": "DeleteObject"}
_ON_UPLOAD = {
    "GET": "ListParts",
    "PUT": "UploadPart",
    "POST": "CompleteMultipartUpload",
    "DELETE": "AbortMultipartUpload",
}


@dataclass
class Request:
    caller: str
    """client or worker."""
    service: str
    operation: str
    """As boto3's documentation spells it: GetObject, ListObjectsV2, Invoke, DescribeStacks."""
    bucket: str = ""
    key: str = ""
    """An object's key, a listing's prefix, or the name of the function invoked."""
    status: int | None = None
    """None until it has been answered."""
    time: float = field(default_factory=time.monotonic)

    def matches(self, operation=None, *, caller=None, bucket=None, key=None, status=None):
        """`key` is a regular expression, searched for. None matches anything."""
        wanted = {"operation": operation, "caller": caller, "bucket": bucket, "status": status}
        same = all(value is None or getattr(self, name) == value for name, value in wanted.items())
        return same and (key is None or re.search(key, self.key) is not None)


def describe(call: Call, callers: dict[str, str]) -> Request:
    scope = _SCOPE.search(call.headers.get("Authorization", ""))
    access_key, service = scope.groups() if scope else ("", "s3")
    caller = callers.get(access_key, "client")
    url = urlsplit(call.target)
    if service == "s3":
        bucket, _, key = unquote(url.path).removeprefix("/").partition("/")
        query = parse_qs(url.query, keep_blank_values=True)
        return Request(caller, service, _s3_operation(call, key, query), bucket, key or query.get("prefix", [""])[0])
    if service == "lambda":
        if invoked := re.fullmatch(r"/2015-03-31/functions/([^/]+)/invocations", url.path):
            return Request(caller, service, "Invoke", key=unquote(invoked[1]))
        return Request(caller, service, "GetAccountSettings" if "/account-settings" in url.path else url.path)
    return Request(caller, service, parse_qs(call.body.decode()).get("Action", [""])[0])


def _s3_operation(call, key, query):
    copy = "x-amz-copy-source" in call.headers
    if "uploadId" in query:
        return _ON_UPLOAD[call.method] + ("Copy" if copy else "")
    if "uploads" in query:
        return "CreateMultipartUpload" if key else "ListMultipartUploads"
    if "delete" in query:
        return "DeleteObjects"
    return "CopyObject" if copy else (_ON_OBJECT if key else _ON_BUCKET).get(call.method, call.method)
