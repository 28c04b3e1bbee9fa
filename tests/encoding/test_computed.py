"""Matrices that a function computes."""

import runpy
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from encoding_cases import CODE, assert_is, small_tiles, stored_files
from offline import RELEASE_1_1_0, Fate
from polarlambda import Client, InvalidInput, JobFailed, ops
from polarlambda.encoding import _on_lambda
from stage import connect

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

MODULE = """
import time
import numpy as np
from polarlambda_worker.ops import entries

@entries
def gaussian(rows, columns, points, width, seconds=0):
    d = points[rows, None] - points[columns]
    time.sleep(seconds * d[..., 0].size)
    return np.exp(-(d * d).sum(axis=2) / width**2)

@entries
def noise(rows, columns):
    return np.random.default_rng().random((rows.stop - rows.start, columns.stop - columns.start))

@entries
def broken(rows, columns):
    return np.ones((rows.stop - rows.start, columns.stop - columns.start)) * (1 / (rows.stop < 30))
"""
POINTS = np.random.default_rng(0).random((40, 3))
KERNEL = np.exp(-cdist(POINTS, POINTS, "sqeuclidean") / 0.3**2)
TRIANGLE = Path(__file__).parents[2] / "examples" / "packed_triangle.py"


@pytest.fixture
def functions(tmp_path):
    (tmp_path / "polarlambda_operations").mkdir()
    (tmp_path / "polarlambda_operations" / "mine.py").write_text(MODULE)
    return runpy.run_path(str(tmp_path / "polarlambda_operations" / "mine.py"))


@pytest.fixture
def deployed(cloud, tmp_path, functions):
    cloud.lambda_.deploy(tmp_path)
    with connect(cloud) as client:
        yield client


def indices(rows, columns):
    return np.arange(rows.start, rows.stop)[:, None], np.arange(columns.start, columns.stop)


@pytest.mark.parametrize("shape", [(1, 1), (120, 120), (3000, 4), (5, 3000)])
@pytest.mark.parametrize("tile", [20_000, 10**7])
def test_each_entry_is_computed_once(client, monkeypatch, shape, tile):
    counts = np.zeros(shape, int)

    @ops.entries
    def counted(rows, columns, step):
        counts[rows, columns] += 1
        return np.sin(np.add(*indices(rows, columns)) * step, dtype="f4")

    small_tiles(monkeypatch, tile, largest=tile)
    A, matrix = client.encode(counted(0.1), shape=shape, code=CODE), np.sin(np.indices(shape).sum(0) * 0.1, dtype="f4")
    assert A.dtype == np.float32
    assert_is(A, matrix)
    assert_is(A.T, matrix.T)
    assert counts.min() >= 1 and counts.sum() <= 1 + 1.03 * counts.size


def test_on_lambda_the_parameters_travel_once_and_the_matrix_never(cloud, deployed, functions, monkeypatch):
    small_tiles(monkeypatch, 5000)
    A = deployed.encode(functions["gaussian"](points=POINTS, width=0.3), shape=(40, 40), code=CODE, name="k")
    assert A.encoding.where == "lambda"
    assert (
        cloud.count("PutObject", key="parameter-points") == 1
        and cloud.count("PutObject", caller="client", key="blocks/") == 0
    )
    assert_is(A, KERNEL)
    cloud.lambda_.drain()
    assert cloud.keys() == cloud.keys("matrices/k/")


def test_a_slow_function_is_spread_over_steps_that_fit_their_time(cloud, deployed, functions, monkeypatch):
    monkeypatch.setattr(_on_lambda, "STEP_SECONDS", 0.1)
    A = deployed.encode(functions["gaussian"](POINTS, 0.3, seconds=0.001), shape=(40, 40), code=CODE)
    plan = cloud.lambda_.events(kind="encode", step="mix")[0]["plan"]
    assert np.prod(plan["copy"][1] + plan["copy"][3]) <= 100
    assert_is(A, KERNEL)


@pytest.mark.parametrize("largest", [None, 1000])
def test_a_function_that_never_repeats_itself_gives_one_matrix(cloud, deployed, functions, monkeypatch, largest):
    small_tiles(monkeypatch, 1500, largest=largest)
    cloud.lambda_.script(Fate(damage="disconnect"), kind="encode", step={"copy", "mix"}, attempt=0)
    A = deployed.encode(functions["noise"](), shape=(13, 20), code=CODE)
    matrix = A @ np.eye(20)
    assert cloud.count("PutObject", status=412) > 0 and 0 < matrix.min() < matrix.max() < 1
    assert_is(A.T, matrix.T)


def test_large_temporaries_make_the_calls_small(client):
    sizes = []

    @ops.entries
    def wasteful(rows, columns):
        total = np.add(*indices(rows, columns))
        sizes.append(total.size)
        return np.ones((*total.shape, 1000)).mean(axis=2) * total

    assert_is(client.encode(wasteful(), shape=(200, 200), code=CODE), np.indices((200, 200)).sum(0))
    assert 500 < max(sizes) <= (16 << 20) // 8000 and not tracemalloc.is_tracing()


def test_a_slow_first_call_does_not_make_the_calls_small(client):
    calls = []

    @ops.entries
    def compiled_on_first_use(rows, columns):
        time.sleep(0 if calls else 0.5)
        calls.append(rows)
        return np.add(*indices(rows, columns))

    client.encode(compiled_on_first_use(), shape=(300, 300), code=CODE)
    assert len(calls) < 12


