"""What a job's task, a pass and a client each need from a store. A bucket and a folder both provide all of it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

from polarlambda_core import InvalidInput
from polarlambda_core.arrays import Bytes
from polarlambda_core.storage._counters import Meter, UploadProgress

Buffer = bytes | memoryview


class Changed(InvalidInput):
    """The source of an encoding was written to while it was being read."""

    def __init__(self, place: str) -> None:
        super().__init__(f"{place} changed while it was being encoded. Encode it again when nothing writes to it.")


class Entry(NamedTuple):
    """An object as a listing describes it. Its `version` changes when its content does."""

    key: str
    size: int
    version: str


class Upload(Protocol):
    """An object that is written piece by piece. It does not exist until `finish`."""

    def append(self, data: Buffer) -> None: ...
    def finish(self) -> None: ...
    def abort(self) -> None: ...


class Move(Protocol):
    """An object on its way to another key, where it does not exist until `finish`."""

    def prepare(self) -> None:
        """Do the slow part of the move. What a crash leaves of it expires."""

    def finish(self) -> None: ...
    def abort(self) -> None: ...


class Objects(Protocol):
    """What a job's task needs. Reading an absent key raises Missing."""

    def get(self, key: str, span: slice = ...) -> Bytes:
        """Return the object, or a range of its bytes. A negative start counts from the end."""

    def read_into(self, key: str, offset: int, out: memoryview, version: str | None = None) -> None:
        """Fill all of `out`, or raise Damaged. Raises Changed unless the object has that `version`."""

    def put(self, key: str, data: Buffer | list[Buffer]) -> None: ...
    def exists(self, key: str) -> bool: ...
    def remove(self, key: str) -> None: ...


class Files(Objects, Protocol):
    """What a pass needs, from the place of its source and from the store."""

    meter: Meter
    threads: int
    """How many requests are worth making at once."""

    def place(self, key: str) -> str:
        """Return the key's URL or path, for a message."""

    def entry(self, key: str) -> Entry: ...
    def under(self, prefix: str) -> Iterator[Entry]: ...
    def folders(self, prefix: str) -> list[str]: ...
    def start_upload(self, key: str) -> Upload: ...

    def matching(self, pattern: str) -> list[Entry]:
        """Return the objects that match, as a shell would: only `**` crosses a slash, and no wildcard a leading dot."""

    def put_once(self, key: str, data: list[Buffer]) -> bool:
        """Write the object unless another attempt has. Returns False if it was there already."""


class Store(Files, Protocol):
    """What a client needs from the place where it keeps matrices and jobs."""

    def keys(self, prefix: str) -> list[str]: ...
    def remove_prefix(self, prefix: str) -> None: ...

    def moves(self, source: str, target: str, names: Sequence[str]) -> Sequence[Move]:
        """Return a move for each name, from one prefix to another. The caller removes what is left under `source`."""

    def sending_through(self, progress: UploadProgress) -> "Store":
        """Return a copy with a meter of its own, whose writes are counted in `progress` and end when that stops."""

    def give_up_after(self, seconds: float) -> None:
        """Retry nothing after that time. It holds for copies of this store too, but not for its original."""

    def silent_for(self) -> float:
        """Return for how many seconds requests have been under way with none succeeding."""
