import contextlib
import json
import os
import shlex
import signal

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import settings

from polarlambda import Client
from polarlambda.cli import main
from references import losing

# Set before boto3 is imported, so that no test can reach a real account or the metadata service.
for name in [name for name in os.environ if name.startswith("AWS_")]:
    del os.environ[name]
os.environ.update(
    AWS_ACCESS_KEY_ID="testing",
    AWS_SECRET_ACCESS_KEY="testing",
    AWS_DEFAULT_REGION="us-east-1",
    AWS_EC2_METADATA_DISABLED="true",
    AWS_ENDPOINT_URL="http://127.0.0.1:9",
    AWS_CONFIG_FILE=os.devnull,
    AWS_SHARED_CREDENTIALS_FILE=os.devnull,
)

# A shell starts background jobs with Ctrl-C ignored, and some tests send it.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _private_default_store(tmp_path, monkeypatch):
    monkeypatch.setenv("POLARLAMBDA_ROOT", str(tmp_path / "default-store"))


@pytest.fixture(params=["reply", "poll"])
def delivery(request, monkeypatch):
    """Runs a test under each, through `stage.connect`. `pointer` is replies with results too large for them."""
    monkeypatch.setattr("stage.DELIVERY", request.param.replace("pointer", "reply"))
    if request.param == "pointer":
        monkeypatch.setattr("polarlambda.jobs._request.LARGEST_REPLY", 0)
    return request.param


@pytest.fixture
def hedge_after(monkeypatch):
    """Sets the shortest hedging delay in seconds, and the multiple of the other tasks' time."""

    def hedge_after(seconds, factor=3.0):
        monkeypatch.setattr("polarlambda.jobs._policy.LEAST_HEDGING_DELAY", seconds)
        monkeypatch.setattr("polarlambda.jobs._policy.HEDGING_FACTOR", factor)

    return hedge_after


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a command line in an empty folder. A crash is raised, and `--json` output is parsed."""
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")

    def run(line, exit_code=0):
        result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
        assert result.exit_code == exit_code, result.output
        return json.loads(result.stdout) if "--json" in line else result

    return run


@pytest.fixture
def root(tmp_path):
    return tmp_path / "store"


@pytest.fixture
def client(root):
    """Workers 1 and 6 never answer at first."""
    with Client.local(root, delay=losing(1, 6)) as client:
        yield client


@pytest.fixture(scope="session")
def _clouds():
    """Each kind of cloud starts once in a test process, and is reset after every test."""
    clouds = {}
    yield clouds
    for cloud in clouds.values():
        cloud.close()


@contextlib.contextmanager
def _borrow(clouds, kind, **options):
    from offline import Cloud  # Only now, when the settings above are in place.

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
