"""Uses each feature of a stack once, and compares with NumPy: `python jobs.py STACK SOURCE_BUCKET`.

It needs `examples/` on its path.
"""

import sys

import numpy as np
from packed_triangle import packed_triangle
from upload_sources import GRAM, MATRIX

from deployed import running_sum
from polarlambda import Client, CodedMatrix, PolarCode, ops

CODE, X = PolarCode(4, 3), np.arange(20.0)


def require_right(coded: CodedMatrix, matrix: np.ndarray = MATRIX) -> None:
    np.testing.assert_allclose(coded.T @ (coded @ X), matrix.T @ (matrix @ X), rtol=1e-7, atol=1e-7)


def main(stack: str, bucket: str) -> None:
    for delivery in ("reply", "poll"):
        with Client.aws(stack, delivery=delivery) as client:
            job = client.encode(MATRIX, code=CODE).submit(ops.MatMul(X))
            np.testing.assert_allclose(job.result(), MATRIX @ X, atol=1e-8)
            assert job.report.delivery == delivery, job.report
    with Client.aws(stack) as client:
        coded = client.encode(MATRIX, code=CODE, name="kept")
        summed = coded.submit(running_sum(factors=X)).result()
        np.testing.assert_allclose(summed, np.cumsum(MATRIX * X, axis=1), atol=1e-8)
        assert coded.warm().warming.loads > 0, coded.warming
        require_right(coded)
        for source in ("part_*.npy", "a.zarr"):
            coded = client.encode(f"s3://{bucket}/{source}", code=CODE)
            require_right(coded)
            assert coded.encoding.where == coded.T.encoding.where == "lambda", coded.encoding
        coded = client.encode(packed_triangle(path=f"s3://{bucket}/gram.bin"), shape=GRAM.shape, code=CODE)
        np.testing.assert_allclose(coded @ X, GRAM @ X, atol=1e-4 * np.linalg.norm(GRAM) * np.linalg.norm(X))
        assert coded.encoding.where == "lambda", coded.encoding
    print("Both deliveries, deployed functions of both kinds, warm workers and sources in S3 matched NumPy.")


if __name__ == "__main__":
    main(*sys.argv[1:])
