"""The JSON event that tells a worker what to do."""

import base64
import re
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, get_args

from polarlambda_core.protocol._fields import Rule, checked_fields
from polarlambda_core.storage import naming

PROTOCOL = 1
"""The protocol that every release speaks, and in which the check is asked. A task is one block, and is polled for."""
PROTOCOLS = (1, 2, 3)
"""The second adds tasks of several blocks, replies and slots. The third adds panels, and taking columns by index."""
PANELS_PROTOCOL = 3
IDENTIFIER = re.compile(r"[A-Za-z_][A-Za-z0-9_]{0,79}")
Scalar = bool | int | float | str | None
Delivery = Literal["poll", "reply", "pointer"]
"""Where a result goes: to the store, into the reply, or to the store with a reply that says so."""

MOST_BLOCKS, MOST_TASKS = 1024, 100_000
_JOB = Rule.like(naming.JOB.pattern, "two path segments of letters, digits, '.', '_' and '-'")
_NAME = Rule.like(IDENTIFIER.pattern, "an identifier")
_BLOCK, _CRC32 = Rule.like(naming.BLOCK.pattern, "the key of a coded block"), Rule.count(0, 2**32 - 1)


def _is_block(entry: Any) -> bool:
    return isinstance(entry, list | tuple) and len(entry) == 2 and _BLOCK.holds(entry[0]) and _CRC32.holds(entry[1])


def _is_parameter(name: Any, entry: Any) -> bool:
    if not (_NAME.holds(name) and isinstance(entry, dict) and len(entry) == 1):
        return False
    if "value" in entry:
        return isinstance(entry["value"], Scalar)
    return isinstance(entry.get("npy"), str) or _CRC32.holds(entry.get("crc32"))


_COMMON = {
    "protocol": Rule.one_of(*PROTOCOLS),
    "kind": Rule(lambda kind: kind == "run", "'run' or 'check'"),
    "job": _JOB,
    "worker": Rule.count(0, MOST_TASKS - 1),
    "attempt": Rule.count(0, 999),
    "operation": _NAME,
    "parameters": Rule(
        lambda value: isinstance(value, dict) and all(map(_is_parameter, value, value.values())),
        "a JSON object that gives each identifier one of value, npy and crc32",
    ),
}
_FIELDS = {1: _COMMON | {"block": _BLOCK, "block_crc32": _CRC32}}
_FIELDS[2] = _COMMON | {
    "blocks": Rule(
        lambda value: isinstance(value, list) and 0 < len(value) <= MOST_BLOCKS and all(map(_is_block, value)),
        f"a list of 1 to {MOST_BLOCKS:,} pairs of a coded block's key and its CRC-32",
    ),
    "delivery": Rule.one_of(*get_args(Delivery)),
    "slot": Rule.like(r"[A-Za-z0-9._-]{1,256}", "a tenant id").or_null(),
}
_FIELDS[3] = _FIELDS[2] | {"panel": Rule.of_type(dict)}


class Panel(NamedTuple):
    """The range of columns that a task takes from each of its blocks, and what it needs to read just that."""

    number: int
    start: int
    stop: int
    rows: int
    """The height of a block."""
    columns: int
    """The width of a whole block."""
    dtype: str
    checksums: list[str] | None
    """This panel's checksum for each block, in hexadecimal. With None, the blocks must be read whole to be checked."""

    @classmethod
    def from_json(cls, document: Any, blocks: int) -> "Panel":
        sizes = dict.fromkeys(("number", "start"), Rule.count()) | dict.fromkeys(
            ("stop", "rows", "columns"), Rule.count(1)
        )
        dtype = Rule.one_of("float32", "float64", "complex64", "complex128")
        checksums = Rule.like("[0-9a-f]{1,16}", "a hexadecimal checksum").listed().or_null()
        panel = cls(**checked_fields(document, "The task's panel", **sizes, dtype=dtype, checksums=checksums))
        Rule.count(panel.start + 1, panel.columns).require(panel.stop, "The task's panel's stop")
        if panel.checksums is not None:
            Rule.one_of(blocks).require(len(panel.checksums), "The task's number of checksums")
        return panel


@dataclass(frozen=True, kw_only=True)
class Task:
    """One invocation of a worker: an operation, and the coded blocks to apply it to."""

    job: str
    number: int
    """Its number within the job, which the event calls `worker`. If each task has one block, it is that block's."""
    attempt: int
    blocks: list[tuple[str, int]]
    """The key and the CRC-32 of each block."""
    operation: str
    parameters: dict[str, dict[str, Any]]
    """By name: `{"value": scalar}`, `{"npy": base64}`, or `{"crc32": n}` for an array stored with the job."""
    delivery: Delivery = "poll"
    slot: str | None = None
    """The tenant id of a warm worker, which keeps its blocks."""
    panel: Panel | None = None
    """None for whole blocks. With a panel, the parameters are that panel's part of them."""

    def to_event(self) -> dict[str, Any]:
        """Return the task as JSON values, in the oldest protocol that can say it."""
        protocol = 3 if self.panel else 2 if self.delivery != "poll" or self.slot or len(self.blocks) > 1 else 1
        values = vars(self) | {"protocol": protocol, "kind": "run", "worker": self.number}
        values["block"], values["block_crc32"] = self.blocks[0]
        values["panel"] = self.panel and self.panel._asdict()
        return {name: values[name] for name in _FIELDS[protocol]}

    @classmethod
    def from_event(cls, event: Any) -> "Task":
        """Check an event of any protocol, and return its task. Raises InvalidInput."""
        Rule.of_type(dict).require(event, "The task's event")
        _COMMON["protocol"].require(event.get("protocol"), "The task's protocol")
        given = checked_fields(event, "The task", **_FIELDS[event["protocol"]])
        if given.pop("protocol") == 1:
            given["blocks"] = [(given.pop("block"), given.pop("block_crc32"))]
        if "panel" in given:
            given["panel"] = Panel.from_json(given["panel"], len(given["blocks"]))
        del given["kind"]
        return cls(number=given.pop("worker"), **given)


def inline_parameter(packed: bytes) -> dict[str, Any]:
    """Return the entry of `Task.parameters` that carries an array in the event itself."""
    return {"npy": base64.b64encode(packed).decode()}


def parameter_key(job: str, name: str, panel: int | None) -> str:
    """Return where an array is stored with its job. Each panel has its own part of an operand."""
    part = name if panel is None else f"{name}-{panel}"
    return f"{naming.job_prefix(job)}parameter-{part}.npy"


def require_job(job: Any) -> None:
    _JOB.require(job, "The task's job")
