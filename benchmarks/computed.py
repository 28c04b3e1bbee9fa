"""Encoding computed matrices and fields: python benchmarks/computed.py [SCALE] [PART ...]

The parts are entries, chunks, remote, rival and paper. SCALE shrinks the sizes of `remote` and `rival`. The real
encoder runs in a process of its own, against S3 on loopback. Needs Linux, the test extra, and 15 GB of disk.
"""

import json
import math
import os
import sys
import tempfile
import time
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from _measure import HERE, json_from, note, seconds, target
from polarlambda import Client, PolarCode, ops
from remote_encoding import K, N, peaks_so_far

sys.path.append(str(HERE / "deployed"))
from polarlambda_operations.kernel import gaussian, gaussian_of

WIDTH = 0.3


def points_for(size: float) -> np.ndarray:
    return np.random.default_rng(0).random((math.isqrt(int(size / 8)), 3))


def require_right(K: Any, points: np.ndarray) -> None:
    x = np.cos(np.arange(len(points)))
    np.testing.assert_allclose((K @ x)[::997], gaussian_of(points[::997], points, WIDTH) @ x, atol=1e-7)


def entries(scale: float) -> None:
    sizes = []

    @ops.entries
    def counted(rows: slice, columns: slice) -> np.ndarray:
        values = np.sin(np.arange(rows.start, rows.stop)[:, None] + 0.5 * np.arange(columns.start, columns.stop))
        sizes.append(values.size)
        return values

    with tempfile.TemporaryDirectory() as folder, Client.local(folder) as client:
        for shape in ((4000, 4000), (1_000_000, 16), (16, 1_000_000)):
            sizes.clear()
            client.encode(counted(), shape=shape).T  # noqa: B018
            target(f"entries computed / entries, {shape}, with A.T", sum(sizes) / math.prod(shape), at_most=1.05)


def chunks(scale: float) -> None:
    import zarr

    from offline import offline_cloud

    field = np.random.default_rng(0).integers(-999, 999, (600, 120, 240), "i2")
    # With so little memory, a tile is a small part of this field, as it is of a real one.
    for name, shape in {"long in time": (600, 12, 24), "wide in space": (5, 120, 240)}.items():
        with tempfile.TemporaryDirectory() as folder, offline_cloud() as cloud:
            cloud.lambda_.memory_mb, bucket = 256, cloud.add_bucket("listed")
            zarr.create_array(folder, data=field, chunks=shape, attributes={"scale_factor": 0.01})
            files = {path.relative_to(folder).as_posix(): path for path in Path(folder).rglob("*") if path.is_file()}
            for key, path in files.items():
                cloud.put(f"f/{key}", path.read_bytes(), bucket=bucket)
            with Client.aws(bucket=cloud.bucket, function=cloud.function, session=cloud.session()) as client:
                A = client.encode(f"s3://{bucket}/f", row_axes=1, unpack=True, code=PolarCode(96, 84))
                assert A.encoding.where == "lambda"
                np.testing.assert_allclose(A @ np.ones(A.shape[1]), field.sum(axis=(1, 2)) / 100, atol=1e-6)
            read = sum(files[each.key[2:]].stat().st_size for each in cloud.requests("GetObject", key="^f/c/"))
            stored = sum(path.stat().st_size for key, path in files.items() if key.startswith("c/"))
            target(f"chunk bytes read / stored, {name}", read / stored, at_most=1.1)


def coordinate(given: dict[str, Any]) -> dict[str, Any]:
    """Run in the client's process. The summary is fetched too, as the first product would."""
    points = points_for(given["size"])
    # A step that waits for this machine's disk is not lost, and a second attempt would share its process.
    patient = mock.patch("polarlambda.encoding._on_lambda.hedging_delay", return_value=600)
    with patient, Client.aws(bucket="data", function="polarlambda-worker") as client:
        A = client.encode(
            gaussian(points, WIDTH), shape=(len(points),) * 2, code=PolarCode(N, K) if given["code"] else None
        )
        assert A.encoding.where == "lambda"
        summary, peaks = A._stored.summary, peaks_so_far()
    norms = np.linalg.norm(gaussian_of(points[::997], points, WIDTH), axis=1)
    assert summary.exponents[::997].tolist() == np.frexp(norms)[1].tolist()
    return peaks


