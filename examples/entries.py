"""The functions that compute the examples' matrices.

Before you run an example with --stack, copy this file into lambdas/polarlambda_operations/ and deploy again.
"""

import itertools

import numpy as np

# Not from polarlambda, which is not deployed.
from polarlambda_worker import ops

# Newton's constant, for densities in g/cm³, lengths in metres and gravity in mGal.
NEWTON = 6.6743e-3


@ops.entries
def gaussian_kernel(rows, columns, left, right, width):
    """Return exp(-‖x - y‖² / width²) for the points x in `left` and y in `right`."""
    offsets = left[rows, None] - right[columns]
    return np.exp(-(offsets**2).sum(axis=2) / width**2)


@ops.entries
def prism_gravity(rows, columns, stations, centres, size):
    """Return the downward pull of cubic cells of unit density, by Nagy's formula. The stations lie above the cells."""
    offsets = centres[columns] - stations[rows, None]
    total = np.zeros(offsets.shape[:2])
    for corner in itertools.product((-1, 1), repeat=3):
        x, y, z = np.moveaxis(offsets + np.multiply(corner, size / 2), 2, 0)
        r = np.sqrt(x * x + y * y + z * z)
        total += np.prod(corner) * (x * np.log(y + r) + y * np.log(x + r) - z * np.arctan(x * y / (z * r)))
    return NEWTON * total
