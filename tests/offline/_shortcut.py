"""Answers a job's four commonest S3 requests from moto's storage, skipping its slow HTTP layer.

Anything unusual, and everything under IAM enforcement, is left to moto.
"""

from datetime import UTC
from email.utils import format_datetime
from urllib.parse import parse_qsl, quote, unquote, urlsplit

from offline import _errors
from offline._http import Reply

_PLAIN_AMZ_HEADERS = {"x-amz-date", "x-amz-content-sha256", "x-amz-checksum-crc32", "x-amz-sdk-checksum-algorithm"}
_PLAIN_LISTING = {"list-type", "prefix", "encoding-type", "continuation-token", "max-keys"}


def answer(backend, request, call):
    """A Reply, or None."""
    bucket = backend.buckets.get(request.bucket)
    if bucket is None or any(_is_special(name.lower()) for name in call.headers):
        return None
    query = dict(parse_qsl(urlsplit(call.target).query, keep_blank_values=True))
    if request.operation == "ListObjectsV2":
        plain = query.keys() <= _PLAIN_LISTING and query.get("encoding-type") == "url" and "list-type" in query
        return _listing(bucket, query) if plain else None
    if query:
        return None
    if request.operation == "PutObject":
        return Reply(200, headers={"etag": backend.put_object(request.bucket, request.key, call.body).etag})
    if request.operation not in ("GetObject", "HeadObject"):
        return None
    if request.key not in bucket.keys:
        return _errors.error("s3", 404, "NoSuchKey", "The specified key does not exist.")
    stored = bucket.keys[request.key]
    if any(name.lower().startswith("x-amz-meta-") for name in stored.metadata):
        return None
    modified = format_datetime(stored.last_modified.replace(tzinfo=UTC), usegmt=True)
    headers = {"etag": stored.etag, "last-modified": modified, "content-length": str(stored.size)}
    return Reply(200, stored.value if request.operation == "GetObject" else b"", headers)


def _is_special(header):
    return header not in _PLAIN_AMZ_HEADERS and header.startswith(("x-amz-", "if-", "range", "content-encoding"))


def _listing(bucket, query):
    prefix, limit = query.get("prefix", ""), min(1000, int(query.get("max-keys", 1000)))
    after = unquote(query.get("continuation-token", ""))
    keys = sorted(key for key in bucket.keys if key.startswith(prefix) and key > after)
    page, truncated = keys[:limit], 0 < limit < len(keys)
    parts = [f"<EncodingType>url</EncodingType><Prefix>{quote(prefix)}</Prefix><KeyCount>{len(page)}</KeyCount>"]
    parts.append(f"<IsTruncated>{str(truncated).lower()}</IsTruncated>")
    if truncated:
        parts.append(f"<NextContinuationToken>{quote(page[-1])}</NextContinuationToken>")
    for key in page:
        stored = bucket.keys[key]
        parts.append(
            f"<Contents><Key>{quote(key)}</Key><LastModified>{stored.last_modified:%Y-%m-%dT%H:%M:%S}.000Z"
            f"</LastModified><ETag>{stored.etag}</ETag><Size>{stored.size}</Size></Contents>"
        )
    return Reply(200, f"<ListBucketResult>{''.join(parts)}</ListBucketResult>".encode())
