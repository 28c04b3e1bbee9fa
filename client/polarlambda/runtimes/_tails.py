"""Keeps the logarithms of complementary probabilities accurate."""

import numpy as np


def complementary(log_cdf: np.ndarray, log_sf: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Recompute the larger of two complementary probabilities from the smaller, which has all the digits."""
    with np.errstate(under="ignore"):
        larger = np.log1p(-np.exp(np.minimum(log_cdf, log_sf)))
    early = log_cdf <= log_sf
    return np.where(early, log_cdf, larger), np.where(early, larger, log_sf)
