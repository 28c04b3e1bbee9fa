"""Finding the .npy files or the Zarr array that a path names, on a disk or in S3, and reading their headers."""

import contextlib
import glob
import io
import itertools
import os
import re
from typing import Any

import numpy as np

from polarlambda.sources._attributes import zarr_attributes
from polarlambda.sources._naming import S3
from polarlambda_core import Denied, InvalidInput, Missing
from polarlambda_core.arrays import unpack_json
from polarlambda_core.storage import Entry, Files, FolderStore, naming, prefetched
from polarlambda_worker.sources import DOCUMENTS, LocatedArray, Location, Shard, ZarrGroup, ZarrMetadata

_USUAL_HEADER, _LONGEST_HEADER = 128, 1 << 14
_FORMS = "Give a .npy file, a pattern of them such as part_*.npy, or a Zarr array."


def locate(location: str | os.PathLike[str], aws_session: Any = None) -> LocatedArray:
    """Return the array at a path or URL. `aws_session` is the boto3 session for S3."""
    text, bucket, region = os.fsdecode(location), None, None
    if text.startswith(S3):
        from polarlambda_core.s3 import S3Clients, SourceBucket

        bucket, _, path = text.removeprefix(S3).partition("/")
        if not re.fullmatch(r"[A-Za-z0-9._-]{3,255}", bucket):
            raise InvalidInput(f"{text!r} names no bucket. Write it as s3://bucket/key.")
        clients = S3Clients(aws_session)
        region = SourceBucket(clients, bucket, None).region()
        files: Files = SourceBucket(clients, bucket, region)
    else:
        # The working folder may change meanwhile.
        files, path = FolderStore(), os.path.join(os.getcwd(), os.path.expanduser(text)).replace(os.sep, "/")
        path += "/" * (os.path.isdir(path) and not path.endswith("/"))
    try:
        array = LocatedArray(Location(bucket=bucket, region=region, **_find(files, path)), files)
        array.attributes = _zarr_attributes(files, array.location.path) if array.location.zarr else {}
        return array
    except Missing as error:
        raise InvalidInput(f"{error} {_FORMS}") from None
    except Denied as error:
        if bucket is None:
            raise
        raise Denied(
            f"{str(error).rstrip('.')}. Check the key. The client needs s3:GetObject and s3:ListBucket on {bucket}, "
            f"which the stack's policy gives if it is deployed with SourceBuckets={bucket}."
        ) from error


def _find(files: Files, path: str) -> dict[str, Any]:
    """Look for a file or a Zarr array of exactly that name, and only then take the name for a pattern."""
    is_folder = path.endswith("/") or not path
    folder, refusals, empty = path if is_folder else f"{path}/", [], None
    for key in [path] * (not is_folder) + [folder + name for name in (*DOCUMENTS.values(), ".zgroup")]:
        try:
            entry = files.entry(key)
        except Missing:
            continue
        except Denied as refusal:
            # Without leave to list, S3 answers for an absent key as for a forbidden one.
            refusals.append(refusal)
            continue
        if key != path:
            metadata = _zarr_metadata(files, folder, key)
            return {"path": folder, "is_pattern": False, "shape": metadata.shape, "shards": [], "zarr": metadata.text}
        if entry.size:
            return _stacked(files, [entry]) | {"path": path, "is_pattern": False}
        # Some tools leave an empty object in the place of a folder.
        empty = entry
    if empty:
        raise InvalidInput(f"{files.place(path)} is empty, so it is not a .npy file. {_FORMS}")
    if not is_folder and naming.WILDCARD.search(path):
        if not (entries := files.matching(pattern := _with_literal_folders(files, path))):
            raise InvalidInput(f"There is no file that matches {files.place(path)}. Check the pattern.")
        return _stacked(files, sorted(entries, key=_numeric_order)) | {"path": pattern, "is_pattern": True}
    raise refusals[0] if refusals else Missing(f"There is no file or Zarr array at {files.place(path)}.")


