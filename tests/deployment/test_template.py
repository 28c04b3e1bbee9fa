"""What moto drops from a stack, asserted on the translated template."""

import re

import pytest

from offline import RELEASE_1_0_0, translated_template
from offline._deployment import ENCODER_FUNCTION, WARM_FUNCTION, functions
from offline._release import ROOT, checkout
from offline._template import resolved
from polarlambda_core.storage import naming

BUCKETS = ["DataBucket", "FailureBucket"]
THIS_STACK = "arn:AWS::Partition:cloudformation:AWS::Region:AWS::AccountId:stack/AWS::StackName/*"
FUNCTIONS = ["Worker", "WarmWorker", "Encoder"]


@pytest.fixture(scope="module")
def template():
    return translated_template()


@pytest.fixture(scope="module")
def resources(template):
    return {name: resource["Properties"] for name, resource in template["Resources"].items()}


def listed(value):
    return value if isinstance(value, list) else [value]


def spelled(resource):
    """`Name.Arn/suffix`, whichever intrinsic function says so."""
    if isinstance(resource, str):
        return resource
    (value,) = resource.values()
    return ".".join(listed(value)).replace("${", "").replace("}", "")


def grants(document, effect="Allow"):
    assert {statement["Effect"] for statement in document["Statement"]} == {effect}
    return {
        (action, spelled(resource))
        for statement in document["Statement"]
        for action in listed(statement["Action"])
        for resource in listed(statement["Resource"])
    }


def on_data(actions, prefixes):
    return {(f"s3:{action}", f"DataBucket.Arn/{prefix}*") for action in actions for prefix in prefixes}


def test_parameters_and_outputs_keep_their_names(template):
    defaults = {name: parameter["Default"] for name, parameter in template["Parameters"].items()}
    assert defaults == {
        "MemorySize": 1769,
        "Timeout": 300,
        "Architecture": "arm64",
        "LogRetentionDays": 14,
        "WarmWorkers": "true",
        "SourceBuckets": "",
    }
    assert template["Parameters"]["Timeout"]["MaxValue"] == 900
    assert {name: output["Value"]["Ref"] for name, output in template["Outputs"].items()} == {
        "BucketName": "DataBucket",
        "FunctionName": "Worker",
        "FailureBucketName": "FailureBucket",
        "ClientPolicyArn": "ClientPolicy",
    }


@pytest.mark.parametrize("bucket", BUCKETS)
def test_buckets_are_private_and_encrypted(resources, bucket):
    blocks = ["BlockPublicAcls", "BlockPublicPolicy", "IgnorePublicAcls", "RestrictPublicBuckets"]
    assert resources[bucket]["PublicAccessBlockConfiguration"] == dict.fromkeys(blocks, True)
    (rule,) = resources[bucket]["BucketEncryption"]["ServerSideEncryptionConfiguration"]
    assert rule["ServerSideEncryptionByDefault"] == {"SSEAlgorithm": "AES256"}


@pytest.mark.parametrize("bucket", BUCKETS)
def test_buckets_refuse_plain_http(resources, bucket):
    policy = resources[f"{bucket}Policy"]
    (statement,) = policy["PolicyDocument"]["Statement"]
    assert policy["Bucket"] == {"Ref": bucket}
    assert grants(policy["PolicyDocument"], "Deny") == {("s3:*", f"{bucket}.Arn"), ("s3:*", f"{bucket}.Arn/*")}
    assert (statement["Principal"], statement["Condition"]) == ("*", {"Bool": {"aws:SecureTransport": "false"}})


