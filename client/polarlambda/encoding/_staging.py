"""Staging a new matrix, and publishing it atomically despite failures and concurrent writers."""

import contextlib
import copy
import time
import zlib
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Self, TypeVar

import numpy as np

from polarlambda.jobs import Session
from polarlambda_core import Denied, PolarLambdaError, StorageError
from polarlambda_core.arrays import pack_array
from polarlambda_core.storage import ArrayWriter, Move, Store, UploadProgress, naming
from polarlambda_core.stored import (
    MANIFEST,
    PUBLISHED,
    Manifest,
    WriteAheadRecord,
    array_name,
    current_upload,
    sweep_abandoned_moves,
    withdraw,
)
from polarlambda_core.threads import Pool, core_count, wait_all

T = TypeVar("T")

# Each step holds a few tiles, and a disk serves no more than this.
_MOST_THREADS = 8
# No upload that is still on its way to a manifest is this old.
_ORPHAN_SECONDS = 7 * 86_400
# For how long a rollback retries a failing store, and how long it may take in all after Ctrl-C.
_UNDO_SECONDS = 3.0
_INTERRUPTED_SECONDS = 2.0


class StagedUpload:
    """Owns all that one pass writes, and its threads. Leaving the `with` block removes whatever was not published."""

    def __init__(self, session: Session, home: str | None, work_store: Store) -> None:
        """`home` is the manifest's prefix, or None if nothing will be published. `work_store` is for the steps."""
        self._session, self._home, self.id = session, home or session.scratch + "unpublished/", naming.unique_id()
        # Copies, so that giving up on this upload stops nobody else's retries.
        self._store = copy.copy(session.backend.store)
        self.work_store = self._store if work_store is session.backend.store else work_store
        self.progress = UploadProgress()
        self.store = self._store.sending_through(self.progress)
        self._final = f"{self._home}{self.id}/"
        # Named matrices never expire, so they are written under scratch, where a crash's remains do, and then moved.
        is_moved = home is None or home.startswith(naming.NAMED)
        self.prefix = f"{session.scratch}{self.id}/" if is_moved else self._final
        """Where the matrix's objects are to be written."""
        self.work = f"{session.scratch}{naming.unique_id()}/"
        self._marker: str | None = None
        self._abortable: list[ArrayWriter | Move] = []
        self._record: WriteAheadRecord | None = None
        self._publication: Future[None] | None = None
        self._exits = contextlib.ExitStack()
        self.transfers = Pool(session.backend.transfer_threads, "polarlambda-upload")
        self.step_threads = Pool(min(core_count(), _MOST_THREADS), "polarlambda-encode")

    def __enter__(self) -> Self:
        self._exits.enter_context(self._session.running(self._hurry))
        self._session.will_write(naming.SCRATCH)
        return self

    def put_marker(self, key: str) -> None:
        """Write the marker object, whose presence tells steps on Lambda that the pass still waits for them."""
        self._marker = key
        self.store.put(key, b"")

    def put_arrays(self, arrays: dict[str, np.ndarray], name_prefix: str = "") -> dict[str, int]:
        """Write small arrays, and return their checksums."""
        packed = {name: pack_array(array) for name, array in arrays.items()}
        keys = {self.prefix + array_name(name_prefix + name): data for name, data in packed.items()}
        self.wait_for([self.transfers.submit(self.store.put, *item) for item in keys.items()])
        return {name: zlib.crc32(data) for name, data in packed.items()}

    def writer(self, name: str, shape: tuple[int, ...], dtype: np.dtype) -> ArrayWriter:
        self._abortable.append(writer := ArrayWriter(self.store, self.prefix + name, shape, dtype))
        return writer

    def wait_for(self, work: Sequence[Future[T]], meanwhile: Callable[[], None] = lambda: None) -> list[T]:
        """Return the results. It ends early if any of the work fails, or the client closes."""

        def look_up() -> None:
            meanwhile()
            self._session.require_open()

        try:
            return wait_all(work, look_up)
        except StorageError:
            self._session.require_open()
            raise

    def publish(self, manifest: Manifest, names: list[str]) -> None:
        """Make the objects with these names the matrix at `home`, and remove the one that was there."""
        store = self._store
        if self.prefix != self._final:
            self._move_into_place(names)
        self._session.require_open()
        replaced = current_upload(store, self._home) if manifest.name else None
        # In the pool, so that after Ctrl-C we can still learn whether it landed.
        self._publication = self.transfers.submit(self._write_manifest, manifest)
        self._publication.result()
        if self._record is None:
            return
        # A writer who has replaced this matrix already may have removed it too, which is no failure of ours.
        if not self._is_complete(names) and current_upload(store, self._home) in (self.id, None):
            withdraw(store, self._home, [self.id])
            raise StorageError("The matrix was deleted by someone else while it was being stored. Encode it again.")
        if not manifest.name or self._session.tidy(lambda: self._remove_other_uploads(replaced)):
            self._session.tidy(self._record.remove)
        self._session.tidy(lambda: sweep_abandoned_moves(store))

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        with self._exits:
            if kind is None:
                for pool in (self.step_threads, self.transfers):
                    pool.shutdown()
                self._remove_work()
                self._remove_staged()
                return
            self._hurry()
            for pool in (self.step_threads, self.transfers):
                pool.shutdown(wait=False, cancel_futures=True)
            # In other threads, which we can leave behind if the store does not answer.
            helpers = Pool(1 + self._session.backend.transfer_threads, "polarlambda-undo")
            limit = None if issubclass(kind, Exception) else _INTERRUPTED_SECONDS
            silence = 2 * _UNDO_SECONDS if limit is None else limit / 2
            self._session.wait_while_heard(helpers.submit(self._undo, helpers, silence / 2), silence, limit)

    def _move_into_place(self, names: list[str]) -> None:
        moves = self.store.moves(self.prefix, self._final, names)
        self._abortable.extend(moves)
        self.wait_for([self.transfers.submit(move.prepare) for move in moves])
        self._record = WriteAheadRecord(self._store, self._final)
        self._record.write()
        self.wait_for([self.transfers.submit(move.finish) for move in moves])

    def _write_manifest(self, manifest: Manifest) -> None:
        if self._record:
            self._record.require_fresh()
        self._store.put(self._home + MANIFEST, manifest.to_bytes())

    def _hurry(self) -> None:
        self.progress.stop()
        self._store.give_up_after(_UNDO_SECONDS)

    def _undo(self, helpers: Pool, seconds_to_stop: float) -> None:
        with helpers:
            has_stopped = self.transfers.join(seconds_to_stop)
            self.step_threads.join(seconds_to_stop)
            self._remove_work()
            # An abort that fails is left to the bucket's lifecycle rule.
            for transfer in self._abortable:
                helpers.submit(transfer.abort)
            with contextlib.suppress(PolarLambdaError):
                if self._record or self.prefix == self._final:
                    self._remove_unpublished(has_stopped)
            self._remove_staged()

    def _remove_unpublished(self, has_stopped: bool) -> None:
        """Remove the objects from their final place. If in doubt, leave them and their record to a later sweep."""
        if (publication := self._publication) and not publication.cancelled():
            # The manifest may have landed though its request failed, or may yet; then the matrix must stay.
            error = publication.exception() if publication.done() else StorageError()
            if isinstance(error, StorageError) and not isinstance(error, Denied):
                return
            if current_upload(self._store, self._home) == self.id:
                return
        self._store.remove_prefix(self._final)
        if self._record and has_stopped:
            self._record.remove()

    def _remove_work(self) -> None:
        # The marker goes first, so that a step which ends later deletes what it wrote.
        if marker := self._marker:
            self._session.tidy(lambda: self._store.remove(marker))
        self._session.tidy(lambda: self.work_store.remove_prefix(self.work))

    def _remove_staged(self) -> None:
        if self.prefix != self._final:
            self._session.tidy(lambda: self._store.remove_prefix(self.prefix))

    def _is_complete(self, names: list[str]) -> bool:
        keys = {self._final + name for name in names}
        folders = {key[: key.rindex("/") + 1] for key in keys}
        return keys <= {key for folder in folders for key in self._store.keys(folder)}

    def _remove_other_uploads(self, replaced: str | None) -> None:
        """Remove the uploads that were once published and are not current. Others may be work in progress."""
        store, home = self._store, self._home
        store.put(self._final + PUBLISHED, b"")
        finished = [
            folder
            for folder in store.folders(home)
            if (made := naming.UNIQUE_ID.fullmatch(folder))
            and (
                folder == replaced
                or int(made[1]) < time.time() - _ORPHAN_SECONDS
                or store.exists(f"{home}{folder}/{PUBLISHED}")
            )
        ]
        for folder in set(finished) - {current_upload(store, home)}:
            store.remove_prefix(f"{home}{folder}/")
