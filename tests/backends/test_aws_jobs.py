import os
import subprocess
import sys

import numpy as np
import pytest
from botocore.exceptions import ClientError
from sklearn.datasets import load_digits

from encoding_cases import small_tiles
from offline import Fate
from polarlambda import Client, InvalidInput, JobFailed, PolarCode, PolarLambdaError, Uncoded, VerificationError, ops
from polarlambda_core.s3 import _multipart
from references import assert_rows_accurate
from stage import MATRIX, X, connect, downloads, only_polling, right_report, staged, workers_with

pytestmark = pytest.mark.usefixtures("delivery")


def test_digits_on_the_templates_stack_under_its_own_policies(stack_cloud, rng):
    digits, operand = load_digits().data, rng.standard_normal((64, 100))
    stack_cloud.lambda_.script(Fate(drop=True), worker={0, 3, 4, 11})
    with Client.aws(stack=stack_cloud.stack) as client:
        A = client.encode(digits, code=PolarCode(16, 12), name="digits")
        np.testing.assert_allclose(A @ operand, digits @ operand, rtol=0, atol=1e-9)
        stored = stack_cloud.keys("matrices/")
        worker, target = stack_cloud.boto("s3", "worker"), {"Bucket": stack_cloud.bucket, "Key": stored[0]}
        for request in (worker.put_object, worker.delete_object):
            with pytest.raises(ClientError, match=r"AccessDenied|403"):
                request(**target)
    assert stack_cloud.keys() == stored
    assert stack_cloud.count(caller="client", status=403) == 0


def test_one_check_comes_before_any_upload_and_workers_are_shuffled(cloud):
    with connect(cloud) as client:
        A = client.encode(MATRIX, code=PolarCode(64, 56))
        assert cloud.requests(caller="client")[0].operation == "Invoke"
        right_report(A)
        right_report(client.encode(MATRIX))
    assert len(cloud.lambda_.events("check")) == 1
    assert max(event["worker"] for event in cloud.lambda_.events()[:32]) >= 44
    assert any('"TasksDone"' in line and '"_aws"' in line for line in cloud.lambda_.logs)
    assert any('"Task ended"' in line and cloud.lambda_.events()[0]["job"] in line for line in cloud.lambda_.logs)


def test_a_large_operand_is_stored_once(cloud, rng):
    with staged(cloud) as A:
        right_report(A, rng.standard_normal((6, 25_000)))
    assert cloud.count("PutObject", caller="client", key="parameter") == 1
    assert cloud.count("Invoke") <= 16


@only_polling
def test_over_a_thousand_workers_among_unrelated_objects(cloud):
    for index in range(10_000):
        cloud.put(f"{('other', 'results', 'scratch')[index % 3]}/{index}", b"")
    cloud.lambda_.concurrency = 2000
    with staged(cloud, n=1030, k=1020) as A:
        report = right_report(A)
    cloud.lambda_.drain()
    assert report.results_used >= 1020
    assert report.invocations <= 1030
    assert downloads(cloud) <= 1030
    assert cloud.count("DeleteObjects", key="", caller="client") in (4, 5)
    session = report.job.split("/")[0]
    assert all(session in request.key for request in cloud.requests("ListObjectsV2", bucket=cloud.bucket))
    assert len(cloud.keys()) == 10_000


def test_short_pages_are_followed(cloud):
    cloud.shorten_pages(3)
    with staged(cloud, name="a") as A:
        right_report(A)
        A.delete()
    cloud.lambda_.drain()
    assert cloud.keys() == []


@only_polling
def test_large_blocks_go_up_in_parts(cloud, monkeypatch, rng):
    small_tiles(monkeypatch, 4 << 20)
    monkeypatch.setattr(_multipart, "PART_BYTES", 5 << 20)
    matrix, x = rng.standard_normal((900, 1000)), rng.standard_normal(1000)
    with connect(cloud) as client:
        cloud.inject("disconnect", "CompleteMultipartUpload")
        assert_rows_accurate(client.encode(matrix, code=PolarCode(2, 1), name="a") @ x, matrix, x)
        assert cloud.count("UploadPart") == 4
        cloud.inject("denied", "UploadPart", skip=1)
        with pytest.raises(PolarLambdaError, match="denied"):
            client.encode(matrix, code=PolarCode(2, 1), name="b")
        assert (client.names(), cloud.unfinished_uploads()) == (["a"], [])