@pytest.mark.parametrize(
    ("bucket", "days"),
    [("DataBucket", {naming.SCRATCH: 7, naming.JOBS: 2, naming.RESULTS: 2}), ("FailureBucket", {"": 1})],
)
def test_everything_but_named_matrices_expires(resources, bucket, days):
    rules = resources[bucket]["LifecycleConfiguration"]["Rules"]
    expiring = [rule for rule in rules if any(name.startswith("Expiration") for name in rule)]
    assert {rule["Status"] for rule in rules} == {"Enabled"}
    assert {rule.get("Prefix", ""): rule["ExpirationInDays"] for rule in expiring} == days
    assert [rule.get("Prefix") for rule in rules if "AbortIncompleteMultipartUpload" in rule] == [None]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_functions_follow_the_parameters_and_reserve_nothing(resources, name):
    function = resources[name]
    assert (function["Runtime"], function["Handler"]) == ("python3.13", "polarlambda_worker.handler.handler")
    assert (function["Architectures"], function["MemorySize"]) == ([{"Ref": "Architecture"}], {"Ref": "MemorySize"})
    assert function["Timeout"] == (900 if name == "Encoder" else {"Ref": "Timeout"})
    assert spelled(function["Role"]) == ("EncoderRole.Arn" if name == "Encoder" else "WorkerRole.Arn")
    assert function.get("TenancyConfig") == ({"TenantIsolationMode": "PER_TENANT"} if name == "WarmWorker" else None)
    assert "ReservedConcurrentExecutions" not in function
    assert resources[f"{name}InvokeConfig"]["MaximumRetryAttempts"] == 0
    assert re.search(rf"(?m)^build-[^:]*(?<=-){name}\b", (ROOT / "lambdas" / "Makefile").read_text())


def test_the_worker_is_told_of_the_functions_that_exist(template):
    variables = {
        "POLARLAMBDA_BUCKET": "DataBucket",
        "POLARLAMBDA_FAILURE_BUCKET": "FailureBucket",
        "POLARLAMBDA_ENCODER_FUNCTION": "Encoder",
    }
    whole, without = resolved(template, {}), resolved(template, {"WarmWorkers": "false"})
    assert whole["Worker"]["Environment"]["Variables"] == variables | {"POLARLAMBDA_WARM_FUNCTION": "WarmWorker"}
    assert without["Worker"]["Environment"]["Variables"] == variables
    assert whole.keys() - without.keys() == {"WarmWorker", "WarmWorkerInvokeConfig"}
    assert "WarmWorker" not in str(without)


def test_the_offline_functions_have_the_templates_variables(template):
    names = {"Worker": "Worker", "WarmWorker": WARM_FUNCTION, "Encoder": ENCODER_FUNCTION}
    stack, offline = resolved(template, names), functions("Worker", *BUCKETS)
    for resource, name in names.items():
        own = {key: value for key, value in offline[name].variables.items() if not key.startswith("AWS_")}
        assert own == stack[resource]["Environment"]["Variables"]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_logs_go_to_a_group_that_expires_them(resources, name):
    assert resources[name]["LoggingConfig"] == {"LogGroup": {"Ref": "WorkerLogs"}}
    assert resources["WorkerLogs"]["RetentionInDays"] == {"Ref": "LogRetentionDays"}


def test_lambda_records_a_failure_and_does_not_retry(resources):
    config = resources["WorkerInvokeConfig"]
    assert (config["FunctionName"], config["Qualifier"]) == ({"Ref": "Worker"}, "$LATEST")
    assert (config["MaximumRetryAttempts"], config["MaximumEventAgeInSeconds"]) == (0, 300)
    assert spelled(config["DestinationConfig"]["OnFailure"]["Destination"]) == "FailureBucket.Arn"


def test_the_worker_has_exactly_these_rights(resources):
    (policy,) = resources["WorkerRole"]["Policies"]
    assert spelled(resources["Worker"]["Role"]) == "WorkerRole.Arn"
    assert "ManagedPolicyArns" not in resources["WorkerRole"]
    assert grants(policy["PolicyDocument"]) == {
        *on_data(["GetObject"], [naming.NAMED, naming.SCRATCH, naming.JOBS]),
        *on_data(["PutObject", "DeleteObject"], [naming.RESULTS]),
        ("s3:ListBucket", "DataBucket.Arn"),
        ("s3:ListBucket", "FailureBucket.Arn"),
        ("s3:PutObject", "FailureBucket.Arn/*"),
        ("logs:CreateLogStream", "WorkerLogs.Arn"),
        ("logs:PutLogEvents", "WorkerLogs.Arn"),
    }


