"""S3 in a dictionary, for benchmarks: moto would be all that they measure."""

import itertools
import time
import zlib
from collections import defaultdict
from datetime import UTC, datetime
from urllib.parse import quote

from offline import _errors, _shortcut
from offline._http import Reply
from offline._requests import copy_source, keys_to_delete


class Memory:
    id = "100000000000"

    def __init__(self):
        self._buckets = defaultdict(dict)
        self._uploads = {}
        self._numbers = itertools.count()
        self.stored_at = None

    def find(self, bucket, key):
        return self._buckets[bucket].get(key)

    def keys(self, bucket, prefix=""):
        return sorted(key for key in self._buckets[bucket] if key.startswith(prefix))

    def put(self, bucket, key, data):
        data, etag = bytes(data), f'"{zlib.crc32(data):032x}"'
        stored = _shortcut.Stored(len(data), etag, datetime.now(UTC), lambda start, stop: data[start:stop], {})
        self._buckets[bucket][key], self.stored_at = stored, time.time()
        return etag

    def delete(self, bucket, key):
        self._buckets[bucket].pop(key, None)

    def answer(self, request, call):
        bucket, key, query = request.bucket, request.key, _shortcut.query_of(call)
        body = call.body
        if source := copy_source(call):
            headers = {"range": call.headers.get("x-amz-copy-source-range", "")}
            copied = _shortcut.read(self.find(*source), "GET", headers)
            if copied.status >= 400:
                return copied
            body = copied.body
        if "uploadId" in query and query["uploadId"] not in self._uploads:
            return _errors.error("s3", 404, "NoSuchUpload", "The specified upload does not exist.")
        match request.operation:
            case "GetObject" | "HeadObject":
                return _shortcut.read(self.find(bucket, key), call.method, call.headers)
            case "ListObjectsV2":
                return self._folders(bucket, key) if "delimiter" in query else _shortcut.listing(self, bucket, query)
            case "PutObject" | "CopyObject":
                if "if-none-match" in call.headers and self.find(bucket, key):
                    return _errors.precondition_failed()
                return _written(self.put(bucket, key, body), "CopyObjectResult" if source else None)
            case "DeleteObject":
                self.delete(bucket, key)
                return Reply(204)
            case "DeleteObjects":
                for each in keys_to_delete(call):
                    self.delete(bucket, each)
                return _xml("DeleteResult", "")
            case "CreateMultipartUpload":
                self._uploads[upload := str(next(self._numbers))] = {}
                return _xml("InitiateMultipartUploadResult", f"<UploadId>{upload}</UploadId>")
            case "UploadPart" | "UploadPartCopy":
                self._uploads[query["uploadId"]][int(query["partNumber"])] = body
                return _written(f'"{query["partNumber"]}"', "CopyPartResult" if source else None)
            case "CompleteMultipartUpload":
                whole = b"".join(part for _, part in sorted(self._uploads.pop(query["uploadId"]).items()))
                return _written(self.put(bucket, key, whole), "CompleteMultipartUploadResult")
            case "AbortMultipartUpload":
                del self._uploads[query["uploadId"]]
                return Reply(204)
            case "HeadBucket":
                return Reply(200)
        return _errors.error(request.service, 400, "NotImplemented", f"{request.operation} is not modelled.")

    def _folders(self, bucket, prefix):
        rests = [key.removeprefix(prefix).partition("/") for key in self.keys(bucket, prefix)]
        folders = dict.fromkeys(prefix + name + slash for name, slash, _ in rests if slash)
        entries = [_shortcut.entry(self, bucket, prefix + name) for name, slash, _ in rests if not slash]
        entries += [f"<CommonPrefixes><Prefix>{quote(folder)}</Prefix></CommonPrefixes>" for folder in folders]
        head = "<EncodingType>url</EncodingType><IsTruncated>false</IsTruncated>"
        return _xml("ListBucketResult", head + "".join(entries))


def _written(etag, element):
    return _xml(element, f"<ETag>{etag}</ETag>") if element else Reply(200, headers={"etag": etag})


def _xml(element, contents):
    return Reply(200, f"<{element}>{contents}</{element}>".encode())
