"""The command with --stack, against the offline cloud with the template's policies enforced."""

from pathlib import Path

import numpy as np
import pytest

from offline import RELEASE_1_0_0, Fate


@pytest.fixture
def run(run, stack_cloud):
    def on_the_stack(line, exit_code=0, stack=stack_cloud.stack):
        return run(f"{line} --stack {stack} --json", exit_code)

    return on_the_stack


@pytest.fixture
def product(run, rng):
    a, x = rng.normal(size=(9, 4)), rng.normal(size=4)
    np.save("A.npy", a)
    np.save("x.npy", x)
    return a @ x


def troubles(answer):
    return {check["name"]: check["detail"] for check in answer["checks"] if check["status"] in ("warning", "failed")}


def test_a_stored_matrix_with_a_worker_lost(run, product, stack_cloud):
    stack_cloud.lambda_.script(Fate(drop=True), worker={1})
    run("encode A.npy -n 4 -k 3 --region us-east-1")
    assert [matrix["name"] for matrix in run("ls")["matrices"]] == ["A"]
    report = run("multiply A x.npy -o y.npy")["report"]
    np.testing.assert_allclose(np.load("y.npy"), product, atol=1e-9)
    assert (report["backend"], report["stragglers_skipped"]) == ("aws", 1)
    run("rm A")
    assert stack_cloud.keys("matrices/") == []


def test_a_timeout_has_its_own_exit_code_and_keeps_the_report(run, product, stack_cloud):
    stack_cloud.lambda_.script(Fate(drop=True))
    answer = run("multiply A.npy x.npy -o y.npy -n 2 -k 1 --timeout 0.2 --plot t.svg", 3)
    assert (answer["error"]["type"], answer["report"]["outcome"]) == ("JobTimeout", "timeout")
    assert Path("t.svg").exists() and not Path("y.npy").exists()


def test_doctor_passes_and_leaves_nothing(run, stack_cloud):
    checks = run("doctor")["checks"]
    names = ["credentials", "stack", "worker", "permissions", "versions", "quota", "delivery", "job", "warm"]
    names.append("encoder")
    assert [(check["name"], check["status"]) for check in checks] == [(name, "ok") for name in names]
    stack_cloud.lambda_.drain()
    assert stack_cloud.keys() == []


def test_doctor_warns_of_an_old_worker_and_a_small_quota(run, stack_cloud):
    stack_cloud.lambda_.concurrency = 10
    stack_cloud.lambda_.script(Fate(reply=lambda reply: reply | {"version": "0.9"}), kind="check")
    found = troubles(run("doctor"))
    assert found.keys() == {"versions", "quota"}
    assert "sam deploy" in found["versions"] and "Service Quotas" in found["quota"]


@pytest.mark.parametrize(
    ("variables", "fix"),
    [(["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"], "aws configure"), (["AWS_DEFAULT_REGION"], "AWS_DEFAULT_REGION")],
)
def test_doctor_without_settings(run, variables, fix):
    with pytest.MonkeyPatch.context() as patch:
        for name in variables:
            patch.delenv(name)
        answer = run("doctor", 1)
    assert fix in troubles(answer)["credentials"]
    assert {check["status"] for check in answer["checks"][1:]} == {"skipped"}


def test_doctor_says_why_a_stack_is_polled(run, stack_cloud):
    stack_cloud.redeploy(release=RELEASE_1_0_0)
    found = troubles(run("doctor"))
    assert "polled for" in found["delivery"] and "sam deploy" in found["delivery"] and "WarmWorkers" in found["warm"]
    assert "delivery" not in troubles(run("doctor --delivery poll"))


def test_doctor_without_a_stack(run):
    assert "sam deploy --guided" in troubles(run("doctor", 1, stack="absent"))["stack"]


@pytest.mark.parametrize(
    ("operation", "caller", "check", "fix"),
    [
        ("DescribeStacks", "client", "stack", "ClientPolicyArn"),
        ("Invoke", "client", "worker", "ClientPolicyArn"),
        ("PutObject", "client", "permissions", "ClientPolicyArn"),
        ("PutObject", "worker", "worker", "sam deploy"),
    ],
)
def test_doctor_names_a_missing_permission(run, stack_cloud, operation, caller, check, fix):
    stack_cloud.inject("denied", operation, caller=caller, times=None)
    found = troubles(run("doctor", 1))
    assert found.keys() == {check} and fix in found[check]


def test_doctor_with_a_broken_package(run, stack_cloud):
    stack_cloud.lambda_.script(Fate(fail="import"), kind="check")
    assert "No module named 'numpy'" in troubles(run("doctor", 1))["worker"]


def test_doctor_with_workers_that_never_answer(run, stack_cloud):
    stack_cloud.lambda_.script(Fate(drop=True))
    assert "log group" in troubles(run("doctor --timeout 0.2", 1))["job"]


def test_doctor_needs_the_failure_records(run, stack_cloud):
    stack_cloud.inject("denied", "ListObjectsV2", bucket=stack_cloud.failure_bucket, times=None)
    assert stack_cloud.failure_bucket in troubles(run("doctor", 1))["permissions"]


def test_a_malformed_endpoint(run):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_ENDPOINT_URL", "127.0.0.1")
        assert "127.0.0.1" in run("ls", 2)["error"]["message"]
        assert "127.0.0.1" in troubles(run("doctor", 1))["credentials"]


@pytest.mark.parametrize(
    ("operation", "key"),
    [
        ("CopyObject", "^matrices/"),
        ("UploadPartCopy", "^matrices/"),
        ("UploadPart", "^scratch/"),
        ("CompleteMultipartUpload", "^matrices/"),
        ("AbortMultipartUpload", "^scratch/"),
        ("DeleteObject", "^scratch/"),
        ("HeadObject", "^aws/lambda/"),
    ],
)
def test_doctor_tries_every_request(run, stack_cloud, operation, key):
    stack_cloud.inject("denied", operation, caller="client", key=key, times=None)
    found = troubles(run("doctor", 1))
    assert found.keys() == {"permissions"}
    assert operation in found["permissions"] and "ClientPolicyArn" in found["permissions"]
    assert stack_cloud.keys() == []


def test_doctor_encodes_and_transposes_on_lambda(run, stack_cloud):
    run("doctor")
    assert stack_cloud.count("GetObject", caller="encoder", key="doctor.npy$") > 0
    assert stack_cloud.count("GetObject", caller="encoder", key="/blocks/") > 0


@pytest.mark.parametrize(("lack", "cause"), [("function", "sam deploy"), ("package", "numpy"), ("right", "denied")])
def test_doctor_with_an_encoder_that_cannot_work(run, stack_cloud, lack, cause):
    if lack == "function":
        stack_cloud.redeploy(encoder=False)
    elif lack == "package":
        stack_cloud.lambda_.script(Fate(fail="import"), kind="encode")
    else:
        stack_cloud.inject("denied", "PutObject", caller="encoder", times=None)
    found = troubles(run("doctor", int(lack == "right")))
    assert found.keys() == {"encoder"} and cause in found["encoder"]
    stack_cloud.lambda_.drain()
    assert stack_cloud.keys() == []
