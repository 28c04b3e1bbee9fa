"""The template's stack comes up, and its policies allow what they should and no more."""

import json

import pytest
from botocore import UNSIGNED
from botocore.exceptions import ClientError

from polarlambda_core.protocol import PROTOCOL

PREFIXES = ["matrices/", "scratch/", "jobs/", "results/"]


def allowed(request, **arguments):
    try:
        request(**arguments)
    except ClientError as error:
        assert error.response["Error"]["Code"] == "AccessDenied"
        return False
    return True


def rights(cloud, caller, bucket, key):
    s3 = cloud.boto("s3", caller)
    cloud.put(key, b"old", bucket=bucket)
    requests = {"get": s3.get_object, "put": s3.put_object, "delete": s3.delete_object}
    return {name for name, request in requests.items() if allowed(request, Bucket=bucket, Key=key)}


def test_the_worker_reads_inputs_and_writes_only_results(stack_cloud):
    found = {prefix: rights(stack_cloud, "worker", stack_cloud.bucket, f"{prefix}a") for prefix in [*PREFIXES, "x/"]}
    reads = {prefix: {"get"} for prefix in PREFIXES[:3]}
    assert found == reads | {"results/": {"put", "delete"}, "x/": set()}
    assert stack_cloud.get("matrices/a") == b"old"
    assert rights(stack_cloud, "worker", stack_cloud.failure_bucket, "aws/a") == {"put"}


def test_the_client_is_kept_to_its_prefixes(stack_cloud):
    for prefix in PREFIXES:
        assert rights(stack_cloud, "client", stack_cloud.bucket, f"{prefix}a") == {"get", "put", "delete"}
    assert rights(stack_cloud, "client", stack_cloud.bucket, "x/a") == set()
    assert rights(stack_cloud, "client", stack_cloud.failure_bucket, "aws/a") == {"get", "delete"}


def test_the_client_copies_lists_and_deletes_in_bulk(stack_cloud):
    s3, bucket = stack_cloud.boto("s3"), stack_cloud.bucket
    s3.put_object(Bucket=bucket, Key="scratch/a", Body=bytes(range(256)))
    stack_cloud.put("x/a", b"")
    place = {"Bucket": bucket, "Key": "matrices/b"}
    upload = place | {"UploadId": s3.create_multipart_upload(**place)["UploadId"]}
    part = {"PartNumber": 1, "ETag": s3.upload_part(**upload, PartNumber=1, Body=b"\xff")["ETag"]}
    s3.complete_multipart_upload(**upload, MultipartUpload={"Parts": [part]})
    s3.copy_object(Bucket=bucket, Key="matrices/a", CopySource={"Bucket": bucket, "Key": "scratch/a"})
    assert s3.list_objects_v2(Bucket=bucket, Prefix="matrices/", Delimiter="/")["KeyCount"] == 2
    assert "Errors" not in s3.delete_objects(Bucket=bucket, Delete={"Objects": [{"Key": "scratch/a"}]})
    assert "Errors" in s3.delete_objects(Bucket=bucket, Delete={"Objects": [{"Key": "x/a"}]})
    assert stack_cloud.keys() == ["matrices/a", "matrices/b", "x/a"]


def test_the_client_finds_and_invokes_the_worker_and_no_other_function(stack_cloud):
    (stack,) = stack_cloud.boto("cloudformation").describe_stacks(StackName=stack_cloud.stack)["Stacks"]
    outputs = {output["OutputKey"]: output["OutputValue"] for output in stack["Outputs"]}
    functions = stack_cloud.boto("lambda")
    check = json.dumps({"protocol": PROTOCOL, "kind": "check", "job": "client/check"})
    reply = json.load(functions.invoke(FunctionName=outputs["FunctionName"], Payload=check)["Payload"])
    assert (reply["bucket"], reply["storage_problem"]) == (outputs["BucketName"], None)
    assert functions.get_account_settings()["AccountLimit"]["ConcurrentExecutions"] == 1000
    with pytest.raises(ClientError, match="AccessDeniedException"):
        functions.invoke(FunctionName="other")


def test_the_encoder_reads_inputs_and_writes_only_drafts(stack_cloud):
    found = {prefix: rights(stack_cloud, "encoder", stack_cloud.bucket, f"{prefix}a") for prefix in PREFIXES}
    assert found == {"matrices/": {"get"}, "scratch/": {"get", "put", "delete"}, "jobs/": {"get"}, "results/": set()}
    assert rights(stack_cloud, "encoder", stack_cloud.failure_bucket, "aws/a") == set()
    stack_cloud.put("results/a", b"")
    copy = {"Bucket": stack_cloud.bucket, "Key": "scratch/b", "CopySource": f"{stack_cloud.bucket}/results/a"}
    assert not allowed(stack_cloud.boto("s3", "encoder").copy_object, **copy)


