"""Encoding from S3 and transposing, through the real handler."""

import copy
import io
import threading
import warnings
import zlib
from types import SimpleNamespace

import numpy as np
import pytest

from encoding_cases import CODE, assert_is, npy, save_zarr, small_tiles, uneven, upload
from offline import RELEASE_1_0_0, Fate
from polarlambda import Client, InvalidInput, JobFailed, JobTimeout, PolarCode, PolarLambdaError
from polarlambda.backends.aws import _backend, _endpoint
from polarlambda.encoding import _on_lambda
from polarlambda_core.protocol import PANEL_CHECKSUMS, panel_checksums
from polarlambda_core.s3 import S3Clients, S3Objects, _multipart
from polarlambda_worker.encoding import Step, StepContext
from stage import connect

MATRIX = uneven(np.random.default_rng(2), (90, 7))
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(autouse=True)
def _three_tiles(monkeypatch):
    small_tiles(monkeypatch, 2500)


def shards(cloud, matrix=MATRIX, access="listed", **options):
    bucket = cloud.add_bucket(access, **options)
    for index, shard in zip((1, 2, 10), np.split(matrix, [20, 65]), strict=True):
        cloud.put(f"data/part_{index}.npy", npy(shard), bucket=bucket)
    cloud.put("data/part_3.npy/other.npy", b"", bucket=bucket)
    return bucket, f"s3://{bucket}/data/part_*.npy"


def steps(cloud):
    return cloud.lambda_.events(kind="encode")


def test_the_client_only_coordinates_under_the_stacks_policies(stack_cloud, monkeypatch, rng):
    cloud, matrix = stack_cloud, uneven(rng, (3000, 1000))
    small_tiles(monkeypatch, 10 << 20)
    _, url = shards(cloud, matrix)
    with Client.aws(stack=cloud.stack, session=cloud.session()) as client:
        A = client.encode(url, name="a")
        report = A.encoding
        counted = [cloud.count(operation, caller="encoder") for operation in ("GetObject", "HeadObject")]
        assert (report.where, report.steps) == (
            "lambda",
            len({(each["step"], each["worker"]) for each in steps(cloud)}) + 1,
        )
        assert 0 <= report.s3_reads - sum(counted) <= 3
        assert report.dollars["total"] > report.dollars["s3_requests"] > 0 and "on Lambda" in str(report)
        assert A.T.encoding.where == "lambda"
        assert cloud.traffic(caller="client") < 0.02 * matrix.nbytes
        assert_is(A, matrix)
        assert_is(client.open("a").T, matrix.T)
        assert client.open("a").encoding is None
    assert {request.key.split("/")[0] for request in cloud.requests("PutObject", caller="encoder")} == {"scratch"}
    cloud.lambda_.drain()
    assert cloud.keys() == cloud.keys("matrices/a/")


@pytest.mark.parametrize("options", [{"zarr_format": 2}, {"shards": (40, 8)}])
def test_zarr_in_a_public_bucket(stack_cloud, tmp_path, options):
    matrix = MATRIX * (np.arange(90) >= 50)[:, None]
    url = upload(
        stack_cloud, save_zarr(tmp_path / "a.zarr", matrix, chunks=(10, 4), **options), stack_cloud.add_bucket("public")
    )
    with Client.aws(stack=stack_cloud.stack, session=stack_cloud.session()) as client:
        A = client.encode(url, code=CODE)
        assert A.encoding.where == "lambda"
        assert_is(A, matrix)


def test_the_local_backend_reads_s3_and_a_stack_reads_the_disk(cloud, client, tmp_path):
    bucket, _ = shards(cloud)
    assert_is(client.encode(f"s3://{bucket}/data/part_1.npy", code=CODE), MATRIX[:20])
    with connect(cloud) as remote:
        assert_is(remote.encode(save_zarr(tmp_path / "a.zarr", MATRIX), code=CODE), MATRIX)
    assert steps(cloud) == []


