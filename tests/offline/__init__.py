"""AWS on loopback: moto's S3, CloudFormation and STS, and a Lambda that runs the real handler.

    with offline_cloud() as cloud:                                # or a fixture of tests/conftest.py
        cloud.lambda_.script(Fate(drop=True), worker={1, 5}, attempt=0)
        cloud.inject("cut_short", "GetObject", caller="client", key="^results/", times=2)
        with Client.aws(bucket=cloud.bucket, function=cloud.function, session=cloud.session()) as client:
            y = client.encode(A, code=PolarCode(16, 12)) @ x
        assert len(cloud.lambda_.events()) == 16
        assert cloud.count("PutObject", caller="worker", key="npy$") <= 14
        cloud.lambda_.drain()
        assert cloud.keys() == []

| To | Use |
|---|---|
| Find things | `cloud.bucket`, `.failure_bucket`, `.function`, `.warm_function`, `.encoder_function`, `.url` |
| Have the template's stack | `Cloud(stack=True)`, `.stack`, `.outputs`. `Cloud(iam=True)` enforces its policies |
| Have another stack | `cloud.redeploy(warm=False)`, `(encoder=False)`, `(release=RELEASE_1_1_0)`; or in `Cloud()` |
| Connect | Nothing, in this process. `cloud.environment` for a subprocess; `.session()`, `.boto(service, caller)` |
| Run a release's client | A subprocess with `PYTHONPATH=os.pathsep.join(release_folders(RELEASE_1_0_0))` |
| Use TLS or a proxy | `Cloud(tls=True)`, `.ca_bundle`; `proxy = cloud.proxy()`, `proxy.environment`, `proxy.tunnels` |
| Add a source | `cloud.add_bucket(access, region=)`: listed, private, public or forbidden; `.put(..., bucket=)` |
| Decide a task's fate | `cloud.lambda_.script(Fate(...), kind="run", worker=, ...any event field)`, `.release()` |
| Change Lambda | `cloud.lambda_.concurrency`, `.memory_mb`, `.timeout`, `.limit_rate`, `.deploy(folder)` |
| Share the account | `cloud.lambda_.share_account(reserved=, busy=)` |
| Leave a function idle for weeks | `cloud.lambda_.deactivate(cloud.function, seconds=, code=)` |
| Wait without sleeping | `cloud.lambda_.wait_for(count)`, `.drain()`; `cloud.network.wait_for_open(count)` |
| See what Lambda did | `cloud.lambda_.events()`, `.peak_concurrency`, `.logs`, `.invocations` |
| See where it did so | An invocation's `.function`, `.tenant`, `.cold`, `.asynchronous` and `.state` |
| See warm environments | `cloud.lambda_.environments.created`, `.evicted`, `.tenants()` |
| Change them | `.evict(*tenants)`, `.evict_at_random(chance, seed)`, `.cold_start = 0.5`, `.read_rate = READ_RATE` |
| Break requests | `cloud.inject(fault, operation, ...)`, `.heal()`, `.add_latency()`, `.shorten_pages()` |
| Alter them, as a proxy may | `cloud.rewrite_header("user-agent", "proxy")` |
| Break one reply | `Fate(damage="cut_short")`, or stall, disconnect, corrupt, garble, babble, flood, oversize |
| Trouble the client | `cloud.network.go_offline(how, seconds=)`, `.go_online()`, `.limit_uplink()`, `.drop_idle()` |
| Spoil its credentials | `cloud.expire(access_key)`, `.skew_clock(seconds)`; `.add_key(access_key, secret)` |
| Count requests | `cloud.count(operation, caller=, key=, ...)`, `.requests()`, `.traffic()`, `.forget_requests()` |
| Count the client's connections | `cloud.network.opened`, `.open`, `.peak`; `request.connection` |
| Touch objects, uncounted | `cloud.keys(prefix)`, `.get`, `.put`, `.delete`, `.unfinished_uploads()` |
| Start afresh | `cloud.reset()` |

The callers are `client`, `worker` (the ordinary and the warm function) and `encoder`. Every request to Lambda has its
signature checked with botocore's signer. A synchronous call gets 429 at the quota, and so does one that needs a warm
environment beyond 2.5 times the quota. A function runs on when its caller has gone.

Handlers run in other processes, so patching modules does not reach them. Change the event with a Fate, or deploy an
operation. The ordinary worker and the encoder have one process each, for 16 invocations at a time. Each warm
environment is a process with its own memory. The server and its records live on one thread of this process: to measure
a client's threads, descriptors, memory or speed, run that client in a subprocess.

Benchmarks use `timed_cloud()`: the same Lambda in a process of its own, with S3 in memory and tasks that end at
scripted times. See TimedCloud.

Unlike AWS: a failure record appears at once, a queued event starts as soon as there is room, memory and time limits
are reported but strike only through a Fate, an idle environment lasts until it is evicted, `read_rate` holds for each
read and not for their sum, and IAM conditions, bucket policies and lifecycle rules have no effect.
"""

from offline._cloud import Cloud, offline_cloud
from offline._environments import READ_RATE
from offline._fates import Fate
from offline._release import RELEASE_1_0_0, RELEASE_1_1_0, release_folders
from offline._requests import Request
from offline._template import translated_template
from offline._timed import TimedCloud, timed_cloud

__all__ = [
    "READ_RATE",
    "RELEASE_1_0_0",
    "RELEASE_1_1_0",
    "Cloud",
    "Fate",
    "Request",
    "TimedCloud",
    "offline_cloud",
    "release_folders",
    "timed_cloud",
    "translated_template",
]