def test_each_function_runs_under_its_own_role(stack_cloud):
    check = json.dumps({"protocol": PROTOCOL, "kind": "check", "job": "client/check"})
    functions = stack_cloud.boto("lambda")
    functions.invoke(FunctionName=stack_cloud.encoder_function, Payload=check)
    assert {request.caller for request in stack_cloud.requests() if request.service == "s3"} == {"encoder"}
    name = stack_cloud.warm_function
    stack_cloud.redeploy(warm=False)
    with pytest.raises(ClientError, match="AccessDeniedException"):
        functions.invoke(FunctionName=name, Payload=check)


@pytest.mark.parametrize("fixture", ["cloud", "stack_cloud"])
def test_who_may_read_other_buckets(request, fixture):
    cloud = request.getfixturevalue(fixture)
    callers = {caller: cloud.boto("s3", caller) for caller in ("client", "worker", "encoder")}
    callers["unsigned"] = cloud.boto("s3", "encoder", signature_version=UNSIGNED)
    expected = {
        "listed": {"client", "encoder"},
        "private": {"client"},
        "public": {"unsigned", "client"} if fixture == "cloud" else {"unsigned"},
        "forbidden": set(),
    }
    for access, readers in expected.items():
        bucket = cloud.add_bucket(access)
        cloud.put("a", b"", bucket=bucket)
        assert {name for name, s3 in callers.items() if allowed(s3.get_object, Bucket=bucket, Key="a")} == readers
        assert {name for name, s3 in callers.items() if allowed(s3.list_objects_v2, Bucket=bucket)} == readers
        assert not any(allowed(s3.put_object, Bucket=bucket, Key="a") for s3 in callers.values())
    assert not allowed(callers["unsigned"].list_objects_v2, Bucket=cloud.bucket)


def test_a_bucket_in_another_region_says_so(cloud):
    bucket = cloud.add_bucket(region="eu-west-1")
    cloud.put("a", b"far", bucket=bucket)
    s3 = cloud.boto("s3")
    assert s3.get_object(Bucket=bucket, Key="a")["Body"].read() == b"far"
    assert [(each.region, each.status) for each in cloud.requests()] == [("us-east-1", 301), ("eu-west-1", 200)]
    assert s3.head_bucket(Bucket=bucket)["ResponseMetadata"]["HTTPHeaders"]["x-amz-bucket-region"] == "eu-west-1"
    with pytest.raises(ClientError, match="403") as denied:
        s3.head_bucket(Bucket=cloud.add_bucket("forbidden", region="eu-west-2"))
    assert denied.value.response["ResponseMetadata"]["HTTPHeaders"]["x-amz-bucket-region"] == "eu-west-2"


def test_the_client_copies_a_range_as_a_part(stack_cloud):
    stack_cloud.put("scratch/a", b"abcdef")
    s3, place = stack_cloud.boto("s3"), {"Bucket": stack_cloud.bucket, "Key": "matrices/b"}
    upload = place | {"UploadId": s3.create_multipart_upload(**place)["UploadId"]}
    source = {"CopySource": f"{stack_cloud.bucket}/scratch/a", "CopySourceRange": "bytes=1-3"}
    etag = s3.upload_part_copy(**upload, **source, PartNumber=1)["CopyPartResult"]["ETag"]
    s3.complete_multipart_upload(**upload, MultipartUpload={"Parts": [{"PartNumber": 1, "ETag": etag}]})
    assert (stack_cloud.get("matrices/b"), stack_cloud.count("UploadPartCopy")) == (b"bcd", 1)


def test_a_missing_key_is_denied_to_whoever_may_not_list(cloud):
    for listable, code in [(True, "NoSuchKey"), (False, "AccessDenied")]:
        bucket = cloud.add_bucket("listed", listable=listable)
        cloud.put("there", b"a", bucket=bucket)
        s3 = cloud.boto("s3", "encoder")
        assert s3.get_object(Bucket=bucket, Key="there")["Body"].read() == b"a"
        with pytest.raises(ClientError, match=code):
            s3.get_object(Bucket=bucket, Key="absent")


def test_a_denial_by_kms_has_the_code_of_any_other(cloud):
    cloud.put("a", b"a")
    cloud.inject("kms_denied", "GetObject")
    with pytest.raises(ClientError, match=r"\(AccessDenied\).*kms:Decrypt"):
        cloud.boto("s3").get_object(Bucket=cloud.bucket, Key="a")
