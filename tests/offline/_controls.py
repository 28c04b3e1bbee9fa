"""The half of Cloud with which a test breaks requests, counts them, and looks into the buckets."""

import math

from offline._front import FAULTS, Injection


class Controls:
    def add_key(self, access_key, secret):
        """Any access key is the client's. Without this, its secret must be "testing"."""
        self._identities.secrets[access_key] = secret

    def expire(self, access_key="client"):
        """Answer this access key as one whose token has expired, until `heal()`."""
        self._identities.expired.add(access_key)

    def skew_clock(self, seconds):
        """Put AWS's clock this far ahead of the client's. S3 bears 15 minutes, and the other services 5."""
        self._identities.clock_skew = seconds

    def inject(self, fault, operation=None, *, times=1, skip=0, caller=None, bucket=None, key=None):
        """Strike `times` matching requests (None: all), after letting `skip` pass. `key` is a regular expression.

        | Fault | The caller sees |
        |---|---|
        | throttle | 503 SlowDown from S3, 429 from Lambda |
        | denied | 403; from DeleteObjects, a 200 with an error for each key |
        | kms_denied | 403 AccessDenied from S3, with a message that names kms:Decrypt |
        | internal_error | 500 |
        | stall, cut_short | The status and half the body, then silence or a closed connection |
        | corrupt, garble | The body with one bit changed, or with its second half overwritten |
        | babble, flood | Bytes that are not HTTP, or the body padded to 16 MiB |
        | disconnect | A closed connection, although the request took effect |
        | A function | It gets the Request before it is served, may block, and returns one of the above or None |
        """
        if not callable(fault) and fault not in FAULTS:
            raise ValueError(f"The fault is {fault!r}. Use a function or one of {', '.join(FAULTS)}.")
        where = {"caller": caller, "bucket": bucket, "key": key}
        injection = Injection(fault, operation, where, math.inf if times is None else times, skip)
        self._front.injections.append(injection)
        return injection

    def heal(self):
        """Withdraw everything injected, and end expiry, skew and an outage."""
        self._front.injections = []
        self._identities.expired, self._identities.clock_skew = set(), 0.0
        self.network.go_online()

    def add_latency(self, seconds):
        """Delay every request. Delays overlap, as on a network."""
        self._front.latency = seconds

    def rewrite_header(self, name, value):
        """Change this header of the client's requests on their way, as a proxy may."""
        self._front.rewritten_headers[name] = value

    def shorten_pages(self, keys):
        """Let a listing return only so many keys a page, as S3 may."""
        self._front.page_size = keys

    def requests(self, operation=None, **where):
        """The Requests so far, by `caller`, `bucket`, `key` (a regular expression) and `status`."""
        return [request for request in list(self._front.requests) if request.matches(operation, **where)]

    def count(self, operation=None, **where):
        return len(self.requests(operation, **where))

    def traffic(self, operation=None, **where):
        """The bytes of the matching requests and their replies."""
        return sum(request.request_bytes + request.reply_bytes for request in self.requests(operation, **where))

    def forget_requests(self):
        """Start counting requests, invocations, log lines, connections and environments from zero."""
        self._front.requests = []
        self.lambda_.forget()
        self.network.forget()

    def keys(self, prefix="", *, bucket=None):
        return self._account.keys(bucket or self.bucket, prefix)

    def get(self, key, *, bucket=None):
        return self._account.get(bucket or self.bucket, key)

    def put(self, key, data, *, bucket=None):
        self._account.put(bucket or self.bucket, key, data)

    def delete(self, key, *, bucket=None):
        self._account.delete(bucket or self.bucket, key)

    def unfinished_uploads(self):
        return sorted(self._account.uploads(self.bucket).values())
