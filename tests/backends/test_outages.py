"""A job while the client's network is away."""

from concurrent.futures import wait

import pytest

from offline import Fate
from polarlambda import JobTimeout, ops
from polarlambda.backends.aws import _probe
from references import assert_rows_accurate
from stage import MATRIX, X, right_report, staged

pytestmark = pytest.mark.usefixtures("delivery")


@pytest.fixture(autouse=True)
def _short_waits(monkeypatch):
    for name, seconds in {"_SILENCE_SECONDS": 0.1, "_SLOW_SECONDS": 0.1, "_HOPELESS_SECONDS": 1.0}.items():
        monkeypatch.setattr(_probe, name, seconds)


@pytest.mark.parametrize("how", ["refuse", "reset", "black_hole"])
def test_invocations_that_cannot_go_out_cost_no_attempt(cloud, how):
    with staged(cloud, n=4, k=4) as A:
        right_report(A)
        cloud.network.go_offline(how, seconds=1.3)
        assert [worker.attempts for worker in right_report(A).workers] == [1] * 4
    assert cloud.lambda_.events(attempt=1) == []


@pytest.mark.parametrize("how", ["refuse", "black_hole"])
def test_nothing_is_overdue_while_we_cannot_see(cloud, hedge_after, how):
    cloud.lambda_.script(Fate(hold=True), worker={2, 3})
    with staged(cloud, n=4, k=4) as A:
        job = A.submit(ops.MatMul(X))
        cloud.lambda_.wait_for(4)
        while job.report.downloads < 2:
            assert not wait([job], 0.01).done
        cloud.network.go_offline(how)
        cloud.lambda_.script(Fate())
        cloud.lambda_.release()
        # So the two fall due within the outage.
        hedge_after(delay := 2 * job.report.wait_seconds + 1, factor=0)
        assert not wait([job], delay + 0.3).done
        hedge_after(4.0)
        cloud.network.go_online()
        assert_rows_accurate(job.result(), MATRIX, X)
    assert cloud.lambda_.events(attempt=1) == []


@pytest.mark.parametrize("how", ["reset", "black_hole"])
def test_at_the_deadline_the_error_names_the_network(cloud, how):
    with staged(cloud, n=4, k=3) as A:
        cloud.network.go_offline(how)
        with pytest.raises(JobTimeout, match="Check the network"):
            A.submit(ops.MatMul(X), timeout=0.8).result()
        cloud.network.go_online()
