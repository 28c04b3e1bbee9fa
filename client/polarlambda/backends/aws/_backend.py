"""Lambda and S3: what a deployment offers, and which way its tasks go."""

import math
import threading
import time
from collections.abc import Sequence
from typing import Any

import boto3
import numpy as np

from polarlambda.backends import Channel, Kill, Outage, WorkerProfile, require_delivery
from polarlambda.backends.aws._boto3_invoker import Boto3Invoker
from polarlambda.backends.aws._bucket import BucketStore, list_keys_only
from polarlambda.backends.aws._call import Call, Invoker
from polarlambda.backends.aws._check import check, concurrency_quota
from polarlambda.backends.aws._encoder import LambdaEncoder
from polarlambda.backends.aws._endpoint import Endpoint, Unsupported
from polarlambda.backends.aws._failures import FailureRecords
from polarlambda.backends.aws._invoker import CrtInvoker
from polarlambda.backends.aws._stack import REDEPLOY, connect, explained, stack_outputs
from polarlambda.backends.aws._tasks import Route, TaskCall
from polarlambda.notices import warn
from polarlambda_core import InvalidInput, JobFailed
from polarlambda_core.operations import OPERATIONS_PACKAGE, Computation, Entries, how_to_deploy, source_digest
from polarlambda_core.protocol import PROTOCOLS, Task
from polarlambda_core.s3 import READ_TIMEOUT


