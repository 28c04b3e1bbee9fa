"""AWS on one loopback port: moto's S3, CloudFormation, IAM and STS, and a Lambda that runs the real handler.

    with offline_cloud() as cloud:                                # or a fixture of tests/aws/conftest.py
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
| Find things | `cloud.bucket`, `.failure_bucket`, `.function`, `.url`; with `stack=True` also `.stack`, `.outputs` |
| Connect | Nothing, in this process. `cloud.environment` for a subprocess; `.session()`, `.boto(service, caller)` |
| Decide a task's fate | `cloud.lambda_.script(Fate(...), worker=, attempt=, job=, kind="run")`, `.release()` |
| Change Lambda | `cloud.lambda_.concurrency`, `.memory_mb`, `.timeout`, `.deploy(folder)` |
| Wait without sleeping | `cloud.lambda_.wait_for(count)`, `.drain()` |
| See what Lambda did | `cloud.lambda_.events()`, `.invocations`, `.peak_concurrency`, `.logs` |
| Break requests | `cloud.inject(fault, operation, ...)`, `.heal()`, `.add_latency()`, `.shorten_pages()` |
| Count requests | `cloud.count(operation, caller=, key=, ...)`, `.requests(...)`, `.forget_requests()` |
| Touch objects, uncounted | `cloud.keys(prefix)`, `.get`, `.put`, `.delete`, `.unfinished_uploads()` |
| Start afresh | `cloud.reset()` |

The handler runs in a second process, 16 invocations at a time, so patching modules does not reach it. Change its
event with a Fate, or deploy an operation. The servers' threads and records live in this process, and moto answers one
request at a time: to measure a client's threads, memory or speed, run that client in a subprocess.

Unlike AWS: a failure record appears at once, a queued event starts as soon as there is room, memory and time limits
are reported but strike only through a Fate, and IAM conditions, bucket policies and lifecycle rules have no effect.
"""

from offline._cloud import Cloud, offline_cloud
from offline._fates import Fate
from offline._requests import Request
from offline._template import translated_template

__all__ = ["Cloud", "Fate", "Request", "offline_cloud", "translated_template"]