def _zarr_metadata(files: Files, folder: str, key: str) -> ZarrMetadata:
    try:
        return ZarrMetadata.parse(files.get(key), files.place(folder), is_group=key.endswith(".zgroup"))
    except ZarrGroup as error:
        with contextlib.suppress(Denied):
            if names := sorted(files.folders(folder)):
                raise InvalidInput(f"{error} It holds: {', '.join(names[:40])}{', …' * (len(names) > 40)}.") from None
        raise


def _with_literal_folders(files: Files, pattern: str) -> str:
    """Escape the wildcards in the leading folders of a pattern, as far as folders of exactly those names exist."""
    literal = ""
    for slash in re.finditer("/", pattern):
        folder = pattern[: slash.end()]
        if naming.WILDCARD.search(folder[len(literal) :]) and next(files.under(folder), None) is None:
            break
        literal = folder
    return glob.escape(literal) + pattern[len(literal) :]


def _zarr_attributes(files: Files, folder: str) -> dict[str, Any]:
    def document(name: str) -> dict[str, Any]:
        with contextlib.suppress(Missing, Denied):
            return unpack_json(files.get(folder + name), f"The {name} of {files.place(folder)}")
        return {}

    return zarr_attributes(document(DOCUMENTS[3]) or document(DOCUMENTS[2]) | {"attributes": document(".zattrs")})


def _stacked(files: Files, entries: list[Entry]) -> dict[str, Any]:
    headers = list(prefetched(lambda entry: _header(files, entry), entries, files.threads))
    forms = [f"{_columns(shape)} columns of {dtype.name}" for shape, _, dtype, _ in headers]
    for entry, form in zip(entries, forms, strict=True):
        if form != forms[0]:
            raise InvalidInput(
                f"The shards disagree: {files.place(entries[0].key)} has {forms[0]}, but {files.place(entry.key)} has "
                f"{form}. Save them alike, or narrow the pattern."
            )
    tops = [0, *itertools.accumulate(shape[0] for shape, *_ in headers)]
    shards = [
        Shard(
            key=entry.key,
            version=entry.version,
            offset=offset,
            top=top,
            rows=shape[0],
            dtype=dtype.str,
            fortran=fortran,
        )
        for entry, top, (shape, fortran, dtype, offset) in zip(entries, tops, headers, strict=False)
        if shape[0]
    ]
    if not shards:
        raise InvalidInput(f"{files.place(entries[0].key)} has no rows, so it holds no numbers. Save one that does.")
    return {"shape": (tops[-1], *headers[0][0][1:]), "shards": shards, "zarr": None}


def _header(files: Files, entry: Entry) -> tuple[tuple[int, ...], bool, np.dtype, int]:
    """Return its shape, whether it is in Fortran order, its type, and where its numbers begin."""
    from polarlambda.files import read_npy_header

    def start(length: int) -> bytearray:
        if data := bytearray(min(length, entry.size)):
            files.read_into(entry.key, 0, memoryview(data), entry.version)
        return data

    place, data = files.place(entry.key), start(_USUAL_HEADER)
    if not data.startswith(np.lib.format.MAGIC_PREFIX):
        raise InvalidInput(f"{place} is not a .npy file. {_FORMS} Other formats are read from a local file.")
    file = io.BytesIO(data if data.endswith(b"\n") and data[8] + 10 == len(data) else start(_LONGEST_HEADER))
    try:
        shape, order, dtype = read_npy_header(file, entry.size, allow_empty=True)
    except InvalidInput as error:
        raise InvalidInput(f"{place}: {error}") from None
    if len(shape) < 2:
        raise InvalidInput(f"{place} has the shape {shape}, but must have two axes. Save it as (rows, columns).")
    return shape, order == "F", dtype, file.tell()


def _columns(shape: tuple[int, ...]) -> str:
    return " × ".join(f"{length:,}" for length in shape[1:])


def _numeric_order(entry: Entry) -> tuple[list[Any], str]:
    """Sort part_2 before part_10."""
    return [int(run) if index % 2 else run for index, run in enumerate(re.split("([0-9]+)", entry.key))], entry.key