class AwsBackend:
    """Runs tasks on a stack's functions, and stores matrices in its bucket."""

    name = "aws"
    fetch_threads = 32
    transfer_threads = 32

    def __init__(
        self, stack: str | None, bucket: str | None, function: str | None, session: Any, delivery: str = "auto"
    ) -> None:
        require_delivery(delivery)
        by_stack = isinstance(stack, str) and stack and bucket is None and function is None
        by_parts = stack is None and isinstance(bucket, str) and isinstance(function, str) and bucket and function
        if not (by_stack or by_parts):
            raise InvalidInput(
                f"Got stack={stack!r}, bucket={bucket!r} and function={function!r}. Name either the stack, "
                'as in Client.aws(stack="polarlambda"), or both the bucket and the function.'
            )
        if not isinstance(session, boto3.Session | None):
            raise InvalidInput(f"session is {session!r}, but must be a boto3.Session.")
        with explained("Connecting", "AWS"):
            session = self.aws_session = session or boto3.Session()
            self._lambda = connect(session, "lambda", connections=40, read_timeout=30)
            self._s3 = connect(session, "s3", connections=64, read_timeout=READ_TIMEOUT)
            self._patient_s3 = connect(session, "s3", connections=40, read_timeout=120)
        list_keys_only(self._s3)
        if stack:
            outputs = stack_outputs(session, stack)
            bucket, function = outputs["BucketName"], outputs["FunctionName"]
        self.function = str(function)
        self.store = BucketStore(self._s3, self._patient_s3, str(bucket))
        self._lock = threading.RLock()
        self._delivery = delivery
        self._events = Boto3Invoker(self._lambda, Boto3Invoker.most_calls)
        self._route = Route(self._events, self.function, None, 0.0, set())
        self._synchronous: Invoker | None = None
        self._why_no_crt: str | None = None
        self._quota: int | None = None
        self._profile: WorkerProfile | None = None
        self._check_reply: dict[str, Any] = {}
        self._failures: FailureRecords | None = None
        self._first_invoked: float | None = None

    def profile(self) -> WorkerProfile:
        with self._lock:
            if self._profile is None:
                self._profile = self._read_profile()
            return self._profile

    def require_operation(self, operation: Computation) -> None:
        self.profile()
        if not operation.is_built_in:
            self._require_deployed(operation.name, "operations", decorator="linear")

    def require_entries(self, entries: Entries) -> None:
        self.profile()
        self._require_deployed(entries.name, "entries", decorator="entries")
        ours = source_digest(entries.function)

        def differs() -> bool:
            return ours is not None and self._check_reply.get("entries", {}).get(entries.name) not in (ours, None)

        if differs():
            # The stack may have been deployed again since we asked.
            self._check_reply = check(self._lambda, self.function, self.store.bucket)
        if differs():
            warn(
                f"The function {entries.name} on the stack differs from yours, and the stack's computes the matrix. "
                f"Copy your module into lambdas/{OPERATIONS_PACKAGE}/, and run `sam build && sam deploy`."
            )

    def expect(self, tasks: int) -> None:
        self._route.invoker.prepare(tasks)

    def invocation_order(self, n: int) -> Sequence[int]:
        return np.random.default_rng().permutation(n).tolist()

    def invoke(self, task: Task, operation: Computation, channel: Channel) -> None:
        if task.delivery == "poll":
            self._first_invoked = self._first_invoked or time.time()
        self._route.invoker.start(TaskCall(self._route, task, channel))

    def encoder(self) -> LambdaEncoder | None:
        function = self.profile().encoder_function
        return LambdaEncoder(function, self._synchronous_invoker()) if function else None

    def outage(self) -> Outage:
        return self._route.invoker.outage()

    def kills(self, job: str, since: float) -> list[Kill]:
        return self._failures.kills(job, since + self.profile().clock_offset) if self._failures else []

    def forget(self, job: str) -> None:
        if self._failures:
            self._failures.forget(job)

    def warm_bytes(self) -> float:
        return math.inf

    def release(self, slots: Sequence[str]) -> None:
        """Do nothing: Lambda reclaims idle environments by itself, and they cost nothing until then."""

    def settle(self, client: str) -> None:
        """Remove this client's failure records. Tasks cannot be waited for, but a late one removes its own result."""
        if self._failures and self._first_invoked:
            self._failures.store.give_up_after(3)
            self._failures.forget_client(client, self._first_invoked + self.profile().clock_offset)

    def close(self) -> None:
        self._events.close()
        if self._synchronous:
            self._synchronous.close()
        self.store.give_up_after(0)
        if self._failures:
            self._failures.store.give_up_after(0)
        for client in (self._s3, self._patient_s3):
            client.close()

    def _require_deployed(self, name: str, listed_under: str, *, decorator: str) -> None:
        if name not in self._check_reply.get(listed_under, ()):
            # The stack may have been deployed again since we asked.
            reply = self._check_reply = check(self._lambda, self.function, self.store.bucket)
            if name not in reply.get(listed_under, ()):
                raise JobFailed(how_to_deploy(name, reply["operation_problems"], decorator=decorator))

    def _read_profile(self) -> WorkerProfile:
        reply = self._check_reply = check(self._lambda, self.function, self.store.bucket)
        offset = reply["now"] - time.time()
        if reply["failure_bucket"]:
            failures = BucketStore(self._s3, self._patient_s3, reply["failure_bucket"])
            self._failures = FailureRecords(failures, self.function)
        self._quota = concurrency_quota(self._lambda)
        is_current, warm_function = 2 in reply.get("protocols", ()), reply.get("warm_function")
        why_polling = self._why_polling(is_current, reply["version"])
        if why_polling is None:
            self._route = Route(
                self._synchronous_invoker(), self.function, warm_function, reply["timeout_seconds"], set()
            )
        elif self._delivery == "reply":
            raise JobFailed(f"Results cannot come in replies, because {why_polling}. Or pass delivery='auto'.")
        why_not_warm = why_polling and f"Warm workers need replies, but the client polls, because {why_polling}."
        if not warm_function:
            why_not_warm = f"The stack has no warm function. To get one, {REDEPLOY}, with WarmWorkers=true."
        return WorkerProfile(
            version=reply["version"],
            memory_mb=reply["memory_mb"],
            architecture=reply["architecture"],
            timeout_seconds=reply["timeout_seconds"],
            concurrency=self._quota,
            clock_offset=offset,
            delivery="poll" if why_polling else "reply",
            why_polling=why_polling,
            protocol=max(each for each in PROTOCOLS if each in reply.get("protocols", (1,))),
            groups_blocks=is_current,
            most_tasks=self._quota if why_polling else self._route.invoker.most_calls,
            reports_losses=not why_polling,
            why_not_warm=why_not_warm,
            encoder_function=reply.get("encoder_function"),
            encoder_versions=tuple(reply.get("encoder_versions", (1,))),
        )

    def _why_polling(self, is_current: bool, version: str) -> str | None:
        if self._delivery == "poll":
            return "it was given delivery='poll'"
        if not is_current:
            return f"the worker has version {version}; to update it, {REDEPLOY}"
        self._synchronous_invoker()
        return self._why_no_crt

    def _synchronous_invoker(self) -> Invoker:
        """Return the invoker for synchronous calls, which is made on first use and prefers awscrt."""
        with self._lock:
            if self._synchronous is None:
                try:
                    endpoint = Endpoint(self.aws_session, self._lambda)
                    self._synchronous = CrtInvoker(self.aws_session, endpoint, self._quota, self.function)
                except Unsupported as error:
                    calls, self._why_no_crt = Boto3Invoker.most_calls, str(error)
                    client = connect(self.aws_session, "lambda", connections=calls, read_timeout=Call.timeout_seconds)
                    # Slow calls keep their threads while their backups run.
                    self._synchronous = Boto3Invoker(client, threads=4 * calls)
            return self._synchronous
