"""Draws random numbers that are the same everywhere and for good, which NumPy's generators do not promise."""

import hashlib
import math

import numpy as np


def unit_interval(label: str, *shape: int) -> np.ndarray:
    """Draw uniformly from (0, 1). Each value is determined by the label and its position alone."""
    stream = hashlib.shake_128(label.encode()).digest(4 * math.prod(shape))
    return (np.frombuffer(stream, "<u4").reshape(shape) + 0.5) / 2**32


def centred(label: str, *shape: int) -> np.ndarray:
    """Draw uniformly with mean 0 and variance 1."""
    return (unit_interval(label, *shape) - 0.5) * math.sqrt(12)
