import numpy as np
import pytest
from scipy import signal

from polarlambda import Client, InvalidInput, JobFailed, PolarCode, VerificationError, ops


@ops.linear
def weighted_columns(rows, columns, weights, *, gain=1.0, label=None):
    rows *= gain
    return rows[:, columns] * weights


def test_array_and_scalar_parameters(client, rng):
    matrix, weights = rng.standard_normal((30, 5)), rng.standard_normal((2, 2))
    columns = np.array([[4, 0], [1, 1]])
    job = client.encode(matrix).submit(weighted_columns(columns, weights=weights, gain=2.0, label="x"))
    np.testing.assert_allclose(job.result(), 2 * matrix[:, columns] * weights, atol=1e-9)


def test_two_functions_of_one_name_stay_apart(client):
    def scaling(factor):
        @ops.linear
        def scale(rows):
            return factor * rows

        return scale()

    A = client.encode(np.eye(3))
    for factor, job in [(factor, A.submit(scaling(factor))) for factor in (2, 1e200, 1e-200)]:
        np.testing.assert_allclose(job.result() / factor, np.eye(3), atol=1e-9)


@pytest.mark.parametrize(
    "body",
    [
        np.abs,
        np.sqrt,
        lambda rows: rows + 1e-6,
        lambda rows: np.clip(rows, -32767, 32767),
        lambda rows: rows * (np.abs(rows) > 1e-8),
        lambda rows: rows - rows.mean(axis=0),
        lambda rows: rows[::-1],
        lambda rows: rows.cumsum(axis=0),
    ],
)
def test_what_is_not_linear_and_row_wise_costs_nothing(root, body):
    @ops.linear
    def suspect(rows):
        return body(rows)

    invoked = []
    with Client.local(root, delay=lambda *task: invoked.append(task) or 0) as client:
        with pytest.raises(VerificationError, match="linear") as caught:
            client.encode(np.ones((9, 4))).submit(suspect())
        assert isinstance(caught.value, InvalidInput)
    assert invoked == []


@pytest.mark.parametrize("design", [(4, 0.02), (4, 0.05), (6, 0.05), (8, 0.1)])
def test_a_recursive_filters_own_rounding_raises_no_alarm(client, design, rng):
    @ops.linear
    def low_pass(rows, b, a):
        return signal.lfilter(b, a, rows, axis=1)

    matrix, (b, a) = rng.standard_normal((200, 500)), signal.butter(*design)
    result = client.encode(matrix).submit(low_pass(b, a)).result()
    np.testing.assert_allclose(result, signal.lfilter(b, a, matrix, axis=1), rtol=0, atol=1e-7)


def test_results_that_would_underflow_are_refused(client):
    with pytest.raises(InvalidInput, match="too small for float32"):
        client.encode(np.full((3, 2), 1e20, "f4")).submit(weighted_columns([0], [1e-42]))


def test_what_fools_the_probe_is_caught_at_the_end(client, rng):
    @ops.linear
    def two_faced(rows):
        return np.abs(rows) if len(rows) == 25 else rows

    A = client.encode(rng.standard_normal((100, 4)), code=PolarCode(8, 4))
    with pytest.raises(VerificationError, match="failed its check"):
        A.submit(two_faced()).result()
    assert A.submit(two_faced(), verify=False).result().shape == (100, 4)


def test_a_worker_that_raises_gives_its_reason(client):
    @ops.linear
    def fragile(rows):
        return rows * (1 // (len(rows) != 25))

    with pytest.raises(JobFailed, match="ZeroDivisionError"):
        client.encode(np.ones((100, 4)), code=PolarCode(8, 4)).submit(fragile()).result()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda A: ops.linear(lambda rows: rows), "use def"),
        (lambda A: weighted_columns([0]), "missing a required argument"),
        (lambda A: weighted_columns([0], [np.nan]), "nan at index 0"),
        (lambda A: weighted_columns([0], print), "type object"),
        (lambda A: A.submit(weighted_columns), "must be an operation"),
        (lambda A: A.submit(weighted_columns([9], [1])), "trial rows.*IndexError"),
        (lambda A: A.submit(weighted_columns([0], [1], label="x" * 10**6)), "as arrays"),
    ],
)
def test_mistakes_are_named(client, call, message):
    with pytest.raises(InvalidInput, match=message):
        call(client.encode(np.eye(3)))