@pytest.mark.parametrize(
    ("lack", "fix"),
    [("leave", "among the SourceBuckets"), ("encoder", "sam deploy"), ("release", "sam deploy"), ("package", "numpy")],
)
def test_without_the_encoder_it_streams_through_the_client(cloud, monkeypatch, lack, fix):
    small_tiles(monkeypatch, 5000)
    bucket, url = shards(cloud)
    if lack == "leave":
        cloud.inject("denied", "GetObject", caller="encoder", bucket=bucket, times=None)
    elif lack == "package":
        cloud.lambda_.script(Fate(fail="import"), kind="encode")
    else:
        cloud.redeploy(**{"encoder": False} if lack == "encoder" else {"release": RELEASE_1_0_0})
    with connect(cloud) as client:
        with pytest.warns(UserWarning, match=f"through this machine.*{fix}"):
            A = client.encode(url, code=CODE)
        assert A.encoding.where == "client" and A.encoding.dollars["transfer"] > 0
        assert_is(A, MATRIX)
        if lack != "leave":
            with pytest.warns(UserWarning, match=f"transpose is built through this machine.*{fix}"):
                assert_is(A.T, MATRIX.T)


def test_a_client_that_may_not_invoke_the_encoder(cloud):
    with connect(cloud) as client:
        A = client.encode(MATRIX, code=CODE)
        cloud.inject("denied", "Invoke")
        with pytest.warns(UserWarning, match="through this machine.*lambda:InvokeFunction"):
            assert_is(A.T, MATRIX.T)


def test_the_command_encodes_from_s3(stack_cloud, run):
    bucket, url = shards(stack_cloud)
    run(f"encode '{url}' --stack {stack_cloud.stack} --dtype float32")
    assert stack_cloud.count("GetObject", caller="encoder", bucket=bucket) > 0
    with Client.aws(stack=stack_cloud.stack) as client:
        assert client.open("part").dtype == np.float32
        assert_is(client.open("part"), MATRIX)


def test_where_only_boto3_reaches_lambda(cloud, monkeypatch):
    def refuse(*arguments):
        raise _endpoint.Unsupported("of a setting")

    monkeypatch.setattr(_backend, "Endpoint", refuse)
    cloud.lambda_.script(Fate(drop=True), kind="encode", step="mix", worker=1, attempt=0)
    with connect(cloud) as client:
        A = client.encode(shards(cloud)[1], code=CODE)
        assert (A.encoding.where, A.encoding.invocations) == ("lambda", A.encoding.steps + 1)
        assert_is(A, MATRIX)


def test_another_region_is_announced_before_it_is_read(cloud):
    bucket, url = shards(cloud, region="eu-west-1")
    with connect(cloud) as client:
        with pytest.raises(UserWarning, match=r"in eu-west-1, but the stack is in us-east-1.*4.9 KB"):
            client.encode(url)
        assert steps(cloud) == []
        with warnings.catch_warnings(action="ignore"):
            assert_is(client.encode(url, code=CODE), MATRIX)
    assert cloud.count(caller="encoder", bucket=bucket, status=301) == 0


def test_lost_killed_and_garbled_steps_and_a_faulty_store_are_survived(cloud):
    fates = {
        "survey": Fate(drop=True),
        "mix": Fate(damage="corrupt"),
        "gather": Fate(fail="memory"),
        "summary": Fate(damage="disconnect"),
    }
    for step, fate in fates.items():
        cloud.lambda_.script(fate, kind="encode", step=step, worker=0, attempt=0)
    injections = [
        cloud.inject("throttle", "PutObject", caller="encoder", times=3),
        cloud.inject("disconnect", "PutObject", caller="encoder", key="mix-2"),
        cloud.inject("cut_short", "GetObject", caller="encoder", key="part_2"),
        cloud.inject("corrupt", "GetObject", caller="encoder", key="mix-1"),
    ]
    with connect(cloud) as client:
        A = client.encode(shards(cloud)[1], code=CODE, name="a")
        assert [injection.hits for injection in injections] == [3, 1, 1, 1]
        assert A.encoding.invocations >= A.encoding.steps + 5
        assert_is(A, MATRIX)
        assert_is(A.T, MATRIX.T)


