"""A matrix in the store: opening it, reading its blocks, and deleting it."""

import contextlib
import mmap
import tempfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polarlambda_core import Damaged, InvalidInput, JobFailed, Missing
from polarlambda_core.arrays import unpack_array
from polarlambda_core.coding import CODECS, Codec
from polarlambda_core.protocol import PANEL_CHECKSUMS, most_panels
from polarlambda_core.storage import Store, disk_errors, prefetched
from polarlambda_core.stored._layout import RowLayout
from polarlambda_core.stored._manifest import MANIFEST, Manifest, array_name, block_name, uncoded_name
from polarlambda_core.stored._summary import BY_COLUMN, Summary
from polarlambda_core.threads import Pool

CODE_ARRAYS = "code_"
# A wider matrix's summary is fetched on first use, and kept in temporary files rather than in memory.
_WIDEST_IN_MEMORY = 1 << 19
_PART_BYTES, _PARTS_AHEAD = 4 << 20, 3


@dataclass(frozen=True, eq=False)
class StoredMatrix:
    """A matrix's manifest, code and summary, and the way to its objects."""

    store: Store
    home: str
    """The prefix that holds the manifest."""
    manifest: Manifest
    codec: Codec
    known_summary: Summary | None
    """The summary, or None if it is to be fetched on first use."""
    origin: "StoredMatrix | None" = None
    """The matrix whose transpose this is. It is not stored: whoever opens a transpose sets it."""

    @classmethod
    def open(cls, store: Store, home: str, what: str) -> "StoredMatrix | None":
        """Open the matrix under `home`, or return None if there is none. Errors call it `what`."""
        try:
            manifest = Manifest.from_bytes(store.get(home + MANIFEST), "Its manifest")
        except Missing:
            return None
        except InvalidInput as error:
            fix = " Encode it again." if isinstance(error, Damaged) else ""
            raise InvalidInput(f"{what} cannot be opened. {error}{fix}") from None

        is_wide = manifest.columns > _WIDEST_IN_MEMORY
        names = [
            name for name in manifest.arrays if name.startswith(CODE_ARRAYS) or not (is_wide or name == PANEL_CHECKSUMS)
        ]
        try:
            arrays = _read_arrays(store, home, manifest, names)
            spelled = {name.removeprefix(CODE_ARRAYS): arrays[name] for name in arrays if name.startswith(CODE_ARRAYS)}
            codec = CODECS[manifest.code].restore(manifest.n, manifest.k, spelled)
            shape = manifest.rows, manifest.columns
            summary = None if is_wide else Summary.from_arrays(arrays, *shape, np.dtype(manifest.dtype))
        except (Damaged, Missing) as error:
            raise Damaged(
                f"{what} is damaged, or is being replaced. {error} If it persists, encode it again."
            ) from None
        return cls(store, home, manifest, codec, summary)

    @cached_property
    def summary(self) -> Summary:
        if self.known_summary is not None:
            return self.known_summary
        names = [name for name in self.manifest.arrays if not name.startswith((CODE_ARRAYS, PANEL_CHECKSUMS))]
        spooled = [name for name in names if name in BY_COLUMN and self.shape[1] > _WIDEST_IN_MEMORY]
        with _explained():
            arrays = _read_arrays(self.store, self.home, self.manifest, [name for name in names if name not in spooled])
            mappings = {name: self._spool(name) for name in spooled}
            arrays |= {name: unpack_array(mapping, f"The array {name}") for name, mapping in mappings.items()}
            return Summary.from_arrays(arrays, *self.shape, self.dtype, tuple(mappings.values()))

    @cached_property
    def blocks(self) -> list[tuple[str, int]]:
        """The key and the CRC-32 of each coded block."""
        return [(self.prefix + block_name(block), crc32) for block, crc32 in enumerate(self.manifest.blocks)]

    def panel_checksums(self, panels: int) -> np.ndarray | None:
        """Return the (n, panels) checksums of the coded blocks, or None if the matrix was stored without them."""
        if PANEL_CHECKSUMS not in self.manifest.arrays:
            return None
        return self._narrowest_checksums.reshape(self.codec.n, panels, -1).sum(axis=2)

    @cached_property
    def _narrowest_checksums(self) -> np.ndarray:
        with _explained():
            (array,) = _read_arrays(self.store, self.home, self.manifest, [PANEL_CHECKSUMS]).values()
            if (array.shape, array.dtype) != ((self.codec.n, most_panels(self.shape[1])), np.uint64):
                raise Damaged(f"Its {PANEL_CHECKSUMS} do not fit the matrix.")
        return array

    @property
    def layout(self) -> RowLayout:
        return RowLayout(self.manifest.rows, self.codec.k, self.manifest.cyclic)

    @property
    def shape(self) -> tuple[int, int]:
        return self.manifest.rows, self.manifest.columns

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.manifest.dtype)

    @property
    def block_shape(self) -> tuple[int, int]:
        return self.layout.height, self.manifest.columns

    @property
    def block_bytes(self) -> int:
        return self.block_shape[0] * self.block_shape[1] * self.dtype.itemsize

    @property
    def prefix(self) -> str:
        return f"{self.home}{self.manifest.upload}/"

    def read_block(self, worker: int) -> np.ndarray:
        return self._read(block_name(worker), self.manifest.blocks[worker])

    @cached_property
    def reliable_blocks(self) -> dict[int, np.ndarray]:
        """The scaled blocks that the client computes itself. They are fetched once."""
        starts = {block: self.layout.first_row_and_step(block) for block in self.codec.reliable.tolist()}
        return {
            block: self.summary.scaled(self._read(uncoded_name(block), self.manifest.plain[block]), top, step)
            for block, (top, step) in starts.items()
        }

    def rows_of(self, blocks: np.ndarray) -> np.ndarray:
        """Turn (k, rows in a block, ...) into (rows, ...), in the matrix's order and without the padding."""
        return self.layout.in_order(blocks)

    def delete(self) -> None:
        # The manifest goes first, so that a half-deleted matrix is invisible.
        withdraw(self.store, self.home, [self.manifest.upload])
        self.store.remove_prefix(self.prefix)

    def _read(self, name: str, crc32: int | None) -> np.ndarray:
        key = self.prefix + name
        block = unpack_array(self.store.get(key), key, crc32)
        if (block.shape, block.dtype) != (self.block_shape, self.dtype):
            raise Damaged(f"{key} is damaged: it holds {block.dtype} of shape {block.shape}.")
        return block

    def _spool(self, name: str) -> mmap.mmap:
        """Download an array, part by part, into a file without a name, check it and map it."""
        key, crc32 = self.prefix + array_name(name), 0
        size = self.store.entry(key).size
        spans = (slice(start, min(size, start + _PART_BYTES)) for start in range(0, size, _PART_BYTES))
        with disk_errors(tempfile.gettempdir()), tempfile.TemporaryFile() as file:
            for part in prefetched(lambda span: self.store.get(key, span), spans, _PARTS_AHEAD):
                crc32 = zlib.crc32(part, crc32)
                file.write(part)
            if crc32 != self.manifest.arrays[name]:
                raise Damaged(f"{key} is damaged: it does not match its checksum.")
            file.flush()
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)


