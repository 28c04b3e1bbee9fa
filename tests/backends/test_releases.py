"""Clients and stacks of different releases, against the real code of each."""

import os
import subprocess
import sys

import numpy as np
import pytest

from encoding_cases import CODE, assert_is, npy, save_zarr, small_tiles, uneven, upload
from offline import RELEASE_1_0_0, RELEASE_1_1_0, release_folders
from polarlambda import JobFailed, PolarCode
from stage import MATRIX, connect, right_report

pytestmark = pytest.mark.skipif(not release_folders(), reason="This clone lacks the commit of 1.0.0.")


def test_todays_client_polls_a_stack_of_1_0_0(cloud):
    cloud.redeploy(release=RELEASE_1_0_0)
    cloud.lambda_.concurrency = 10
    with connect(cloud) as client:
        A = client.encode(MATRIX)
        with pytest.warns(UserWarning, match="WarmWorkers"):
            A.warm()
        assert right_report(A).delivery == "poll"
        with pytest.warns(UserWarning, match="no encoder function"):
            np.testing.assert_allclose(np.ones(50) @ A, MATRIX.sum(axis=0))
        with pytest.warns(UserWarning, match="quota is 10, below n = 16"):
            assert right_report(client.encode(MATRIX, code=PolarCode(16, 12))).tasks == 16
    with connect(cloud, delivery="reply") as client, pytest.raises(JobFailed, match=r"version 1\.0\.0.*sam deploy"):
        client.encode(MATRIX)


def test_a_client_of_1_0_0_uses_todays_stack_and_its_matrix_opens_today(cloud):
    script = (
        "import numpy as np, polarlambda as pl\n"
        "assert pl.__version__ == '1.0.0'\n"
        f"with pl.Client.aws(bucket={cloud.bucket!r}, function={cloud.function!r}) as client:\n"
        "    client.encode(np.arange(12.0).reshape(4, 3), name='old').T\n"
        "    print(*client.open('old') @ np.arange(1.0, 4.0))"
    )
    with connect(cloud) as client:
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, release_folders()))}
        printed = subprocess.run([sys.executable, "-c", script], env=environment, stdout=subprocess.PIPE, check=True)
        np.testing.assert_allclose(np.array(printed.stdout.split(), float), [8, 26, 44, 62], atol=1e-9)
        old = client.open("old").warm()
        np.testing.assert_allclose(old @ np.ones(3), [3, 12, 21, 30])
        np.testing.assert_allclose(np.ones(4) @ old, [18, 22, 26])


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("largest", [None, 600])
def test_todays_client_encodes_and_transposes_on_a_stack_of_1_1_0(cloud, monkeypatch, tmp_path, largest, rng):
    cloud.redeploy(release=RELEASE_1_1_0)
    small_tiles(monkeypatch, 1500, largest=largest)
    matrix, bucket = uneven(rng, (14, 20)), cloud.add_bucket("listed")
    cloud.put("a.npy", npy(matrix), bucket=bucket)
    with connect(cloud) as client:
        for url in (f"s3://{bucket}/a.npy", upload(cloud, save_zarr(tmp_path / "a", matrix, chunks=(14, 3)), bucket)):
            A = client.encode(url, code=CODE)
            assert (A.encoding.where, A.T.encoding.where) == ("lambda", "lambda")
            assert_is(A.warm(), matrix)
            assert_is(A.T, matrix.T)


@pytest.mark.parametrize("largest", [600, 10**6])
def test_a_client_of_1_1_0_encodes_and_transposes_on_todays_stack(cloud, largest, rng):
    matrix, bucket = uneven(rng, (14, 20)), cloud.add_bucket("listed")
    cloud.put("a.npy", npy(matrix), bucket=bucket)
    script = f"""
import numpy as np, polarlambda as pl
from polarlambda.matrices import _tiling, _workspace
assert pl.__version__ == "1.1.0" and not hasattr(pl, "EncodingReport")
_workspace.ON_LAMBDA, _tiling.largest_tile = _tiling.Sizes(1500, 1), lambda memory_mb: {largest}
_tiling._COLUMN_BYTES = _tiling._ROW_BYTES = 1
with pl.Client.aws(bucket={cloud.bucket!r}, function={cloud.function!r}) as client:
    A = client.encode("s3://{bucket}/a.npy", code=pl.PolarCode(8, 6), name="old")
    assert (A.encoding.where, A.T.encoding.where) == ("lambda", "lambda")
    print(*A.warm().T @ (A @ np.ones(20)))
"""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(release_folders(RELEASE_1_1_0))}
    printed = subprocess.run([sys.executable, "-c", script], env=environment, stdout=subprocess.PIPE, check=True)
    np.testing.assert_allclose(np.array(printed.stdout.split(), float), matrix.T @ matrix.sum(axis=1))
    with connect(cloud) as client:
        assert_is(client.open("old").T, matrix.T)