def on_lambda(size: float, *, one_worker: bool) -> dict[str, float]:
    from _encoder_cloud import encoder_cloud

    path = os.pathsep.join(filter(None, [str(HERE / "deployed"), os.environ.get("PYTHONPATH")]))
    with (
        mock.patch.dict(os.environ, PYTHONPATH=path),
        encoder_cloud(Path(__file__), 1 if one_worker else 1000) as cloud,
    ):
        others = {name: value for name, value in os.environ.items() if not name.startswith("AWS_")}
        given = {"size": size, "code": one_worker}
        peaks = json_from(sys.executable, __file__, "coordinate", given=given, env=others | cloud.variables)
        seen = cloud.seen()
    return peaks | {"traffic": (seen["bytes_up"] + seen["bytes_down"]) / size}


def remote(scale: float) -> None:
    target("client traffic / matrix, 4,000 × 4,000", on_lambda(8 * 4000**2, one_worker=False)["traffic"], at_most=0.02)
    small, large = (on_lambda(size * scale, one_worker=True) for size in (0.5e9, 5e9))
    for who in ("client", "worker"):
        note(f"the {who}'s peak: {small[who]:.0f} MiB at {scale / 2:g} GB, {large[who]:.0f} MiB at {5 * scale:g} GB")
        target(f"the {who}'s memory, large / small", large[who] / small[who], at_most=1.15)


def rival(scale: float) -> None:
    import dask.array
    import zarr

    points = points_for(2e9 * scale)
    size, ours, theirs = len(points), [], {}
    for side in (500, 1000, 2000):
        with tempfile.TemporaryDirectory() as folder, Client.local(folder) as client:
            began = time.perf_counter()
            A = client.encode(gaussian(points, WIDTH), shape=(size, size))
            ours.append(time.perf_counter() - began)
            require_right(A, points)
            A.delete()
            parts = dask.array.from_array(points, (side, 3))
            matrix = dask.array.blockwise(
                gaussian_of, "ij", parts, "ik", parts, "jk", width=WIDTH, concatenate=True, dtype=float
            )
            out = zarr.create_array(
                f"{folder}/z", shape=matrix.shape, dtype=float, chunks=(side, side), compressors=None
            )
            theirs[side] = seconds(lambda matrix=matrix, out=out: dask.array.store(matrix, out, lock=False))
    best = min(theirs, key=theirs.get)
    note(
        f"{8 * size**2 / 1e9:.1f} GB: ours {min(ours):.1f} s; Dask into Zarr {theirs[best]:.1f} s, in chunks of {best}²"
    )
    target("local encoding / Dask", min(ours) / theirs[best], at_most=1.5)


def paper(scale: float) -> None:
    from _terabytes import PretendedArray, on_paper

    points = points_for(8e6)
    per_entry = min(seconds(lambda: gaussian_of(points[:250], points, WIDTH)) for _ in range(5)) / 250 / len(points)
    note(f"The kernel takes {per_entry * 1e9:.0f} ns an entry here. A gravity prism is assumed to take 500 ns.")
    # Assumed too: a step's CPU time is 0.3 of its transfers, and the field's chunks are not compressed.
    cpu = dict.fromkeys(("mix", "gather"), 0.3 / 78e6)
    on_paper(cpu, PretendedArray((46_715, 6_349_676), "i2", chunks=(1, 6_349_676)), "f4")
    on_paper(cpu, PretendedArray((14_400, 1_000_000), "f8", seconds_per_value=500e-9), "f8")
    on_paper(cpu, PretendedArray((488_377, 488_377), "f8", seconds_per_value=per_entry), "f8")


if __name__ == "__main__":
    if sys.argv[1:] == ["coordinate"]:
        print(json.dumps(coordinate(json.load(sys.stdin))))
    else:
        for part in (entries, chunks, remote, rival, paper):
            if part.__name__ in sys.argv[2:] or not sys.argv[2:]:
                part(float(sys.argv[1]) if sys.argv[1:] else 1)
