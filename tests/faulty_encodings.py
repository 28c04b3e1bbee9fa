"""One seeded encoding and transpose on the offline cloud, under two or three faults at once."""

import random

import numpy as np

from encoding_cases import assert_is, npy, small_tiles, uneven
from offline import Fate
from polarlambda import MDSCode, PolarCode, PolarLambdaError, Uncoded
from stage import connect

_FATES = [
    Fate(drop=True),
    Fate(damage="disconnect"),
    Fate(damage="corrupt"),
    Fate(damage="cut_short"),
    Fate(fail="memory"),
]


def encode_under_faults(cloud, monkeypatch, seed):
    """Returns "right", or the name of the error that ended it. A wrong matrix raises AssertionError."""
    choose = random.Random(seed)
    matrix = uneven(
        np.random.default_rng(seed), (choose.randint(6, 24), choose.randint(2, 9)), choose.choice(["f8", "f4"])
    )
    small_tiles(monkeypatch, choose.choice([900, 10**6]), largest=choose.choice([900, 10**6]))
    bucket = cloud.add_bucket("listed")
    cloud.put("a.npy", npy(matrix), bucket=bucket)

    def add_faults():
        # A bit that flips in a read of the user's own file cannot be detected, so that file is left alone.
        reads = {"operation": "GetObject", "caller": "encoder", "bucket": cloud.bucket}
        faults = [
            lambda: cloud.inject("corrupt", **reads, key="blocks/|mix-", skip=choose.randint(0, 2)),
            lambda: cloud.inject(
                choose.choice(["corrupt", "garble", "cut_short"]), **reads, skip=choose.randint(0, 12)
            ),
            lambda: cloud.lambda_.script(choose.choice(_FATES), kind="encode", step="mix", worker=0, attempt=0),
            lambda: cloud.lambda_.script(
                choose.choice(_FATES), kind="encode", step=choose.choice(["measure", "gather", "summary"]), attempt=0
            ),
            lambda: cloud.inject(
                choose.choice(["disconnect", "internal_error"]),
                "PutObject",
                caller="encoder",
                skip=choose.randint(0, 3),
            ),
        ]
        for add in choose.sample(faults, choose.choice([2, 3])):
            add()

    with connect(cloud, timeout=60) as client:
        try:
            add_faults()
            A = client.encode(f"s3://{bucket}/a.npy", code=choose.choice([PolarCode(4, 3), MDSCode(3, 2), Uncoded(2)]))
            cloud.heal()
            add_faults()
            transposed = A.T
        except PolarLambdaError as error:
            return f"{type(error).__name__}: {error}"
        cloud.heal()
        assert_is(A, matrix)
        assert_is(transposed, matrix.T)
    return "right"