def test_only_the_failure_bucket_is_under_a_condition(resources):
    statements = resources["WorkerRole"]["Policies"][0]["PolicyDocument"]["Statement"]
    conditional = [statement for statement in statements if "Condition" in statement]
    assert {resource.partition(".")[0] for _, resource in grants({"Statement": conditional})} == {"FailureBucket"}
    for statement in conditional:
        assert statement["Condition"] == {"StringEquals": {"s3:ResourceAccount": {"Ref": "AWS::AccountId"}}}


SOURCES = [
    ("", set()),
    ("one", {("s3:ListBucket", "arn:*:s3:::one"), ("s3:GetObject", "arn:*:s3:::one/*")}),
    (
        "one,b.2",
        {("s3:ListBucket", "arn:*:s3:::one"), ("s3:GetObject", "arn:*:s3:::one/*")}
        | {("s3:ListBucket", "arn:*:s3:::b.2"), ("s3:GetObject", "arn:*:s3:::b.2/*")},
    ),
]


@pytest.mark.parametrize(("sources", "on_sources"), SOURCES)
def test_the_encoder_has_exactly_these_rights(template, sources, on_sources):
    role = resolved(template, {"SourceBuckets": sources})["EncoderRole"]
    (policy,) = role["Policies"]
    assert "ManagedPolicyArns" not in role
    assert grants(policy["PolicyDocument"]) == on_sources | {
        *on_data(["GetObject"], [naming.NAMED, naming.SCRATCH, naming.JOBS]),
        *on_data(["PutObject", "DeleteObject", "AbortMultipartUpload"], [naming.SCRATCH]),
        ("s3:ListBucket", "DataBucket.Arn"),
        ("logs:CreateLogStream", "WorkerLogs.Arn"),
        ("logs:PutLogEvents", "WorkerLogs.Arn"),
    }


@pytest.mark.parametrize(("sources", "on_sources"), SOURCES)
def test_the_client_has_exactly_these_rights(template, sources, on_sources):
    prefixes = [naming.NAMED, naming.SCRATCH, naming.JOBS, naming.RESULTS]
    assert grants(resolved(template, {"SourceBuckets": sources})["ClientPolicy"]["PolicyDocument"]) == on_sources | {
        *on_data(["GetObject", "PutObject", "DeleteObject", "AbortMultipartUpload"], prefixes),
        *on_data(["GetObjectAnnotation", "PutObjectAnnotation"], [naming.NAMED, naming.SCRATCH]),
        *(("lambda:InvokeFunction", f"{name}.Arn") for name in FUNCTIONS),
        ("s3:ListBucket", "DataBucket.Arn"),
        ("s3:ListBucket", "FailureBucket.Arn"),
        ("s3:GetObject", "FailureBucket.Arn/*"),
        ("s3:DeleteObject", "FailureBucket.Arn/*"),
        ("lambda:GetAccountSettings", "*"),
        ("cloudformation:DescribeStacks", THIS_STACK),
    }


def test_source_buckets_are_plain_names(template):
    pattern = template["Parameters"]["SourceBuckets"]["AllowedPattern"]
    good, bad = ["", "one", "one,b.2"], ["*", "one*", "one,", ",one", "one, two", "s3://one", "one/key", "One"]
    assert [text for text in good + bad if re.fullmatch(pattern, text)] == good


def test_a_stack_of_the_first_release_is_updated_in_place(template):
    before = translated_template(root=checkout(RELEASE_1_0_0))
    changed = set()
    for name, old in before["Resources"].items():
        new = template["Resources"][name]
        assert (new["Type"], new.get("Condition")) == (old["Type"], None)
        old, new = old["Properties"], new["Properties"]
        changed |= {(name, key) for key in old | new if old.get(key) != new.get(key)}
    # CloudFormation changes these two without replacing the resource.
    assert changed == {("Worker", "Environment"), ("ClientPolicy", "PolicyDocument")}
    assert before["Parameters"].items() <= template["Parameters"].items()