@contextlib.contextmanager
def _explained() -> Iterator[None]:
    """Add the cause and the fix to a failure to read an array after the matrix was opened."""
    try:
        yield
    except Missing as error:
        raise JobFailed(f"{error} The matrix was deleted, replaced or expired; open it again.") from None
    except Damaged as error:
        raise Damaged(f"The matrix is damaged. {error} If it persists, encode it again.") from None


def _read_arrays(store: Store, home: str, manifest: Manifest, names: list[str]) -> dict[str, np.ndarray]:
    def read(name: str) -> np.ndarray:
        key = f"{home}{manifest.upload}/{array_name(name)}"
        return unpack_array(store.get(key), key, manifest.arrays[name]).copy()

    with Pool(8, "polarlambda-open") as pool:
        return dict(zip(names, pool.map(read, names), strict=True))


def readable_manifest(store: Store, home: str) -> Manifest | None:
    with contextlib.suppress(Missing, InvalidInput):
        return Manifest.from_bytes(store.get(home + MANIFEST), MANIFEST)
    return None


def current_upload(store: Store, home: str) -> str | None:
    manifest = readable_manifest(store, home)
    return manifest.upload if manifest else None


def withdraw(store: Store, home: str, uploads: list[str]) -> None:
    """Remove the manifest if it points at one of these uploads, and not if a newer matrix has taken the name."""
    if current_upload(store, home) in uploads:
        store.remove(home + MANIFEST)
