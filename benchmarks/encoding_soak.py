"""Encodings and transposes under two and three faults at once: python benchmarks/encoding_soak.py [COUNT] [FIRST_SEED]

Each seed makes one of each through the offline cloud, and compares both with NumPy. COUNT counts both kinds.
"""

import collections
import sys

import pytest

from _measure import note, target
from faulty_encodings import encode_under_faults
from offline import offline_cloud

if __name__ == "__main__":
    count, first = (int(each) for each in [*sys.argv[1:], *["2000", "0"][len(sys.argv) - 1 :]])
    outcomes = collections.Counter()
    with offline_cloud() as cloud:
        for seed in range(first, first + count // 2):
            with pytest.MonkeyPatch.context() as patch:
                try:
                    outcome = encode_under_faults(cloud, patch, seed)
                except AssertionError:
                    outcome = "wrong"
            if outcome != "right":
                note(f"seed {seed}: {outcome}")
            outcomes[outcome.partition(":")[0]] += 2
            cloud.reset()
    note(", ".join(f"{number:,} {outcome}" for outcome, number in outcomes.items()))
    target(f"wrong matrices in {count:,}", outcomes["wrong"], at_most=0)
