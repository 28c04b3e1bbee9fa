"""Runs the checks of `doctor`. Each failure's text gives the cause and the fix."""

import functools
import io
import platform
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from polarlambda import JobTimeout, PolarCode, PolarLambdaError, VerificationError, __version__
from polarlambda.cli._options import Place
from polarlambda.cli._warm_check import measure_warmth
from polarlambda_core import StorageError
from polarlambda_core.storage import naming

if TYPE_CHECKING:
    from polarlambda.backends.aws import AwsBackend

Status = Literal["ok", "warning", "failed", "skipped"]
Outcome = tuple[Status, str]
Step = tuple[str, Callable[[], Outcome], tuple[str, ...]]
"""A name, the check, and the checks that must not have failed."""

_JOB_TIMEOUT = 60.0
_SMALL_QUOTA = 100
_ATTACH = "Attach the policy in the stack's ClientPolicyArn output to your user or role."


@dataclass(frozen=True)
class Finding:
    name: str
    status: Status
    detail: str


def examine(place: Place, timeout: float | None) -> Iterator[Finding]:
    seconds = timeout or _JOB_TIMEOUT
    job = functools.partial(_tiny_job, place, seconds)
    warm: Step = ("warm", lambda: measure_warmth(place, seconds), ("job",))
    if place.stack is None:
        yield from _run(
            [("versions", _local_versions, ()), ("store", lambda: _store(place), ()), ("job", job, ("store",)), warm]
        )
        return
    with closing(_Deployment(place)) as aws:
        yield from _run(
            [
                ("credentials", aws.credentials, ()),
                ("stack", aws.stack, ("credentials",)),
                ("worker", aws.worker, ("stack",)),
                ("permissions", aws.permissions, ("stack",)),
                ("versions", aws.versions, ("worker",)),
                ("quota", aws.quota, ("worker",)),
                ("delivery", aws.delivery, ("worker",)),
                ("job", job, ("worker", "permissions")),
                warm,
                ("encoder", lambda: aws.encoder(seconds), ("job",)),
            ]
        )


def _run(steps: list[Step]) -> Iterator[Finding]:
    causes: dict[str, str] = {}
    for name, check, needs in steps:
        if cause := next((causes[need] for need in needs if need in causes), None):
            causes[name] = cause
            yield Finding(name, "skipped", f"Needs the {cause} check to pass.")
            continue
        try:
            finding = Finding(name, *check())
        except PolarLambdaError as error:
            finding = Finding(name, "failed", str(error))
        if finding.status == "failed":
            causes[name] = name
        yield finding


def _local_versions() -> Outcome:
    return "ok", f"polarlambda {__version__}, Python {platform.python_version()}, NumPy {np.__version__}"


def _store(place: Place) -> Outcome:
    with place.client() as client:
        client.encode(np.ones((1, 1)))
        return "ok", f"It can be written. Stored matrices: {len(client.names())}."


def _tiny_job(place: Place, timeout: float) -> Outcome:
    a, x = np.arange(24.0).reshape(6, 4), np.array([1.0, -2.0, 0.5, 3.0])
    start = time.monotonic()
    with place.client(timeout=timeout) as client:
        try:
            y = client.encode(a, code=PolarCode(4, 3)) @ x
        except JobTimeout:
            advice = "Look in the function's log group, and for other work that fills the account's concurrency."
            return (
                "failed",
                f"Too few workers answered in {timeout:g} s. {advice if place.stack else 'Raise --timeout.'}",
            )
    if not np.allclose(y, a @ x, rtol=1e-9, atol=0):
        raise VerificationError(f"The product is {y}, but NumPy's is {a @ x}. Install and deploy polarlambda again.")
    return "ok", f"A product on 4 workers matched NumPy, in {time.monotonic() - start:.2f} s with set-up."