@pytest.mark.parametrize("name", [None, "a"])
def test_a_slow_step_is_backed_up_and_its_late_end_does_no_harm(cloud, monkeypatch, name):
    late = threading.Event()
    monkeypatch.setattr(_on_lambda, "hedging_delay", lambda expected, durations, attempt: 0.4 if attempt == 0 else 60)
    for key in ("mix-1", "blocks/00000"):
        cloud.inject(lambda request: late.wait(30) and None, "PutObject", caller="encoder", key=key)
    with connect(cloud) as client:
        A = client.encode(shards(cloud)[1], code=CODE, name=name)
        before = cloud.keys()
        late.set()
        cloud.lambda_.drain()
        assert cloud.keys() == before and A.encoding.invocations >= A.encoding.steps + 2
        assert_is(A, MATRIX)


def interrupt(stage, done, total):
    if stage == "encode" and done:
        raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("trouble", "error", "message"),
    [
        ("nan", InvalidInput, "nan at row 70, column 2"),
        ("rewritten", InvalidInput, "part_10.npy changed while"),
        ("deleted", InvalidInput, "part_10.npy changed while"),
        ("rewritten when read", InvalidInput, r"part_(1|\*).npy changed while"),
        ("killed", JobFailed, "step gather 1 ran out of memory.*OutOfMemory.*MemorySize"),
        ("silent", JobTimeout, "Missing: mix 1"),
        ("denied", PolarLambdaError, "s3:PutObject.*denied"),
        ("interrupted", KeyboardInterrupt, None),
    ],
)
def test_a_failure_leaves_the_old_matrix_and_nothing_else(cloud, trouble, error, message):
    bucket, url = shards(cloud)
    last = npy(np.where(np.arange(25 * 7).reshape(25, 7) == 37, np.nan if trouble == "nan" else 1, 0.0))
    with connect(
        cloud, progress=interrupt if trouble == "interrupted" else None, timeout=1.5 if trouble == "silent" else 60
    ) as client:
        client.encode(-MATRIX, code=PolarCode(3, 2), name="a")
        before = cloud.keys()
        {
            "nan": lambda: cloud.put("data/part_10.npy", last, bucket=bucket),
            "rewritten": lambda: cloud.inject(
                lambda _: cloud.put("data/part_10.npy", last, bucket=bucket), "PutObject", key="/open$"
            ),
            "deleted": lambda: cloud.inject(
                lambda _: cloud.delete("data/part_10.npy", bucket=bucket), "PutObject", key="/open$"
            ),
            "rewritten when read": lambda: cloud.inject(
                lambda _: cloud.put("data/part_1.npy", last, bucket=bucket), "PutObject", key="mix-0"
            ),
            "killed": lambda: cloud.lambda_.script(Fate(fail="memory"), kind="encode", step="gather", worker=1),
            "silent": lambda: cloud.lambda_.script(Fate(hold=True), kind="encode", step="mix", worker=1),
            "denied": lambda: cloud.inject("denied", "PutObject", caller="encoder", key="blocks/00003"),
            "interrupted": lambda: None,
        }[trouble]()
        with pytest.raises(error, match=message):
            client.encode(url, code=CODE, name="a")
        cloud.lambda_.release()
        cloud.lambda_.drain()
        assert cloud.keys() == before
    with connect(cloud) as client:
        assert_is(client.open("a"), -MATRIX)


def test_what_is_not_there_is_named(cloud):
    bucket, _ = shards(cloud)
    cases = {
        f"s3://{bucket}/data/A.npy": f"no file or Zarr array at s3://{bucket}/data/A.npy",
        f"s3://{bucket}/data/x*.npy": "no file that matches",
        "s3://no-such-bucket/A.npy": "no-such-bucket",
        "s3://": "names no bucket",
        f"s3://{cloud.add_bucket('forbidden')}/A.npy": "denied.*SourceBuckets=",
    }
    with connect(cloud) as client:
        for url, message in cases.items():
            with pytest.raises(PolarLambdaError, match=message):
                client.encode(url, name="a")
    assert (cloud.keys(), steps(cloud)) == ([], [])


