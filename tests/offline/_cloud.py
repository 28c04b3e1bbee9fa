"""Puts the parts together, and is what a test holds."""

import contextlib
import functools
import math
import os
from unittest import mock

import boto3
import botocore.loaders
import botocore.session
from botocore.config import Config

from offline._front import FAULTS, Front, Injection
from offline._http import Server
from offline._lambda import Functions
from offline._moto import REGION, Account

# Reading the service models is most of the cost of a new session.
_loader = functools.cache(botocore.loaders.create_loader)


class Cloud:
    """See the package's docstring. Close it, or make it with `offline_cloud`."""

    def __init__(self, *, stack=False, iam=False, folders=(), python=None):
        self._account = Account()
        self.lambda_ = Functions(self._account, folders=folders, python=python)
        self._front = Front(self._account, self.lambda_)
        self._server = Server(self._front.answer)
        self.url = self._server.url
        self.stack = "polarlambda" if stack or iam else None
        self.outputs = {}
        self._credentials = {
            caller: {"AWS_ACCESS_KEY_ID": caller, "AWS_SECRET_ACCESS_KEY": "testing"}
            for caller in ("client", "worker", "admin")
        }
        self._front.callers = {caller: caller for caller in self._credentials}
        try:
            self._create_stack(iam) if self.stack else self._create_buckets()
        except BaseException:
            self._server.close()
            raise
        self.lambda_.name, self.lambda_.failure_bucket = self.function, self.failure_bucket
        self.lambda_.environment = self._variables("worker") | {
            "POLARLAMBDA_BUCKET": self.bucket,
            "POLARLAMBDA_FAILURE_BUCKET": self.failure_bucket,
            "AWS_LAMBDA_FUNCTION_NAME": self.function,
            "AWS_LAMBDA_FUNCTION_MEMORY_SIZE": str(self.lambda_.memory_mb),
        }
        self.lambda_.start()

    @property
    def environment(self):
        """The variables that point a client here. For a subprocess: `env=os.environ | cloud.environment`."""
        return self._variables("client")

    @contextlib.contextmanager
    def activated(self):
        """Make `environment` this process's only AWS settings."""
        others = {name: value for name, value in os.environ.items() if not name.startswith("AWS_")}
        with mock.patch.dict(os.environ, others | self.environment, clear=True):
            yield self

    def session(self, caller="client"):
        """A boto3 session, for use while the cloud is activated. It makes clients much faster than a new one."""
        keys = {name.lower(): value for name, value in self._credentials[caller].items()}
        core = botocore.session.get_session()
        core.register_component("data_loader", _loader())
        return boto3.Session(botocore_session=core, region_name=REGION, **keys)

    def boto(self, service, caller="client", **config):
        """A boto3 client that does not retry. The caller `admin` is not recorded, sabotaged or restricted."""
        config = Config(retries={"total_max_attempts": 1}, **config)
        return self.session(caller).client(service, endpoint_url=self.url, config=config)

    def inject(self, fault, operation=None, *, times=1, skip=0, caller=None, bucket=None, key=None):
        """Strike `times` matching requests (None: all), after letting `skip` pass. `key` is a regular expression.

        | Fault | The caller sees |
        |---|---|
        | throttle | 503 SlowDown from S3, 429 from Lambda |
        | denied | 403; from DeleteObjects, a 200 with an error for each key |
        | internal_error | 500 |
        | stall, cut_short | The status and half the body, then silence or a closed connection |
        | corrupt | The body with one bit changed |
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
        """Withdraw everything injected."""
        self._front.injections = []

    def add_latency(self, seconds):
        """Delay every request. Delays overlap, as on a network."""
        self._front.latency = seconds

    def shorten_pages(self, keys):
        """Let a listing return only so many keys a page, as S3 may. Not under IAM: it would break the signature."""
        self._front.page_size = keys

    def requests(self, operation=None, **where):
        """The Requests so far, by `caller`, `bucket`, `key` (a regular expression) and `status`."""
        return [request for request in list(self._front.requests) if request.matches(operation, **where)]

    def count(self, operation=None, **where):
        return len(self.requests(operation, **where))

    def forget_requests(self):
        """Start counting requests, invocations and log lines from zero."""
        self._front.requests, self.lambda_.invocations, self.lambda_.logs = [], [], []

    def keys(self, prefix="", *, bucket=None):
        return [key for key in self._account.keys(bucket or self.bucket) if key.startswith(prefix)]

    def get(self, key, *, bucket=None):
        return self._account.get(bucket or self.bucket, key)

    def put(self, key, data, *, bucket=None):
        self._account.put(bucket or self.bucket, key, data)

    def delete(self, key, *, bucket=None):
        self._account.delete(bucket or self.bucket, key)

    def unfinished_uploads(self):
        return sorted(self._account.uploads(self.bucket).values())

    def reset(self):
        """Cancel what waits, let what runs end, empty the buckets and forget all scripts, faults and records."""
        self.heal()
        self.lambda_.reset()
        self._front.reset()
        self._empty()

    def close(self):
        self.lambda_.close()
        self._server.close()
        self._empty()

    def _empty(self):
        for bucket in (self.bucket, self.failure_bucket):
            self._account.empty(bucket)

    def _variables(self, caller):
        return self._credentials[caller] | {
            "AWS_ENDPOINT_URL": self.url,
            "AWS_DEFAULT_REGION": REGION,
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "no_proxy": "127.0.0.1",
        }

    def _create_buckets(self):
        self.function = "polarlambda-worker"
        self.bucket, self.failure_bucket = f"data-{self._account.id}", f"failures-{self._account.id}"
        self._account.create_bucket(self.bucket)
        self._account.create_bucket(self.failure_bucket)

    def _create_stack(self, iam):
        from offline import _stack  # Slow to import, and most tests need no stack.

        admin = functools.partial(self.boto, caller="admin")
        with self.activated():
            self._front.stack_id, self.outputs = _stack.create_stack(admin, self._account, self.stack)
            self.function = self.outputs["FunctionName"]
            self.bucket, self.failure_bucket = self.outputs["BucketName"], self.outputs["FailureBucketName"]
            if iam:
                policy = self.outputs["ClientPolicyArn"]
                self._credentials["worker"] = _stack.worker_credentials(admin, self._account)
                self._credentials["client"] = _stack.client_credentials(admin, policy)
                self._front.callers[self._credentials["worker"]["AWS_ACCESS_KEY_ID"]] = "worker"
                self._front.client_may = _stack.judge(self._account, policy)


@contextlib.contextmanager
def offline_cloud(*, stack=False, iam=False, folders=(), python=None):
    """A running, activated Cloud.

    `stack` creates template.yaml's stack. `iam` does too, and enforces its two policies. `folders` go first on the
    worker's path. With `python`, the worker runs on that interpreter and can import from `folders` alone.
    """
    with contextlib.closing(Cloud(stack=stack, iam=iam, folders=folders, python=python)) as cloud, cloud.activated():
        yield cloud
