import pytest

from polarlambda import Client


@pytest.fixture
def jobs():
    return []


@pytest.fixture
def counting(root, jobs):
    """A client that adds an item to `jobs` for each job."""
    with Client.local(root, delay=lambda *task: (task == (0, 0) and jobs.append(task)) or 0) as client:
        yield client
