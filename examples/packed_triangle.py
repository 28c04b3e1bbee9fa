"""Encode a symmetric matrix from a format of its own: python examples/packed_triangle.py

The file holds the lower triangle row by row, as float32 with no header. GCTA writes genetic relationship matrices so.
To run it on a stack, copy this module into lambdas/polarlambda_operations/, deploy with the file's bucket among the
SourceBuckets, and pass its s3:// URL as the path.
"""

import functools

import numpy as np

from polarlambda_worker.ops import entries


@functools.cache
def s3():
    import boto3

    return boto3.Session().client("s3")


def read_floats(path, start, count):
    if not path.startswith("s3://"):
        return np.fromfile(path, "<f4", count, offset=4 * start)
    bucket, _, key = path.removeprefix("s3://").partition("/")
    body = s3().get_object(Bucket=bucket, Key=key, Range=f"bytes={4 * start}-{4 * (start + count) - 1}")["Body"]
    return np.frombuffer(body.read(), "<f4")


def lower(path, rows, columns):
    """Return this part of the lower triangle, with zeros above the diagonal. It takes one read for each row."""
    out = np.zeros((rows.stop - rows.start, columns.stop - columns.start), np.float32)
    for row in range(max(rows.start, columns.start), rows.stop):
        count = min(columns.stop, row + 1) - columns.start
        out[row - rows.start, :count] = read_floats(path, row * (row + 1) // 2 + columns.start, count)
    return out


@entries
def packed_triangle(rows, columns, path):
    is_below = np.arange(rows.start, rows.stop)[:, None] >= np.arange(columns.start, columns.stop)
    return np.where(is_below, lower(path, rows, columns), lower(path, columns, rows).T)


if __name__ == "__main__":
    import tempfile

    import polarlambda as pl

    genotypes = np.random.default_rng(0).standard_normal((500, 2000))
    matrix = genotypes @ genotypes.T / 2000
    with tempfile.TemporaryDirectory() as folder, pl.Client.local() as client:
        matrix[np.tril_indices(500)].astype("<f4").tofile(f"{folder}/grm.bin")
        K = client.encode(packed_triangle(path=f"{folder}/grm.bin"), shape=(500, 500))
        print(K, "is off by", abs(K @ np.ones(500) - matrix.sum(axis=1)).max())
