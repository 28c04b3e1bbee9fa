"""`doctor --benchmark`, against a cloud whose stragglers, evictions and read rate are known."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from offline import RELEASE_1_0_0, Fate
from polarlambda.cli import _benchmark
from polarlambda.files import read_trace


@pytest.fixture(autouse=True)
def _small(monkeypatch):
    for name, value in {"_JOBS": 3, "_READS": 1, "_READ_BYTES": 1 << 20}.items():
        monkeypatch.setattr(_benchmark, name, value)


def test_it_finds_what_the_cloud_was_given_and_leaves_nothing(run, stack_cloud):
    cloud = stack_cloud
    cloud.lambda_.concurrency, cloud.lambda_.environments.read_rate = 8, 2e6
    cloud.lambda_.script(lambda event: None if event["slot"] else Fate(delay=0.7), worker=6)
    output = run(f"doctor --benchmark --stack {cloud.stack}").stdout
    assert re.match(r"The benchmark will cost about \$0\.0\d", output)
    text = Path("polarlambda-benchmark.json").read_text()
    found = json.loads(text)
    assert (found["setting"]["n"], found["setting"]["k"], found["setting"]["region"]) == (8, 7, "us-east-1")
    assert found["uncoded"]["median_seconds"] > 0.7 and found["job_over_kth_arrival"] >= 1
    assert found["uncoded_over_coded"] == found["uncoded"]["mean_seconds"] / found["coded"]["mean_seconds"]
    assert (found["warm"]["hits"], found["warm"]["calls"]) == (21, 21)
    assert 0.2 < found["read_mb_per_second"] < 2.1
    for identifier in (cloud.bucket, cloud.bucket.rpartition("-")[2], cloud.function, cloud.stack, "arn:"):
        assert identifier not in text
    trace = read_trace("polarlambda-benchmark.csv").reshape(3, 7)
    assert (trace[:, 6] > 0.65).all() and np.isfinite(trace).all()
    assert run("plan polarlambda-benchmark.csv -k 7 --json")["k"] == 7
    cloud.lambda_.drain()
    assert cloud.keys() == []


def test_evictions_lower_the_hit_rate_and_the_price_covers_the_rest(run, stack_cloud):
    stack_cloud.lambda_.environments.evict_at_random(1)
    answer = run(f"doctor --benchmark -n 2 -o b.json --stack {stack_cloud.stack} --json")
    assert answer["benchmark"] == json.loads(Path("b.json").read_text()) and Path("b.csv").exists()
    assert answer["benchmark"]["warm"]["hit_rate"] == 0
    assert 0 < answer["benchmark"]["dollars"] < answer["estimated_dollars"]


def test_on_a_stack_without_warm_workers(run, stack_cloud):
    stack_cloud.redeploy(release=RELEASE_1_0_0)
    found = run(f"doctor --benchmark -n 2 --stack {stack_cloud.stack} --json")["benchmark"]
    assert (found["warm"], found["setting"]["delivery"]) == (None, "poll")


def test_on_this_machine(run):
    assert "free" in run("doctor --benchmark -n 4").stdout.splitlines()[0]
    assert json.loads(Path("polarlambda-benchmark.json").read_text())["warm"]["hit_rate"] == 1


def test_nothing_is_spent_if_it_could_not_be_saved_or_a_check_fails(run, stack_cloud):
    assert "no folder" in run(f"doctor --benchmark -o absent/b.json --stack {stack_cloud.stack}", 2).output
    assert "--benchmark" in run("doctor -n 4", 2).output
    assert stack_cloud.requests() == []
    stack_cloud.inject("denied", "PutObject", caller="client", times=None)
    run(f"doctor --benchmark --stack {stack_cloud.stack}", 1)
    assert stack_cloud.lambda_.events() == [] and list(Path().iterdir()) == []
