"""Sources for encodings, and ways to cut small matrices into many steps."""

import io

import numpy as np
import zarr

from listing import find
from polarlambda import PolarCode
from polarlambda.encoding import _in_threads, _on_lambda, _tiling
from references import assert_rows_accurate

CODE = PolarCode(8, 6)


def uneven(rng, shape, dtype="f8"):
    """Rows of different sizes, so that one in the wrong place or with the wrong scale shows."""
    values = rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if "c" in dtype else 0)
    values *= 2.0 ** rng.integers(-3, 4, (shape[0], 1))
    values[shape[0] // 2] *= shape[0] == 1
    return values.astype(dtype)


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def save_zarr(path, matrix, **options):
    zarr.create_array(path, shape=matrix.shape, dtype=matrix.dtype, **options)[...] = matrix
    return path


def upload(cloud, folder, bucket):
    for path in folder.rglob("*"):
        if path.is_file():
            cloud.put(path.relative_to(folder.parent).as_posix(), path.read_bytes(), bucket=bucket)
    return f"s3://{bucket}/{folder.name}"


def small_tiles(monkeypatch, tile, *, request=1, largest=None):
    """A large `request` brings in the merging and splitting steps, and a small `largest` cuts rows."""
    for name in ("IN_THREADS", "PLAIN_IN_THREADS", "ON_LAMBDA"):
        monkeypatch.setattr(_in_threads, name, _tiling.Sizes(tile, request))
    monkeypatch.setattr(_on_lambda, "ON_LAMBDA", _tiling.Sizes(tile, request))
    monkeypatch.setattr(_tiling, "_COLUMN_BYTES", 1)
    monkeypatch.setattr(_tiling, "_ROW_BYTES", 1)
    if largest:
        monkeypatch.setattr(_tiling, "largest_tile", lambda limits: largest)


def assert_is(A, matrix):
    x = np.cos(np.arange(2.0 * matrix.shape[1])).reshape(-1, 2)
    assert A.shape == matrix.shape
    assert_rows_accurate(A @ x, matrix, x, 1e-4 if np.finfo(A.dtype).bits == 32 else 1e-9)


def stored_files(root):
    return {path.relative_to(root).as_posix() for path in find(root)}