@pytest.mark.parametrize(
    ("later", "message"),
    [
        (lambda values: values[1:], r"returned the shape \(\d+, 10\), but must return"),
        (lambda values: values.astype("f4"), "returned float32, but an earlier call returned float64"),
        (lambda values: values * np.nan, "returned nan at row 0, column 0.*fill=0"),
        (lambda values: None, "returned None"),
        (lambda values: {}["key"], r"raised an exception:\nTraceback(?s:.*)in faulty(?s:.*)KeyError: 'key'"),
    ],
)
def test_a_faulty_function_leaves_no_matrix(client, root, later, message):
    @ops.entries
    def faulty(rows, columns):
        values = np.add(*indices(rows, columns)) + 0.0
        return later(values) if rows.stop > 20 else values

    with pytest.raises(InvalidInput, match=rf"faulty\(rows=0:30, columns=0:10\).*{message}"):
        client.encode(faulty(), shape=(30, 10), name="a")
    assert stored_files(root) == set()


def test_its_traceback_comes_back_from_lambda(cloud, deployed, functions):
    with pytest.raises(
        InvalidInput, match=r'broken\(rows=0:30.*\n.*\n.*mine.py", line \d+, in broken(?s:.*)ZeroDivision'
    ):
        deployed.encode(functions["broken"](), shape=(30, 10), name="a")
    cloud.lambda_.drain()
    assert cloud.keys() == []


@pytest.mark.parametrize("release", [None, RELEASE_1_1_0])
def test_a_stack_that_lacks_it_says_how_to_deploy_it(cloud, functions, release):
    if release:
        cloud.redeploy(release=release)
    with connect(cloud) as client, pytest.raises(JobFailed, match=r"named gaussian.*importing entries.*sam deploy"):
        client.encode(functions["gaussian"](points=POINTS, width=0.3), shape=(40, 40))
    assert cloud.count("PutObject", caller="client") == 0 and cloud.lambda_.events(kind="encode") == []


def test_fill_and_dtype_apply(client):
    @ops.entries
    def holes(rows, columns):
        return np.where(np.equal(*indices(rows, columns)), np.nan, 1)

    assert_is(A := client.encode(holes(), shape=(9, 9), fill=0, dtype="float32"), 1 - np.eye(9))
    assert A.dtype == np.float32


def test_mistakes_in_the_call(client, functions):
    gaussian = functions["gaussian"]
    cases = {
        "shape is None.*shape=": lambda: client.encode(gaussian(POINTS, 1)),
        r"shape is \(4, 0\)": lambda: client.encode(gaussian(POINTS, 1), shape=(4, 0)),
        r"shape is \(4.0, 4\)": lambda: client.encode(gaussian(POINTS, 1), shape=(4.0, 4)),
        "Call gaussian with its parameters": lambda: client.encode(gaussian, shape=(4, 4)),
        "Put it under @ops.entries": lambda: client.encode(indices, shape=(4, 4)),
        "is an operator": lambda: client.encode(client.encode(np.eye(2))),
        "takes the rows and columns.*missing.*width": lambda: gaussian(POINTS),
        "entries was given.*use def": lambda: ops.entries(lambda rows, columns: 0),
        "must be an operation": lambda: client.encode(np.eye(2)).submit(gaussian(POINTS, 1)),
    }
    for message, call in cases.items():
        with pytest.raises(InvalidInput, match=message):
            call()


def test_the_example_reads_a_packed_triangle_from_a_source_bucket(stack_cloud, tmp_path):
    cloud, bucket = stack_cloud, stack_cloud.add_bucket("listed")
    (tmp_path / "polarlambda_operations").mkdir()
    (tmp_path / "polarlambda_operations" / TRIANGLE.name).write_text(TRIANGLE.read_text())
    cloud.lambda_.deploy(tmp_path)
    cloud.put("k.bin", KERNEL[np.tril_indices(40)].astype("<f4").tobytes(), bucket=bucket)
    packed_triangle = runpy.run_path(str(TRIANGLE))["packed_triangle"]
    with Client.aws(stack=cloud.stack, session=cloud.session()) as client:
        assert_is(client.encode(packed_triangle(path=f"s3://{bucket}/k.bin"), shape=(40, 40), code=CODE), KERNEL)
    assert cloud.count("GetObject", bucket=bucket) == cloud.count("GetObject", caller="encoder", bucket=bucket) > 0


def test_a_function_that_was_changed_after_its_deployment_draws_a_warning(deployed):
    @ops.entries
    def noise(rows, columns):
        return np.zeros((rows.stop - rows.start, columns.stop - columns.start))

    with pytest.warns(UserWarning, match="noise on the stack differs from yours.*sam deploy"):
        deployed.encode(noise(), shape=(8, 8), code=CODE)


def test_missing_values_in_parameters_and_results_are_filled(client):
    @ops.entries
    def part(rows, columns, data):
        return np.ma.masked_equal(data[rows, columns], 3)

    assert_is(client.encode(part([[1, 2], [3, 4]]), shape=(2, 2), fill=9), np.array([[1.0, 2], [9, 4]]))
    assert_is(client.encode(part([[1, np.nan], [3, 4]]), shape=(2, 2), fill=9), np.array([[1.0, 9], [9, 4]]))


@pytest.mark.parametrize(("how", "message"), [("exit", "SystemExit: no file"), ("forget", "returned None")])
def test_a_function_that_gives_nothing_is_explained(client, how, message):
    @ops.entries
    def idle(rows, columns):
        if how == "exit":
            raise SystemExit("no file")

    with pytest.raises(InvalidInput, match=rf"(?s)idle\(rows=0:1, columns=0:1\).*{message}"):
        client.encode(idle(), shape=(2, 2))
