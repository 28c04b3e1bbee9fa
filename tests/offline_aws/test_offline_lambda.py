"""The offline Lambda behaves as the real one is documented to."""

import json
import os
import re
import subprocess
import sys
import zlib

import numpy as np
import pytest
from botocore.exceptions import ClientError

from offline import RELEASE_1_0_0, Fate, release_folders
from polarlambda_core.arrays import pack_array
from polarlambda_core.protocol import PROTOCOL, Task, unpack_result

CHECK = {"protocol": PROTOCOL, "kind": "check", "job": "client/check"}


def task(worker=0, operation="FFT", crc32=0):
    place = {"job": "client/job", "number": worker, "attempt": 0, "block": "scratch/a/blocks/00000.npy"}
    return Task(blocks=[(place.pop("block"), crc32)], **place, operation=operation, parameters={}).to_event()


@pytest.fixture
def invoke(cloud):
    client = cloud.boto("lambda")

    def invoke(event, style="Event", name=cloud.function):
        payload = event if isinstance(event, bytes) else json.dumps(event)
        reply = client.invoke(FunctionName=name, InvocationType=style, Payload=payload)
        return reply | {"Payload": json.loads(reply["Payload"].read() or "null")}

    return invoke


def refusal(invoke, *arguments, **options):
    with pytest.raises(ClientError) as caught:
        invoke(*arguments, **options)
    return caught.value.response | {"status": caught.value.response["ResponseMetadata"]["HTTPStatusCode"]}


def states(cloud):
    return [invocation.state for invocation in cloud.lambda_.invocations]


def test_a_synchronous_call_runs_the_handler_with_lambdas_context(cloud, invoke):
    cloud.lambda_.memory_mb, cloud.lambda_.timeout = 512, 60
    reply = invoke(CHECK, "RequestResponse")
    assert "FunctionError" not in reply
    assert (reply["Payload"]["memory_mb"], reply["Payload"]["storage_problem"]) == (512, None)
    assert 0 < reply["Payload"]["timeout_seconds"] <= 60
    assert cloud.count("PutObject", caller="worker", key="^results/") == 1


def test_an_event_gets_202_and_its_logs_stay_out_of_our_output(cloud, invoke, capfd):
    block = pack_array(np.eye(2))
    cloud.put("scratch/a/blocks/00000.npy", block)
    cloud.put("jobs/client/job/open", b"")
    assert invoke(task(crc32=zlib.crc32(block)))["StatusCode"] == 202
    cloud.lambda_.drain()
    result, _ = unpack_result(cloud.get("results/client/job/00000-0.npy"), "The result")
    np.testing.assert_allclose(result, np.fft.fft(np.eye(2)))
    assert any("Task ended" in line for line in cloud.lambda_.logs)
    assert capfd.readouterr().out == ""


def test_a_handler_that_raises_still_gives_200(invoke):
    reply = invoke({"kind": "nonsense"}, "RequestResponse")
    assert (reply["StatusCode"], reply["FunctionError"]) == (200, "Unhandled")
    assert reply["Payload"]["errorType"] == "InvalidInput"


@pytest.mark.parametrize(("style", "limit"), [("Event", 2**20), ("RequestResponse", 6_291_455)])
def test_payload_limits_are_exact(invoke, style, limit):
    assert invoke(json.dumps(task()).encode().ljust(limit), style)["StatusCode"] in (200, 202)
    assert refusal(invoke, b"{}".ljust(limit + 1), style)["status"] == 413


def test_unknown_functions_and_bad_json_are_refused(invoke):
    assert refusal(invoke, task(), name="other")["Error"]["Code"] == "ResourceNotFoundException"
    assert refusal(invoke, b'{"x": NaN}')["Error"]["Code"] == "InvalidRequestContentException"


def test_a_throttled_task_is_accepted_later(cloud, invoke):
    cloud.lambda_.script(Fate(throttle=2))
    for _ in range(2):
        response = refusal(invoke, task())
        assert (response["status"], response["Reason"]) == (429, "FunctionInvocationRateLimitExceeded")
    assert invoke(task())["StatusCode"] == 202
    assert (cloud.count("Invoke"), len(cloud.lambda_.events())) == (3, 1)


