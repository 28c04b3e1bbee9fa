"""Worker times when some workers were watched for only part of their run."""

import numpy as np


def kaplan_meier(finished: np.ndarray, censored: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct finishing times in order, and the probability of each.

    `censored` holds the moments at which a worker was last seen running. The probabilities add up to less than one
    if any worker outlasted the last that was seen to finish: the data say nothing of where the rest lies.
    """
    seconds, ended = np.unique(finished, return_counts=True)
    everyone = np.sort(np.concatenate([finished, censored]))
    running = len(everyone) - np.searchsorted(everyone, seconds, side="left")
    survival = np.cumprod(1 - ended / running)
    return seconds, -np.diff(survival, prepend=1.0)
