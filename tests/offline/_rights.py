"""Who may do what: the template's policies where they are enforced, and the owners of other buckets always."""

from dataclasses import dataclass
from fnmatch import fnmatchcase

from offline import _errors
from offline._requests import copy_source, keys_to_delete
from offline._settings import REGION

ACCESS = ("listed", "private", "public", "forbidden")
_ACTIONS = {
    "HeadObject": "GetObject",
    "HeadBucket": "ListBucket",
    "ListObjectsV2": "ListBucket",
    "ListMultipartUploads": "ListBucketMultipartUploads",
    "ListParts": "ListMultipartUploadParts",
    "CopyObject": "PutObject",
    "CreateMultipartUpload": "PutObject",
    "UploadPart": "PutObject",
    "UploadPartCopy": "PutObject",
    "CompleteMultipartUpload": "PutObject",
    "Invoke": "InvokeFunction",
}
_S3 = "arn:aws:s3:::"


@dataclass(frozen=True)
class Source:
    access: str
    region: str
    listable: bool = True


class Rights:
    def __init__(self, arn_of):
        self._arn_of = arn_of
        self.sources = {}
        """Buckets that are not the stack's, by name."""
        self.grants = None
        """Where IAM is enforced, each caller's pairs of action and resource."""
        self.stack_id = ""

    def region_of(self, bucket):
        return self.sources[bucket].region if bucket in self.sources else REGION

    def refusal(self, request, call):
        source = self.sources.get(request.bucket)
        if source and request.region not in (None, source.region):
            return _errors.moved(source.region)
        if all(self._may(request, action, resource) for action, resource in self._needs(request, call)):
            return None
        return _errors.denied(request, call)

    def hides_absence(self, request):
        """Whether a missing key gets 403, as it does for a caller that may not list the bucket."""
        is_read = request.operation in ("GetObject", "HeadObject") and request.caller != "admin"
        return is_read and not self._may(request, "s3:ListBucket", _S3 + request.bucket)

    def _may(self, request, action, resource):
        source = self.sources.get(resource.removeprefix(_S3).partition("/")[0])
        access, reading = source and source.access, action in ("s3:GetObject", "s3:ListBucket")
        if source and not source.listable and action == "s3:ListBucket":
            return False
        if request.access_key is None:
            return access == "public" and reading
        if access == "private" and request.caller == "client":
            return reading  # By a right of the user's own, beside the stack's policy.
        if self.grants is not None:
            return any(action == name and fnmatchcase(resource, arn) for name, arn in self.grants[request.caller])
        readers = {"listed": ("client", "encoder"), "public": ("client",)}
        return source is None or (reading and request.caller in readers.get(access, ()))

    def _needs(self, request, call):
        action = f"{request.service}:{_ACTIONS.get(request.operation, request.operation)}"
        if request.operation == "GetCallerIdentity":
            return []
        if request.operation == "Invoke":
            return [(action, self._arn_of(request.key))]
        if request.service != "s3":
            return [(action, self.stack_id if request.service == "cloudformation" else "*")]
        bucket = _S3 + request.bucket
        if request.operation == "DeleteObjects":
            return [("s3:DeleteObject", f"{bucket}/{key}") for key in keys_to_delete(call)]
        needs = [(action, bucket if "Bucket" in action else f"{bucket}/{request.key}")]
        if copied := copy_source(call):
            needs.append(("s3:GetObject", _S3 + "/".join(copied)))
        return needs
