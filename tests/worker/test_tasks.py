import json
import re
import zlib

import numpy as np
import pytest

from polarlambda import InvalidInput
from polarlambda_core.arrays import pack_array
from polarlambda_core.protocol import Task, inline_parameter, parameter_key, unpack_result
from polarlambda_core.storage import FolderStore
from polarlambda_worker.catalogue import find
from polarlambda_worker.tasks import BlockCache, run_task

BLOCK = np.arange(6.0).reshape(2, 3)
EVENT = {
    "protocol": 1,
    "kind": "run",
    "job": "client/job",
    "worker": 7,
    "attempt": 0,
    "block": "matrices/a/upload/blocks/00007.npy",
    "block_crc32": zlib.crc32(pack_array(BLOCK)),
    "operation": "MatMul",
    "parameters": {"operand": inline_parameter(pack_array(np.ones(3)))},
}
RESULTS = "results/client/job/"


@pytest.fixture
def store(tmp_path):
    store = FolderStore(tmp_path)
    store.put(EVENT["block"], pack_array(BLOCK))
    store.put("jobs/client/job/open", b"")
    return store


def test_running_twice_leaves_one_right_result(store):
    for _ in range(2):
        run_task(Task.from_event(EVENT), store, find)
    (key,) = store.keys(RESULTS)
    result, notes = unpack_result(store.get(key), key)
    assert result.tolist() == [3, 12]
    assert notes["started"] <= notes["finished"]
    assert {"read_seconds", "compute_seconds"} <= set(notes)


@pytest.mark.parametrize(
    ("change", "status", "reason"),
    [
        ({"block_crc32": 1}, "corrupt", "checksum"),
        ({"block": "scratch/a/blocks/00001.npy"}, "failed", "deleted, replaced or expired"),
        ({"operation": "blur"}, "failed", "lambdas/polarlambda_operations/.*sam deploy"),
        ({"parameters": {"operand": inline_parameter(pack_array(np.ones(4)))}}, "failed", "ValueError"),
        ({"parameters": {"operand": inline_parameter(pack_array(np.full(3, 1e308)))}}, "failed", "infinity"),
    ],
)
def test_a_failure_leaves_an_error_record(store, change, status, reason):
    run_task(Task.from_event(EVENT | change), store, find)
    assert store.keys(RESULTS) == [RESULTS + "00007-0.error"]
    record = json.loads(store.get(RESULTS + "00007-0.error"))
    assert record["status"] == status
    assert re.search(reason, record["reason"])


def test_a_damaged_operand_is_worth_another_attempt(store):
    operand = pack_array(np.ones(3))
    store.put(parameter_key("client/job", "operand", None), operand[:-1] + b"\0")
    task = Task.from_event(EVENT | {"parameters": {"operand": {"crc32": zlib.crc32(operand)}}})
    notes = run_task(task, store, find).notes
    assert notes["status"] == "transient"
    assert "operand" in notes["reason"] and "Encode" not in notes["reason"]


def test_a_worker_that_finishes_after_its_job_removes_its_result(store):
    def end_the_job_meanwhile(rows, operand):
        store.remove("jobs/client/job/open")
        return rows

    assert run_task(Task.from_event(EVENT), store, lambda name: end_the_job_meanwhile).notes["status"] == "skipped"
    assert store.keys(RESULTS) == []


@pytest.mark.parametrize(
    "change",
    [
        {"protocol": 2},
        {"protocol": 3},
        {"protocol": True},
        {"kind": "exec"},
        {"bucket": "another"},
        {"job": "../matrices"},
        {"job": "a/b/c"},
        {"job": "a/b\n"},
        {"worker": -1},
        {"worker": "7"},
        {"attempt": None},
        {"block": "private/blocks/00007.npy"},
        {"block": "matrices/../../blocks/00007.npy"},
        {"block": "matrices/a/manifest.json"},
        {"operation": "os.system"},
        {"parameters": []},
        {"parameters": {"../x": {"crc32": 1}}},
        {"parameters": {"x": {"pickle": "gAQu"}}},
        {"parameters": {"x": {"value": [1]}}},
    ],
)
def test_a_bad_task_is_refused(change):
    with pytest.raises(InvalidInput, match="The task's"):
        Task.from_event(EVENT | change)


OTHER = "matrices/a/upload/blocks/00008.npy"
SEVERAL = {name: value for name, value in EVENT.items() if not name.startswith("block")} | {
    "protocol": 2,
    "blocks": [[EVENT["block"], EVENT["block_crc32"]], [OTHER, zlib.crc32(pack_array(-BLOCK))]],
    "delivery": "reply",
    "slot": None,
}


def test_a_reply_holds_the_results_of_all_blocks_and_nothing_is_stored(store):
    store.put(OTHER, pack_array(-BLOCK))
    reply = run_task(Task.from_event(SEVERAL), store, find)
    assert unpack_result(reply.result, "It")[0].tolist() == [3, 12, -3, -12]
    assert store.keys(RESULTS) == []


@pytest.mark.parametrize(("capacity", "reloaded"), [(2 * BLOCK.nbytes, 0), (2 * BLOCK.nbytes - 1, 2 * BLOCK.nbytes)])
def test_the_cache_is_bounded(store, capacity, reloaded):
    store.put(OTHER, pack_array(-BLOCK))
    cache = BlockCache(capacity)
    loads = [run_task(Task.from_event(SEVERAL), store, find, cache).notes["loaded_bytes"] for _ in range(2)]
    assert loads == [2 * BLOCK.nbytes, reloaded]


def test_the_cache_does_not_serve_a_key_for_another_checksum(store):
    cache = BlockCache(1000)
    for sign in (1, -1):
        store.put(OTHER, packed := pack_array(sign * BLOCK))
        reply = run_task(Task.from_event(SEVERAL | {"blocks": [[OTHER, zlib.crc32(packed)]]}), store, find, cache)
        assert unpack_result(reply.result, "It")[0].tolist() == [3 * sign, 12 * sign]


@pytest.mark.parametrize(
    "change",
    [
        {"blocks": []},
        {"blocks": [OTHER]},
        {"blocks": [["jobs/a/open", 1]]},
        {"delivery": "mail"},
        {"slot": "a/b"},
        {"block": OTHER},
    ],
)
def test_a_bad_task_of_several_blocks_is_refused(change):
    with pytest.raises(InvalidInput, match="The task's"):
        Task.from_event(SEVERAL | change)