def test_the_encoder_checks_its_events(cloud):
    with connect(cloud) as client:
        client.encode(shards(cloud)[1], code=CODE)
        event = next(each for each in steps(cloud) if each["step"] == "mix")
        cloud.lambda_.script(Fate(event=lambda e: e | {"source": e["source"] | {"bucket": None}}), kind="encode")
        with pytest.raises(InvalidInput, match="must be in a bucket"):
            client.encode(shards(cloud)[1], code=CODE)
    assert Step.from_event(event, None, S3Clients()).to_event(event["job"], 0) == event
    changes = {
        "version": 3,
        "step": "eval",
        "worker": 3,
        "extra": 1,
        "source": None,
        "plan.work": "matrices/a/",
        "plan.manifest": "scratch/../manifest.json",
        "plan.code.prefix": "scratch/../matrices/",
        "plan.code.arrays": {"../a": 1},
        "plan.code.k": 9,
        "plan.plain": [6],
        "plan.dtype": "object",
        "plan.height": 0,
        "plan.dealt": False,
        "source.rows": 91,
        "source.shards": [event["source"]["shards"][0] | {"dtype": "|O"}],
    }
    for path, value in changes.items():
        changed = part = copy.deepcopy(event)
        *parents, field = path.split(".")
        for parent in parents:
            part = part[parent]
        part[field] = value
        with pytest.raises(InvalidInput, match="must"):
            Step.from_event(changed, None, S3Clients())


def test_a_large_output_goes_in_parts_and_a_failed_one_is_aborted(cloud, monkeypatch, rng):
    monkeypatch.setattr(_multipart, "PART_BYTES", 5 << 20)
    store, pieces = S3Objects(S3Clients(cloud.session()).get(), cloud.bucket), rng.random((3, 3 << 17))
    context = StepContext(SimpleNamespace(code=SimpleNamespace(prefix="scratch/")), None, store, store, {})
    assert context.output("a", pieces.shape, "f8", iter(pieces)) == zlib.crc32(npy(pieces))
    assert (cloud.get("scratch/a"), cloud.count("UploadPart")) == (npy(pieces), 2)
    cloud.inject("denied", "UploadPart")
    with pytest.raises(PolarLambdaError, match="denied"):
        context.output("b", pieces.shape, "f8", pieces)
    assert (cloud.keys(), cloud.unfinished_uploads()) == (["scratch/a"], [])


@pytest.mark.parametrize(
    ("fault", "fix"), [("kms_denied", r"Decrypt.*To read it.*kms:Decrypt"), ("denied", "SourceBuckets.*kms:Decrypt")]
)
def test_a_denial_names_every_permission_that_may_be_lacking(cloud, fault, fix):
    bucket, url = shards(cloud)
    cloud.inject(fault, "GetObject", caller="encoder", bucket=bucket, times=None)
    with connect(cloud) as client, pytest.warns(UserWarning, match=fix):
        assert_is(client.encode(url, code=CODE), MATRIX)


def test_an_absent_chunk_that_may_not_be_listed_names_the_permission(stack_cloud, tmp_path):
    path = save_zarr(tmp_path / "a.zarr", np.vstack([np.zeros((10, 7)), MATRIX]), chunks=(10, 7))
    url = upload(stack_cloud, path, stack_cloud.add_bucket("listed", listable=False))
    client = Client.aws(stack=stack_cloud.stack, session=stack_cloud.session())
    with (
        client,
        warnings.catch_warnings(action="ignore"),
        pytest.raises(PolarLambdaError, match="Without s3:ListBucket"),
    ):
        client.encode(url, code=CODE)


@pytest.mark.parametrize("where", ["lambda", "client"])
def test_a_wide_matrix_gets_the_checksums_of_its_panels(cloud, monkeypatch, where, rng):
    small_tiles(monkeypatch, 300_000, largest=300_000)
    matrix, bucket = rng.random((5, 40_000), "f4"), cloud.add_bucket("listed")
    cloud.put("a.npy", npy(matrix), bucket=bucket)
    with connect(cloud) as client:
        client.encode(f"s3://{bucket}/a.npy" if where == "lambda" else matrix, code=PolarCode(3, 2), name="a")
    load = {
        key.split("/", 3)[3]: np.load(io.BytesIO(cloud.get(key)))
        for key in cloud.keys("matrices/a/")
        if key.endswith("npy")
    }
    blocks = np.stack([load[f"blocks/{block:05d}.npy"] for block in range(3)])
    np.testing.assert_array_equal(load[f"{PANEL_CHECKSUMS}.npy"], panel_checksums(blocks, 0, 0, 40_000))
