"""An array that lies in .npy files or a Zarr folder, on a disk or in S3."""

import contextlib
import hashlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from polarlambda_core import Denied, InvalidInput, Missing
from polarlambda_core.protocol import Rule, checked_fields
from polarlambda_core.storage import Changed, Entry, Files
from polarlambda_worker.sources._npy import Shard, read_shards, shards_within
from polarlambda_worker.sources._source import Array, Box
from polarlambda_worker.sources._zarr_metadata import DOCUMENTS, NoZarr, ZarrMetadata


class Unreadable(Denied):
    """The source may not be read, as opposed to the store."""


@dataclass(frozen=True, kw_only=True)
class Location:
    """Where an array lies, and what its headers say."""

    bucket: str | None
    """None on a disk."""
    region: str | None
    path: str
    """A file, a pattern, or a Zarr folder with its last slash."""
    is_pattern: bool
    shape: tuple[int, ...]
    shards: Sequence[Shard]
    zarr: str | None
    """The metadata of a Zarr array, which has no shards of ours."""

    @classmethod
    def from_event(cls, document: Any) -> "Location":
        fields = checked_fields(
            document,
            "The source",
            bucket=Rule.like(r"[A-Za-z0-9._-]{1,255}", "in a bucket: the encoder's own files are not for reading"),
            region=Rule.like(r"[a-z0-9-]{1,40}", "a Region").or_null(),
            path=Rule.of_type(str),
            is_pattern=Rule.of_type(bool),
            rows=Rule.count(1).or_null(),
            columns=Rule.count(1).or_null(),
            shape=Rule.count(1).listed().or_null(),
            shards=Rule.of_type(list),
            zarr=Rule.of_type(str).or_null(),
        )
        two_axes = [fields.pop("rows"), fields.pop("columns")]
        Rule.count(1).listed().require(shape := fields["shape"] or two_axes, "The source's shape")
        fields["shape"] = tuple(shape)
        fields["shards"] = [Shard.from_event(each) for each in fields["shards"]]
        return cls(**fields)


class LocatedArray(Array):
    """The array at a `Location`."""

    def __init__(self, location: Location, files: Files) -> None:
        self.location, self.files, self.shape = location, files, location.shape
        self.place, self.meter = files.place(location.path), files.meter
        self._metadata = None if location.zarr is None else ZarrMetadata.parse(location.zarr.encode(), self.place)
        if self._metadata and self._metadata.shape == self.shape:
            self.dtype, self.chunks = self._metadata.dtype, self._metadata.chunks
        elif location.shards and not self._metadata:
            self.dtype = np.dtype(location.shards[0].dtype).newbyteorder("=")
            self.file_order = "F" if location.shards[0].fortran else "C"
        else:
            raise InvalidInput("The source must have shards, or be a Zarr array of its shape.")

    def read(self, box: Box) -> np.ndarray:
        out = np.empty([span.stop - span.start for span in box], self.dtype, "F" if self.file_order == "F" else "C")
        with _as_unreadable():
            if self._metadata:
                self._zarr.read(box, out)
            else:
                read_shards(self.files, self.location.shards, self.shape, box, out)
        return out

    def preflight(self) -> dict[str, Any]:
        if self._metadata:
            self._zarr  # noqa: B018
        with _as_unreadable():
            return {"fingerprint": self.fingerprint()}

    def fingerprint(self) -> str | None:
        """Return a digest of its objects' versions, or None for a Zarr array that may be read but not listed."""
        path, files, metadata = self.location.path, self.files, self._metadata
        try:
            if metadata is None:
                first = self.location.shards[0]
                files.read_into(first.key, 0, memoryview(bytearray(1)), first.version)
                return _digest(sorted(files.matching(path)) if self.location.is_pattern else [files.entry(path)])
            document = bytes(files.get(path + DOCUMENTS[metadata.version]))
        except Missing:
            raise Changed(self.place) from None
        if ZarrMetadata.parse(document, self.place) != metadata:
            raise Changed(self.place)
        try:
            return _digest(metadata.checked_listing(files.under(path), path, self.place))
        except Denied:
            return None

    def to_event(self, first_axis: slice) -> dict[str, Any] | None:
        if self.location.bucket is None:
            return None
        event = vars(self.location) | {"shards": list(map(vars, shards_within(self.location.shards, first_axis)))}
        if len(self.shape) == 2:
            # As version 1 of the steps spells it.
            event["rows"], event["columns"] = event.pop("shape")
        return event

    @cached_property
    def _zarr(self) -> Any:
        """The reader of chunks. It is made late, since a client that only coordinates does not need zarr."""
        try:
            from polarlambda_worker.sources._zarr import ZarrReader
        except ImportError:
            raise NoZarr from None
        assert self._metadata is not None
        return ZarrReader(self.files, self.location.path, self._metadata)


@contextlib.contextmanager
def _as_unreadable() -> Iterator[None]:
    try:
        yield
    except Denied as error:
        raise Unreadable(str(error)) from None


def _digest(entries: Iterable[Entry]) -> str:
    digest = hashlib.sha256()
    for entry in entries:
        digest.update(ascii(tuple(entry)).encode())
    return digest.hexdigest()
