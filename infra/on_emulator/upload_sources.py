"""Fills a bucket with .npy shards, a Zarr array and a packed triangle: `python upload_sources.py BUCKET`."""

import sys
import tempfile
from pathlib import Path

import boto3
import numpy as np
import zarr

MATRIX = np.random.default_rng(0).standard_normal((60, 20))
GRAM = (MATRIX.T @ MATRIX).astype(np.float32)

if __name__ == "__main__":
    s3 = boto3.client("s3")
    with tempfile.TemporaryDirectory() as folder:
        for number, part in enumerate(np.split(MATRIX, 3)):
            np.save(Path(folder, f"part_{number}.npy"), part)
        zarr.create_array(f"{folder}/a.zarr", shape=MATRIX.shape, dtype=MATRIX.dtype, chunks=(20, 10))[:] = MATRIX
        GRAM[np.tril_indices(len(GRAM))].tofile(f"{folder}/gram.bin")
        for path in filter(Path.is_file, Path(folder).rglob("*")):
            s3.put_object(Bucket=sys.argv[1], Key=path.relative_to(folder).as_posix(), Body=path.read_bytes())
