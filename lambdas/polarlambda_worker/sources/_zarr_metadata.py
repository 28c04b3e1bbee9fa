"""What a Zarr array says of itself. It is checked before zarr sees it, since one of zarr's codecs unpickles."""

import json
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from polarlambda_core import InvalidInput
from polarlambda_core.arrays import Bytes, unpack_json, working_dtype
from polarlambda_core.storage import Entry

DOCUMENTS = {3: "zarr.json", 2: ".zarray"}

_SHARDING = "sharding_indexed"
_CODECS = {
    *("bytes", "transpose", _SHARDING),
    *("blosc", "bz2", "gzip", "lz4", "lzma", "zlib", "zstd"),
    *("astype", "bitround", "delta", "fixedscaleoffset", "packbits", "quantize", "shuffle"),
    *("adler32", "crc32", "crc32c", "fletcher32", "jenkins_lookup3"),
}


class ZarrGroup(InvalidInput):
    """A path names a group of arrays, and not one of them."""


class NoZarr(InvalidInput):
    """The zarr package is not installed."""

    def __init__(self) -> None:
        super().__init__('Reading a Zarr array needs zarr 3. Run `pip install "polarlambda[zarr]"`.')


@dataclass(frozen=True)
class ZarrMetadata:
    text: str
    """Without the user's attributes, which may be large."""
    version: int
    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: tuple[int, ...]
    """The least that can be read: within a shard, an inner chunk."""

    @classmethod
    def parse(cls, data: Bytes, place: str, *, is_group: bool = False) -> "ZarrMetadata":
        document = unpack_json(data, f"The metadata of {place}")
        if is_group or document.get("node_type") == "group":
            raise ZarrGroup(f"{place} is a Zarr group. Add the name of one of its arrays to the path.")
        document.pop("attributes", None)
        try:
            dtype, chunks, codecs = (_version_2 if document["zarr_format"] == 2 else _version_3)(document)
            shape, version = tuple(document["shape"]), document["zarr_format"]
            if version not in DOCUMENTS or len(shape) != len(chunks) or min(chunks, default=1) < 1:
                raise ValueError("its version, shape and chunks do not agree")
            if not all(type(length) is int and 0 <= length < 2**62 for length in shape + chunks):
                raise ValueError("a length is not a count")
            unknown = sorted({codec.removeprefix("numcodecs.") for codec in codecs} - _CODECS)
        except (AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
            raise InvalidInput(
                f"The metadata of {place} do not describe a Zarr array in format 2 or 3 with regular chunks "
                f"({type(error).__name__}: {error!s:.80})."
            ) from None
        if unknown:
            raise InvalidInput(
                f"{place} uses the codec {unknown[0]!r:.60}, which is not known to hold plain numbers. Pickles are "
                "never loaded. Save it with another codec, or open it yourself and pass the array."
            )
        # Only a name is taken for a type, and NumPy knows none of the others.
        working_dtype(dtype := dtype if isinstance(dtype, str) and "," not in dtype else "object", place)
        return cls(json.dumps(document), version, shape, np.dtype(dtype).newbyteorder("="), chunks)

    def checked_listing(self, entries: Iterable[Entry], folder: str, place: str) -> Iterator[Entry]:
        """Pass on the folder's entries. An absent chunk reads as the fill value, so refuse one that may be mislaid."""
        pattern, grid = self._chunk_keys()
        found, stray = 0, None
        for entry in entries:
            name = entry.key.removeprefix(folder)
            if indices := pattern.fullmatch(name):
                found += all(int(index) < count for index, count in zip(indices.groups(), grid, strict=True))
                if entry.size == 0:
                    raise InvalidInput(f"{place} has a damaged chunk: {name} has 0 bytes. Copy or save it again.")
            # Some tools leave empty objects for folders, and others hidden files.
            elif entry.size and name != DOCUMENTS[3] and not name.rpartition("/")[2].startswith("."):
                stray = stray or name
            yield entry
        if stray and found < math.prod(grid):
            setting = "dimension_separator in .zarray" if self.version == 2 else "chunk_key_encoding in zarr.json"
            raise InvalidInput(
                f"{place} lacks {math.prod(grid) - found:,} of its {math.prod(grid):,} chunks, but holds objects that "
                f"match none of its chunk keys, such as {stray}. If these are its chunks, correct the {setting}, or "
                "their names. If they are not, move them out of its folder."
            )

    def _chunk_keys(self) -> tuple[re.Pattern[str], list[int]]:
        """Return the form of the chunks' keys, and how many there are along each axis."""
        document, prefix = json.loads(self.text), []
        if self.version == 2:
            separator, chunks = document.get("dimension_separator") or ".", self.chunks
        else:
            encoding, chunks = document["chunk_key_encoding"], document["chunk_grid"]["configuration"]["chunk_shape"]
            encoding = encoding if isinstance(encoding, dict) else {"name": encoding}
            prefix = ["c"] * (encoding["name"] == "default")
            separator = (encoding.get("configuration") or {}).get("separator", "/" if prefix else ".")
        pattern = re.compile(re.escape(separator).join([*prefix, *["(0|[1-9][0-9]*)"] * len(chunks)]))
        return pattern, [-(-length // chunk) for length, chunk in zip(self.shape, chunks, strict=True)]


def _version_2(document: dict[str, Any]) -> tuple[Any, tuple[int, ...], list[str]]:
    codecs = [*(document.get("filters") or ()), document.get("compressor")]
    return document["dtype"], tuple(document["chunks"]), [codec["id"] for codec in codecs if codec is not None]


def _version_3(document: dict[str, Any]) -> tuple[Any, tuple[int, ...], list[str]]:
    codecs, grid = document["codecs"], document["chunk_grid"]
    is_sharded = len(codecs) == 1 and _codec_names(codecs)[0] == _SHARDING
    chunks = (codecs[0] if is_sharded else grid)["configuration"]["chunk_shape"]
    return document["data_type"], tuple(chunks), _codec_names(codecs + document.get("storage_transformers", []))


def _codec_names(codecs: list[Any]) -> list[str]:
    names = []
    for codec in codecs:
        names.append(codec if isinstance(codec, str) else codec["name"])
        options = {} if isinstance(codec, str) else codec.get("configuration") or {}
        # numcodecs would go by an `id` here, whatever the name.
        names += [options["id"]] if "id" in options else []
        names += _codec_names([*options.get("codecs", ()), *options.get("index_codecs", ())])
    return names
