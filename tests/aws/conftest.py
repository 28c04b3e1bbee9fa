"""Each kind of cloud starts once in a test process, and is reset after every test."""

import contextlib

import pytest

from offline import Cloud


@pytest.fixture(scope="session")
def _clouds():
    clouds = {}
    yield clouds
    for cloud in clouds.values():
        cloud.close()


@contextlib.contextmanager
def _borrow(clouds, kind, **options):
    if kind not in clouds:
        clouds[kind] = Cloud(**options)
    with clouds[kind].activated() as cloud:
        yield cloud
        cloud.reset()


@pytest.fixture
def cloud(_clouds):
    """Two buckets and the function, with no stack."""
    with _borrow(_clouds, "plain") as cloud:
        yield cloud


@pytest.fixture
def stack_cloud(_clouds):
    """The template's stack, with its client policy and worker role enforced."""
    with _borrow(_clouds, "stack", iam=True) as cloud:
        yield cloud