@only_polling
def test_processes_share_a_named_matrix_and_its_transpose(cloud):
    script = (
        "import sys, numpy as np, polarlambda as pl\n"
        f"with pl.Client.aws(bucket={cloud.bucket!r}, function={cloud.function!r}) as client:\n"
        "    print(*np.full(50, float(sys.argv[1])) @ client.open('a'))"
    )
    with staged(cloud, n=6, k=4, name="a") as A:
        commands = [[sys.executable, "-c", script, str(factor)] for factor in (2, 3)]
        others = [subprocess.Popen(each, env=os.environ, stdout=subprocess.PIPE, text=True) for each in commands]
        right_report(A)
        for factor, other in zip((2, 3), others, strict=True):
            np.testing.assert_allclose(np.array(other.communicate()[0].split(), float), factor * MATRIX.sum(axis=0))


OPERATIONS = """
from polarlambda_worker.ops import linear

@linear
def scale(rows, weights):
    return rows * weights

@linear
def fragile(rows):
    raise ValueError("no such filter")

@linear
def drifted(rows):
    return rows * 1.000001
"""


def test_own_operations_run_once_deployed(cloud, tmp_path):
    @ops.linear
    def scale(rows, weights):
        return rows * weights

    @ops.linear
    def fragile(rows):
        return rows

    @ops.linear
    def drifted(rows):
        return rows

    folder = tmp_path / "polarlambda_operations"
    folder.mkdir()
    (folder / "mine.py").write_text(OPERATIONS)
    (folder / "broken.py").write_text("import absent_library")
    with staged(cloud) as A:
        with pytest.raises(JobFailed, match=r"no operation named scale.*polarlambda_operations.*sam deploy"):
            A.submit(scale(X))
        assert cloud.lambda_.events() == []
        cloud.lambda_.deploy(tmp_path)
        np.testing.assert_allclose(A.submit(scale(X)).result(), MATRIX * X, atol=1e-9)
        with pytest.raises(VerificationError, match="deployed one differs"):
            A.submit(drifted()).result()

        cloud.lambda_.script(Fate(hold=True), worker=range(5, 16))
        job = A.submit(fragile())
        with pytest.raises(JobFailed, match=r"5 of 16 workers failed.*ValueError: no such filter"):
            job.result()
        assert workers_with(job.report, "failed") == [0, 1, 2, 3, 4]
        assert job.report.invocations <= 16


@only_polling
def test_a_block_too_large_for_the_workers_is_refused(cloud):
    cloud.lambda_.memory_mb = 128
    matrix = np.zeros((4000, 1000))
    with connect(cloud) as client:
        with pytest.raises(InvalidInput, match=r"block is 30.5 MB.*needs 221 MB.*have 128 MB.*k >= 5.*MemorySize=221"):
            client.encode(matrix, code=Uncoded(1))
        assert cloud.count("PutObject", caller="client") == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either the stack"),
        ({"bucket": "b"}, "either the stack"),
        ({"stack": "s", "bucket": "b"}, "either the stack"),
        ({"stack": "s", "session": "default"}, "boto3.Session"),
        ({"stack": "absent"}, "no stack named 'absent'.*sam deploy"),
    ],
)
@only_polling
def test_bad_connection_arguments(cloud, arguments, message):
    with pytest.raises(InvalidInput, match=message):
        Client.aws(**arguments)


@only_polling
def test_a_malformed_endpoint(monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL", "nonsense")
    with pytest.raises(InvalidInput, match=r"nonsense.*AWS_ENDPOINT_URL"):
        Client.aws(stack="a")