def test_beyond_the_quota_events_queue_and_synchronous_calls_get_429(cloud, invoke):
    cloud.lambda_.concurrency = 2
    cloud.lambda_.script(Fate(delay=float("inf")), worker=range(2))
    for worker in range(4):
        invoke(task(worker))
    assert states(cloud) == ["delayed", "delayed", "queued", "queued"]
    assert refusal(invoke, CHECK, "RequestResponse")["Reason"] == "ConcurrentInvocationLimitExceeded"
    assert cloud.boto("lambda").get_account_settings()["AccountLimit"]["ConcurrentExecutions"] == 2
    cloud.lambda_.concurrency = 3
    with pytest.raises(TimeoutError):
        cloud.lambda_.drain(timeout=0)
    assert cloud.lambda_.peak_concurrency == 3


def test_events_are_dropped_duplicated_and_held(cloud, invoke):
    for worker, fate in enumerate([Fate(drop=True), Fate(copies=2), Fate(hold=True)]):
        cloud.lambda_.script(fate, worker=worker)
        invoke(task(worker))
    cloud.lambda_.wait_for(3)
    cloud.lambda_.drain()
    assert states(cloud) == ["dropped", "done", "done", "held"]
    cloud.lambda_.release(worker=2)
    cloud.lambda_.drain()
    assert states(cloud)[-1] == "done"
    assert cloud.keys(bucket=cloud.failure_bucket) == []


@pytest.mark.parametrize(
    ("fail", "condition", "error"),
    [
        ("memory", "RetriesExhausted", "Runtime.OutOfMemory"),
        ("time", "RetriesExhausted", "Sandbox.Timedout"),
        ("import", "RetriesExhausted", "Runtime.ImportModuleError"),
        ("age", "EventAgeExceeded", None),
    ],
)
def test_a_failed_event_leaves_a_record(cloud, invoke, fail, condition, error):
    cloud.lambda_.script(Fate(fail=fail))
    invoke(task())
    cloud.lambda_.drain()
    (key,) = cloud.keys(bucket=cloud.failure_bucket)
    day, moment = r"\d{4}/\d\d/\d\d", r"\d{4}-\d\d-\d\dT\d\d\.\d\d\.\d\d"
    assert re.fullmatch(f"aws/lambda/async/{cloud.function}/{day}/{moment}-[0-9a-f-]+", key)
    record = json.loads(cloud.get(key, bucket=cloud.failure_bucket))
    assert (record["requestPayload"], record["requestContext"]["condition"]) == (task(), condition)
    assert record.get("responsePayload", {}).get("errorType") == error


def test_the_event_and_the_reply_can_be_replaced(cloud, invoke):
    fate = Fate(event=lambda event: event | {"protocol": 0}, reply=lambda reply: sorted(reply))
    cloud.lambda_.script(fate, kind="check")
    assert invoke(CHECK, "RequestResponse")["Payload"] == ["protocol", "version"]


def test_deployed_operations_last_until_the_reset(cloud, invoke, tmp_path):
    (tmp_path / "polarlambda_operations").mkdir()
    source = "from polarlambda_worker.ops import linear\n@linear\ndef twice(rows):\n    return 2 * rows\n"
    (tmp_path / "polarlambda_operations" / "offline_example.py").write_text(source)
    cloud.lambda_.deploy(tmp_path)
    assert "twice" in invoke(CHECK, "RequestResponse")["Payload"]["operations"]
    cloud.reset()
    assert "twice" not in invoke(CHECK, "RequestResponse")["Payload"]["operations"]


def test_a_stack_can_lack_a_function_until_the_reset(cloud, invoke):
    encoder = cloud.encoder_function
    cloud.redeploy(encoder=False)
    assert cloud.encoder_function is None
    assert "POLARLAMBDA_ENCODER_FUNCTION" not in cloud.lambda_.deployed[cloud.function].variables
    assert refusal(invoke, CHECK, name=encoder)["status"] == 404
    cloud.reset()
    assert 800 < invoke(CHECK, "RequestResponse", encoder)["Payload"]["timeout_seconds"] <= 900


def test_the_first_release_can_be_deployed_and_imported(cloud, invoke):
    cloud.redeploy(release=RELEASE_1_0_0)
    client, lambdas = release_folders()
    assert list(cloud.lambda_.deployed) == [cloud.function]
    assert lambdas in invoke({"kind": "nonsense"}, "RequestResponse")["Payload"]["stackTrace"][-1]
    command = [sys.executable, "-c", "import polarlambda; print(polarlambda.__file__)"]
    variables = os.environ | {"PYTHONPATH": os.pathsep.join([client, lambdas])}
    assert subprocess.check_output(command, env=variables, text=True).startswith(client)
