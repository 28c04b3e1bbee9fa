"""The document that makes a stored matrix exist, and the names of the objects it lists."""

import json
import re
import zlib
from dataclasses import dataclass, fields
from typing import Any

from polarlambda_core import Damaged, InvalidInput
from polarlambda_core.arrays import Bytes, unpack_json
from polarlambda_core.coding import CODECS, MAX_WORKERS
from polarlambda_core.protocol import IDENTIFIER
from polarlambda_core.storage import naming
from polarlambda_core.stored._precision import DTYPES

_FORMAT_2: dict[str, Any] = {"format": 2, "layout": "dealt"}
MANIFEST = "manifest.json"
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com[0-9]|lpt[0-9])(\..*)?", re.IGNORECASE)


@dataclass(frozen=True, kw_only=True)
class Manifest:
    name: str | None
    upload: str
    """The folder, beside the manifest, that holds the objects."""
    rows: int
    columns: int
    dtype: str
    code: str
    n: int
    k: int
    blocks: list[int]
    """The CRC-32 of each coded block."""
    plain: list[int | None]
    """The CRC-32 of each block that is also stored uncoded, and None for the others."""
    arrays: dict[str, int]
    """The CRC-32 of each other array."""
    cyclic: bool = False
    """Whether row i is in block i % k. That is all that format 2 changes."""

    def to_bytes(self) -> bytes:
        document = (_FORMAT_2 if self.cyclic else {"format": 1}) | vars(self)
        del document["cyclic"]
        return json.dumps(document | {"crc32": _checksum(document)}).encode()

    @classmethod
    def from_bytes(cls, data: Bytes, what: str) -> "Manifest":
        document = unpack_json(data, what)
        version = document.get("format")
        cyclic = all(document.get(key) == value for key, value in _FORMAT_2.items())
        if type(version) is int and version > 1 and not cyclic:
            raise InvalidInput(
                f"{what} has format version {version} and the layout {document.get('layout')!r:.40}, which this "
                "polarlambda does not read. Upgrade polarlambda."
            )
        if document.pop("crc32", None) != _checksum(document):
            raise Damaged(f"{what} is damaged: it does not match its checksum.")
        values: dict[str, Any] = {field.name: document.get(field.name) for field in fields(cls)}
        values["cyclic"] = cyclic
        manifest = cls(**values)
        if version not in (1, 2) or not manifest._is_sound():
            raise Damaged(f"{what} is damaged: its fields do not describe a matrix.")
        return manifest

    def _is_sound(self) -> bool:
        return (
            all(type(number) is int for number in (self.rows, self.columns, self.n, self.k))
            and self.rows >= 0
            and self.columns >= 1
            and 1 <= self.k <= self.n <= MAX_WORKERS
            and self.dtype in DTYPES
            and self.code in tuple(CODECS)
            and isinstance(self.upload, str)
            and naming.UNIQUE_ID.fullmatch(self.upload) is not None
            and (type(self.blocks), type(self.plain), type(self.arrays)) == (list, list, dict)
            and (len(self.blocks), len(self.plain)) == (self.n, self.k)
            and all(map(IDENTIFIER.fullmatch, self.arrays))
            and all(
                type(crc32) is int and 0 <= crc32 < 2**32
                for crc32 in (*self.blocks, *self.arrays.values(), *(each for each in self.plain if each is not None))
            )
        )


def block_name(worker: int) -> str:
    return f"blocks/{worker:05d}.npy"


def uncoded_name(block: int) -> str:
    return f"plain/{block:05d}.npy"


def array_name(array: str) -> str:
    return f"{array}.npy"


def home_of(name: Any) -> str:
    """Return the prefix of a named matrix. The rule is strict enough for any file system and any bucket."""
    if (
        not isinstance(name, str)
        or not re.fullmatch(naming.SEGMENT, name)
        or name.endswith(".")
        or _WINDOWS_DEVICE.fullmatch(name)
    ):
        raise InvalidInput(
            f"{name!r} cannot name a matrix. Use 1 to 100 letters, digits, '.', '_' and '-', starting with a letter "
            "or digit. It may not end with a dot, or be a Windows device such as 'con'."
        )
    return f"{naming.NAMED}{name}/"


def _checksum(document: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(document, sort_keys=True, separators=(",", ":")).encode())