class _Deployment:
    def __init__(self, place: Place) -> None:
        self._place = place
        self._backend: AwsBackend

    def close(self) -> None:
        if hasattr(self, "_backend"):
            self._backend.close()

    def credentials(self) -> Outcome:
        from botocore.exceptions import NoRegionError

        from polarlambda.backends.aws import connect, explained
        from polarlambda_core.s3 import retrying

        session = self._session = self._place.session()
        # This call needs no permission, so it tells bad credentials from a missing policy.
        with explained("sts:GetCallerIdentity", "AWS"):
            if not session.region_name:
                raise NoRegionError
            with closing(connect(session, "sts", connections=1, read_timeout=15)) as sts:
                return "ok", f"{retrying(sts.get_caller_identity)['Arn']} in {session.region_name}"

    def stack(self) -> Outcome:
        from polarlambda.backends.aws import AwsBackend

        backend = self._backend = AwsBackend(self._place.stack, None, None, self._session, self._place.delivery)
        return "ok", f"Bucket {backend.store.bucket}, function {backend.function}"

    def worker(self) -> Outcome:
        profile = self._backend.profile()
        return "ok", f"It runs and can use its bucket: {profile.memory_mb:,} MB, {profile.architecture}."

    def permissions(self) -> Outcome:
        from polarlambda.backends.aws import try_every_request

        try:
            try_every_request(self._backend)
        except StorageError as error:
            is_denied = "denied" in str(error).lower()
            return "failed", f"{str(error).rstrip('.')}. {_ATTACH}" if is_denied else str(error)
        return "ok", "You can write, read, list, copy and delete in the bucket, whole and in parts."

    def versions(self) -> Outcome:
        from polarlambda.backends.aws import REDEPLOY

        deployed = self._backend.profile().version
        if deployed != __version__:
            return "warning", f"The client is {__version__} and the worker {deployed}. To match them, {REDEPLOY}."
        return "ok", f"Client and worker are both {__version__}."

    def quota(self) -> Outcome:
        profile = self._backend.profile()
        quota = profile.concurrency
        if quota is None:
            return "warning", f"lambda:GetAccountSettings failed, so the concurrency quota is unknown. {_ATTACH}"
        if quota < _SMALL_QUOTA:
            effect = "give each several blocks, and are slower" if profile.groups_blocks else "go in waves"
            return "warning", (
                f"Only {quota} workers can run at once, so larger jobs {effect}. Ask for more under Service Quotas, "
                "AWS Lambda, Concurrent executions."
            )
        return "ok", f"{quota:,} workers can run at once."

    def delivery(self) -> Outcome:
        profile = self._backend.profile()
        if profile.why_polling:
            status: Status = "ok" if self._place.delivery == "poll" else "warning"
            return status, f"Results are polled for, because {profile.why_polling}."
        limit = f", for up to {profile.most_tasks:,} tasks at once" if profile.most_tasks else ""
        return "ok", f"Results come back in replies{limit}."

    def encoder(self, timeout: float) -> Outcome:
        """Encode a small matrix that lies in S3, transpose it, and multiply by both."""
        from polarlambda.backends.aws import REDEPLOY

        if not self._backend.profile().encoder_function:
            return "warning", f"The stack has no encoder, so matrices pass through this machine. To add it, {REDEPLOY}."
        a, x, file = np.arange(24.0).reshape(6, 4), np.array([1.0, -2.0, 0.5, 3.0]), io.BytesIO()
        np.save(file, a)
        store, key = self._backend.store, f"{naming.SCRATCH}{naming.unique_id()}/doctor.npy"
        store.put(key, file.getvalue())
        try:
            with self._place.client(timeout=timeout) as client, warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", UserWarning)
                matrix = client.encode(f"s3://{store.bucket}/{key}", code=PolarCode(4, 3))
                product, places = matrix.T @ (matrix @ x), [matrix.encoding, matrix.T.encoding]
        finally:
            store.remove(key)
        if not np.allclose(product, a.T @ (a @ x), rtol=1e-9, atol=0):
            raise VerificationError(
                f"A.T @ (A @ x) is {product}, but NumPy's is {a.T @ (a @ x)}. To mend it, {REDEPLOY}."
            )
        if not all(encoding and encoding.where == "lambda" for encoding in places):
            reasons = dict.fromkeys(str(each.message) for each in caught)
            return "warning", " ".join(
                ["The encoder did not do the work, which passed through this machine.", *reasons]
            )
        return "ok", "It encoded a matrix in S3 and transposed it, and their products matched NumPy."
