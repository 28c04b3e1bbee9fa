"""Stores or uses a named matrix, with any release's client: `python stored_matrix.py STACK store|multiply`."""

import sys

import numpy as np

from polarlambda import Client, PolarCode

matrix, x = np.random.default_rng(0).standard_normal((30, 8)), np.arange(8.0)
with Client.aws(sys.argv[1]) as client:
    if sys.argv[2] == "store":
        client.encode(matrix, code=PolarCode(2, 2), name="old")
    else:
        np.testing.assert_allclose(client.open("old") @ x, matrix @ x, atol=1e-8)
