"""The JSON event that tells the encoder which step to take."""

import re
from dataclasses import asdict, dataclass
from typing import Any

from polarlambda_core import InvalidInput
from polarlambda_core.coding import CODECS, MAX_WORKERS
from polarlambda_core.protocol import IDENTIFIER, Rule, checked_fields
from polarlambda_core.storage import Objects, naming
from polarlambda_core.stored import DTYPES, MANIFEST
from polarlambda_worker.encoding._plan import Kind, Original, PassPlan, Reduction, StoredCode
from polarlambda_worker.sources import Source, source_from_event

# What version 2 added. An event without any of it goes out as version 1, so that a stack of release 1.1.0 can take it.
_NEW_FIELDS = ("copy", "scale", "total", "reduction", "weighted", "shape", "row_axes", "packing", "fill")
_WIRE_NAMES = {"cyclic": "dealt", "uncoded": "plain"}
VERSIONS = (1, 2)
"""The versions that this encoder accepts. They are counted apart from tasks, so that they never stop a job."""
_FOLDERS = rf"(?:{naming.SEGMENT}/){{1,6}}"
_READERS = (Kind.PREFLIGHT, Kind.COPY, Kind.MEASURE, Kind.MIX)
_IN_SCRATCH = Rule.like(naming.SCRATCH + _FOLDERS, f"a prefix under {naming.SCRATCH}")
_BLOCKS = Rule.count(0, MAX_WORKERS - 1).listed()
_FLAG, _OBJECT, _LENGTH = Rule.of_type(bool), Rule.of_type(dict), Rule.count(1)
_PAIR = Rule(lambda value: _LENGTH.listed().holds(value) and len(value) == 2, "two counts").or_null()


@dataclass(frozen=True)
class Step:
    """The unit of work in a pass, as a task is in a job. On Lambda, each attempt is one invocation."""

    kind: Kind
    index: int
    plan: PassPlan | None
    """None for a preflight, which comes before the plan and writes nothing."""
    source: Source | None

    def __str__(self) -> str:
        return f"{self.kind.name.lower()} {self.index}"

    def to_event(self, job: str, attempt: int) -> dict[str, Any]:
        plan, source = self.plan and asdict(self.plan, dict_factory=_on_the_wire), None
        if self.source and self.kind in _READERS:
            # A COPY step's index is no tile's, and no source with shards has such steps.
            source = self.source.to_event(
                self.plan.tile(self.index).rows if self.plan and not self.plan.copy else slice(0, 1)
            )
        version = 2 if {*(plan or ()), *(source or ())} & set(_NEW_FIELDS) else 1
        step = {"job": job, "step": self.kind.value, "worker": self.index, "attempt": attempt}
        return {"kind": "encode", "version": version, **step, "plan": plan, "source": source}

    @classmethod
    def from_event(cls, event: Any, store: Objects, clients: Any) -> "Step":
        """Check an event. `store` is the stack's, and a source's own bucket is read through these `S3Clients`."""
        fields = checked_fields(
            event,
            "The step",
            kind=Rule.like("encode", "'encode'"),
            version=Rule.count(min(VERSIONS), max(VERSIONS)),
            job=Rule.like(naming.JOB.pattern, "two path segments"),
            step=Rule.like("|".join(Kind), f"one of {', '.join(Kind)}"),
            worker=Rule.count(),
            attempt=Rule.count(0, 999),
            plan=_OBJECT.or_null(),
            source=_OBJECT.or_null(),
        )
        kind = Kind(fields["step"])
        plan, source = None if kind is Kind.PREFLIGHT else _plan(fields["plan"]), None
        if fields["source"] is not None:
            source = source_from_event(fields["source"], store, clients)
        Rule.count(0, plan.steps(kind) - 1 if plan else 0).require(fields["worker"], "The step's worker")
        needs_source = plan and plan.original is None and kind in _READERS
        if plan and needs_source and (source is None or source.shape != (plan.rows, plan.columns)):
            raise InvalidInput("The step's source must have the plan's shape.")
        return cls(kind, fields["worker"], plan, source)


def _on_the_wire(fields: list[tuple[str, Any]]) -> dict[str, Any]:
    return {_WIRE_NAMES.get(name, name): value for name, value in fields if value or name not in _NEW_FIELDS}


def _in_the_code(fields: dict[str, Any]) -> dict[str, Any]:
    names = {wire: name for name, wire in _WIRE_NAMES.items()}
    return {names.get(name, name): value for name, value in fields.items()}


def _plan(document: Any) -> PassPlan:
    fields = checked_fields(
        document,
        "The plan",
        work=_IN_SCRATCH,
        manifest=Rule.like(naming.SCRATCH + _FOLDERS + re.escape(MANIFEST), "a manifest's key").or_null(),
        code=_OBJECT,
        dtype=Rule.like("|".join(DTYPES), "a stored type"),
        dealt=_FLAG,
        plain=_BLOCKS,
        merge=_PAIR,
        original=_OBJECT.or_null(),
        copy=_LENGTH.listed().listed().or_null(),
        scale=_LENGTH.or_null(),
        total=_LENGTH.or_null(),
        reduction=Rule.like("|".join(Reduction), f"one of {', '.join(Reduction)}").or_null(),
        weighted=_FLAG.or_null(),
        **dict.fromkeys(("rows", "columns", "height", "width", "gather"), _LENGTH),
    )
    fields["code"] = _code(fields["code"], _IN_SCRATCH, fields["plain"])
    if fields["original"] is not None:
        rules = {"code": _OBJECT, "dealt": _FLAG, "damaged": _BLOCKS, "plain": _BLOCKS, "split": _PAIR}
        original = checked_fields(fields["original"], "The original", **rules)
        anywhere = Rule.like(f"(?:{naming.NAMED}|{naming.SCRATCH}){_FOLDERS}", "a matrix's prefix")
        original["code"] = _code(original["code"], anywhere, original["plain"])
        fields["original"] = Original(**_in_the_code(original))
    plan = PassPlan(**_in_the_code(fields))
    is_in_pieces = plan.bands > 1 and (not plan.cyclic or (plan.original is not None and plan.width > 1))
    if is_in_pieces or (plan.merge and plan.merge[1] % plan.gather):
        raise InvalidInput("The plan's tiles and groups must each be one range of their objects.")
    return plan


def _code(document: Any, prefix: Rule, uncoded: list[int]) -> StoredCode:
    crc32 = Rule.count(0, 2**32 - 1)
    arrays = Rule(
        lambda value: (
            _OBJECT.holds(value) and all(IDENTIFIER.fullmatch(key) and crc32.holds(value[key]) for key in value)
        ),
        "a checksum for each name",
    )
    kind, size = Rule.like("|".join(CODECS), "a kind of code"), Rule.count(1, MAX_WORKERS)
    code = StoredCode(**checked_fields(document, "The code", prefix=prefix, kind=kind, n=size, k=size, arrays=arrays))
    Rule.count(1, code.n).require(code.k, "The code's k")
    Rule.count(0, code.k - 1).listed().require(uncoded, "The list of uncoded blocks")
    return code
