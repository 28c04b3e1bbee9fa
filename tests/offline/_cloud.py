"""Puts the parts together, and is what a test holds."""

import contextlib
import functools

import boto3
import botocore.loaders
import botocore.session
from botocore.config import Config

from offline import _deployment, _settings
from offline._controls import Controls
from offline._front import Front
from offline._identity import SECRET, Identities
from offline._lambda import Functions
from offline._loop import Loop
from offline._network import Network
from offline._proxy import Proxy
from offline._release import RELEASE_1_0_0, ROOT, checkout
from offline._rights import ACCESS, Rights, Source
from offline._sandbox import Sandboxes
from offline._settings import REGION
from offline._stack import Stack
from offline._tls import Certificate

# Reading the service models is most of the cost of a new session.
_loader = functools.cache(botocore.loaders.create_loader)


class Cloud(Controls):
    """See the package's docstring. Close it, or make it with `offline_cloud`.

    `stack` creates template.yaml's stack. `iam` does too, and enforces its policies. `tls` serves the client over TLS.
    `folders` go first on the functions' path. With `python`, they run on that interpreter and can import from `folders`
    alone. `warm`, `encoder` and `release` are those of `redeploy`, and outlast a reset.
    """

    def __init__(self, *, stack=False, iam=False, tls=False, folders=(), python=None, **deployment):
        from offline._moto import Account  # Slow to import, and benchmarks do without it.

        root = checkout(deployment["release"]) if deployment.get("release") else ROOT
        self._first_deployment, self._iam = deployment, iam
        self._loop, self._account, self._identities = Loop(), Account(), Identities(REGION)
        self.lambda_ = Functions(self._loop, self._account, Sandboxes(folders, python))
        self._rights = Rights(self.lambda_.arn_of)
        self._front = Front(self._loop, self._account, self.lambda_, self._identities, self._rights)
        self._certificate = Certificate() if tls else None
        self.ca_bundle = self._certificate.bundle if tls else None
        self.network = Network(self._loop, self._front.answer, caller="client", tls=tls and self._certificate.context)
        # Of the functions, only the encoder sends unsigned requests.
        self._inside = Network(self._loop, self._front.answer, caller="encoder")
        self.url = self.network.url
        self.stack = "polarlambda" if stack or iam else None
        self.outputs = {}
        self._proxies = []
        try:
            self._create_stack(root) if self.stack else self._create_buckets()
            self.lambda_.failure_bucket = self.failure_bucket
            self.redeploy(**deployment)
        except BaseException:
            self._stop()
            raise

    def redeploy(self, *, warm=True, encoder=True, release=None):
        """Until the reset, have a stack without one of its functions, or the stack of the commit `release`."""
        self._root = checkout(release) if release else ROOT
        has_only_the_worker = release == RELEASE_1_0_0
        self.warm_function = _deployment.WARM_FUNCTION if warm and not has_only_the_worker else None
        self.encoder_function = _deployment.ENCODER_FUNCTION if encoder and not has_only_the_worker else None
        self.lambda_.environments.clear()
        self.lambda_.deployed = _deployment.functions(
            self.function,
            self.bucket,
            self.failure_bucket,
            warm=self.warm_function,
            encoder=self.encoder_function,
            folders=[self._root / "lambdas"] if release else [],
            settings=lambda caller: _settings.variables(caller, self._inside.url),
        )
        self.lambda_.runtime.start(self.lambda_.deployed[self.function])
        self._grant()

    def add_bucket(self, access="listed", *, region=REGION, listable=True):
        """Make a bucket that is not the stack's, until the reset, and return its name. Fill it with `put`.

        | access | May be read and listed by |
        |---|---|
        | listed | The encoder and the client: it is in SourceBuckets |
        | private | The client alone, by a right of the user's own |
        | public | Unsigned requests. Signed ones only from the client, and not under IAM |
        | forbidden | Nobody |

        A request signed for another Region than `region` gets 301. That reply, HeadBucket's and a listing's have
        `x-amz-bucket-region`, even where access is denied. Unless it is `listable`, its owner denies `s3:ListBucket`
        to all, so a missing key gets 403.
        """
        if access not in ACCESS:
            raise ValueError(f"The access is {access!r}. Use one of {', '.join(ACCESS)}.")
        name = f"{access}-{len(self._rights.sources)}-{self._account.id}"
        self._account.create_bucket(name, region)
        self._rights.sources[name] = Source(access, region, listable)
        self._grant()
        return name

    @property
    def environment(self):
        """The variables that point a client here. For a subprocess: `env=os.environ | cloud.environment`."""
        return _settings.variables("client", self.url, self.ca_bundle)

    @contextlib.contextmanager
    def activated(self):
        """Make `environment` this process's only AWS settings."""
        with _settings.only(self.environment):
            yield self

    def session(self, caller="client"):
        """A boto3 session, for use while the cloud is activated. It makes clients much faster than a new one."""
        core = botocore.session.get_session()
        core.register_component("data_loader", _loader())
        return boto3.Session(caller, SECRET, botocore_session=core, region_name=REGION)

    def boto(self, service, caller="client", **config):
        """A boto3 client that does not retry. The caller `admin` is not recorded, sabotaged or restricted."""
        config = Config(retries={"total_max_attempts": 1}, **config)
        url = self.url if caller == "client" else self._inside.url
        return self.session(caller).client(service, endpoint_url=url, config=config, verify=self.ca_bundle)

    def proxy(self, login=None):
        """Start a CONNECT proxy, which lasts until the reset. With `login`, as in "name:password", it asks for that."""
        self._proxies.append(Proxy(self._loop, self.network.port, login))
        return self._proxies[-1]

    def reset(self):
        """Cancel what waits, let what runs end, empty the buckets and forget all scripts, faults and records."""
        self.network.reset()
        self.heal()
        self.lambda_.reset()
        self._front.reset()
        self._identities.reset()
        self._empty()
        self.redeploy(**self._first_deployment)

    def close(self):
        self._empty()
        self._stop()

    def _stop(self):
        self.network.close()
        self.lambda_.close()
        self._inside.close()
        self._loop.close()
        if self._certificate:
            self._certificate.close()

    def _empty(self):
        for bucket in (self.bucket, self.failure_bucket):
            self._account.empty(bucket)
        while self._rights.sources:
            self._account.delete_bucket(self._rights.sources.popitem()[0])
        while self._proxies:
            self._proxies.pop().close()

    def _grant(self):
        if self._iam:
            arn_of, sources = self.lambda_.arn_of, self._rights.sources
            values = {
                "WarmWorkers": "true" if self.warm_function else "false",
                "SourceBuckets": ",".join(name for name, source in sources.items() if source.access == "listed"),
                "DataBucket.Arn": f"arn:aws:s3:::{self.bucket}",
                "FailureBucket.Arn": f"arn:aws:s3:::{self.failure_bucket}",
                "Worker.Arn": arn_of(self.function),
                "WarmWorker.Arn": arn_of(_deployment.WARM_FUNCTION),
                "Encoder.Arn": arn_of(_deployment.ENCODER_FUNCTION),
            }
            self._rights.grants = self._stack.grants(self._root, values)

    def _create_buckets(self):
        self.function = "polarlambda-worker"
        self.bucket, self.failure_bucket = f"data-{self._account.id}", f"failures-{self._account.id}"
        self._account.create_bucket(self.bucket)
        self._account.create_bucket(self.failure_bucket)

    def _create_stack(self, root):
        with self.activated():
            self._stack = Stack(self.boto("cloudformation", "admin"), self._account, self.stack, root)
        self._rights.stack_id, self.outputs = self._stack.id, self._stack.outputs
        self.function = self.outputs["FunctionName"]
        self.bucket, self.failure_bucket = self.outputs["BucketName"], self.outputs["FailureBucketName"]


@contextlib.contextmanager
def offline_cloud(**options):
    """A running, activated Cloud."""
    with contextlib.closing(Cloud(**options)) as cloud, cloud.activated():
        yield cloud
