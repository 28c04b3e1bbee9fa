import pytest

from polarlambda import Client
from references import losing


@pytest.fixture
def root(tmp_path):
    return tmp_path / "store"


@pytest.fixture
def client(root):
    """Workers 1 and 6 never answer at first."""
    with Client.local(root, delay=losing(1, 6)) as client:
        yield client
