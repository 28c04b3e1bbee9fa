import numpy as np
import pytest


@pytest.fixture
def product(run, rng):
    """Saves A.npy and x.npy, and gives their product."""
    a, x = rng.normal(size=(30, 5)), rng.normal(size=5)
    np.save("A.npy", a)
    np.save("x.npy", x)
    return a @ x
