"""Write-ahead records of moves to where nothing expires, so that a later client can clear up after a crash.

S3 cannot make many objects permanent at once. A tag that expires them would have to go either before the manifest is
written, which leaves the same gap, or after it, when a crash would expire a published matrix.
"""

import contextlib
import re
import time

from polarlambda_core import Denied, InvalidInput, Missing
from polarlambda_core.storage import Store, naming
from polarlambda_core.stored._manifest import MANIFEST, Manifest

PUBLISHED = "published"
"""Marks an upload that has been its home's matrix. If it is not the current one, it has lost for good."""

# No matrix's name starts with a dot, and the client's policy already covers this prefix.
_RECORDS = f"{naming.NAMED}.moving/"
_UPLOAD = re.compile(rf"({naming.NAMED}(?:{naming.SEGMENT}/)+)({naming.UNIQUE_ID.pattern})/")
# The day between these two keeps a sweep away from a move that may still be published.
_PUBLISH_SECONDS, _SWEEP_SECONDS = 86_400, 2 * 86_400


class WriteAheadRecord:
    """Says that an upload is being moved into place. It is written before the move, and removed after it."""

    def __init__(self, store: Store, prefix: str) -> None:
        """`prefix` is the upload's: its home, then its id."""
        self._store, self._prefix = store, prefix
        self._key, self._made = _RECORDS + naming.unique_id(), time.time()

    def write(self) -> None:
        self._store.put(self._key, self._prefix.encode())

    def require_fresh(self) -> None:
        if time.time() > self._made + _PUBLISH_SECONDS:
            raise Denied("Storing the matrix was held up for more than a day. Encode it again.")

    def remove(self) -> None:
        self._store.remove(self._key)


def sweep_abandoned_moves(store: Store) -> None:
    """Remove what the moves with old records have left, unless it was published."""
    for key in store.keys(_RECORDS):
        made = naming.UNIQUE_ID.fullmatch(key.removeprefix(_RECORDS))
        if made and int(made[1]) < time.time() - _SWEEP_SECONDS:
            # Someone else has swept it, or its manifest is damaged or too new to tell us what is published.
            with contextlib.suppress(Missing, InvalidInput):
                if upload := _UPLOAD.fullmatch(bytes(store.get(key)).decode(errors="replace")):
                    _sweep(store, upload[1], upload[2])
                store.remove(key)


def _sweep(store: Store, home: str, abandoned: str) -> None:
    # A transpose lives inside its matrix's upload, which may have gone meanwhile.
    parent = _UPLOAD.match(home)
    if parent and _current(store, parent[1]) != parent[2]:
        store.remove_prefix(home)
        return
    # The crash may also have come after the manifest, and before the earlier matrix was removed.
    finished = {abandoned} | {
        folder
        for folder in store.folders(home)
        if naming.UNIQUE_ID.fullmatch(folder) and store.exists(f"{home}{folder}/{PUBLISHED}")
    }
    current = _current(store, home)
    for folder in finished - {current}:
        store.remove_prefix(f"{home}{folder}/")
    if current == abandoned:
        store.put(f"{home}{current}/{PUBLISHED}", b"")


def _current(store: Store, home: str) -> str | None:
    with contextlib.suppress(Missing):
        return Manifest.from_bytes(store.get(home + MANIFEST), MANIFEST).upload
    return None
