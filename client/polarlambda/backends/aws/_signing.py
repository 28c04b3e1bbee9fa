"""Signature Version 4 for Lambda. botocore's signer derives its key anew each time, and costs more than the request."""

import hashlib
import hmac
import time
from typing import Any
from urllib.parse import quote

Headers = list[tuple[str, str]]


class Signer:
    """Signs requests as of the second in which it was made. `credentials` are botocore's frozen ones."""

    def __init__(self, credentials: Any, region: str, host: str) -> None:
        self.credentials, self.second = credentials, int(time.time())
        stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime(self.second))
        scope, key = f"{stamp[:8]}/{region}/lambda/aws4_request", f"AWS4{credentials.secret_key}".encode()
        for part in scope.split("/"):
            key = hmac.digest(key, part.encode(), "sha256")
        self._hmac = hmac.new(key, f"AWS4-HMAC-SHA256\n{stamp}\n{scope}\n".encode(), "sha256")
        self._authorization = f"AWS4-HMAC-SHA256 Credential={credentials.access_key}/{scope}"
        token = [("x-amz-security-token", credentials.token)] if credentials.token else []
        self._headers = [("host", host), ("x-amz-date", stamp), *token]

    def signed(self, method: str, path: str, headers: Headers, body: bytes) -> Headers:
        """Return `headers`, whose names are in lower case, with all that the signature adds."""
        headers = sorted([*headers, *self._headers])
        names = ";".join([name for name, _ in headers])
        lines = "".join([f"{name}:{' '.join(value.split())}\n" for name, value in headers])
        # Outside S3, a path is quoted a second time.
        canonical = f"{method}\n{quote(path, safe='/~')}\n\n{lines}\n{names}\n{hashlib.sha256(body).hexdigest()}"
        mac = self._hmac.copy()
        mac.update(hashlib.sha256(canonical.encode()).hexdigest().encode())
        return [
            *headers,
            ("authorization", f"{self._authorization}, SignedHeaders={names}, Signature={mac.hexdigest()}"),
        ]
