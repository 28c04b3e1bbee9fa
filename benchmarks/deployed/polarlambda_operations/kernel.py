"""The function that `computed.py` encodes. Its folder goes on the encoder's path."""

import numpy as np

from polarlambda_worker.ops import entries


def gaussian_of(first, second, width):
    d = first[:, None] - second
    return np.exp(-(d * d).sum(axis=2) / width**2)


@entries
def gaussian(rows, columns, points, width):
    return gaussian_of(points[rows], points[columns], width)
