"""The client's part in reading an original: a stored matrix whose transpose, norms or diagonal a pass finds."""

import collections
import contextlib
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from polarlambda.encoding._pass import Pass, Repeat, Reply
from polarlambda.jobs import Session
from polarlambda_core import Damaged, InvalidInput, NotDecodable, PolarLambdaError
from polarlambda_core.coding import Accuracy, Codec
from polarlambda_core.stored import CODE_ARRAYS, StoredMatrix, block_name, current_upload, uncoded_name
from polarlambda_worker.encoding import (
    ZERO_ROW,
    Kind,
    Original,
    StoredCode,
    block_checksums,
    checksummed,
    log_scale_squares,
)

# How much more noise we accept when some blocks are damaged.
_DAMAGE_ALLOWANCE = 8


def full_accuracy(code: Codec, dtype: np.dtype) -> Accuracy:
    """Return how accurately the code decodes from all its blocks. Raises if that is not accurate enough."""
    try:
        return code.decoder(np.ones(code.n, bool), dtype).accuracy
    except NotDecodable:
        raise InvalidInput(
            f"{code!r} is not accurate in {dtype} even when every worker returns. Use more spare workers, or float64."
        ) from None


class OriginalReader:
    """Chooses the blocks that the steps read, checks their CRCs afterwards, and repeats the pass if one fails."""

    def __init__(self, stored: StoredMatrix) -> None:
        self.stored, self.codecs = stored, {stored.prefix: stored.codec}
        self._uncoded = [block for block, crc32 in enumerate(stored.manifest.plain) if crc32 is not None]
        self._damaged: list[int] = []
        self._failures: collections.Counter[str] = collections.Counter()
        self.is_decoded = len(self._uncoded) < stored.codec.k
        self.accuracy = full_accuracy(stored.codec, stored.dtype) if self.is_decoded else Accuracy(0.0, 1.0)
        self.knows_norms = self.is_decoded and stored.summary.weighted_sizes is not None
        """Whether its summary tells the norms of its columns. Release 1.0.0 stored too little for that."""

    def describe(self) -> Original:
        manifest = self.stored.manifest
        arrays = {
            name.removeprefix(CODE_ARRAYS): crc for name, crc in manifest.arrays.items() if name.startswith(CODE_ARRAYS)
        }
        code = StoredCode(prefix=self.stored.prefix, kind=manifest.code, n=manifest.n, k=manifest.k, arrays=arrays)
        return Original(code=code, cyclic=manifest.cyclic, damaged=self._damaged, uncoded=self._uncoded)

    def pass_on_exponents(self, run: Pass) -> None:
        """Give the steps the exponents that undo the rows' scaling."""
        if self.is_decoded:
            summary = self.stored.summary
            marked = np.where(summary.weights[:, 0] != 0, summary.exponents, np.int16(ZERO_ROW))
            pass_on_by_panel(run, "exponents", marked)

    def pass_on_norms(self, run: Pass) -> None:
        """Give the steps the columns' norms, in the form of a single SCALE step's result, if they need them."""
        summary = self.stored.summary
        if run.plan.panels > 1 and self.knows_norms and summary.weighted_sizes is not None:
            log_scale = log_scale_squares(summary.exponents, summary.weights[:, 0] != 0)
            run.plan = replace(run.plan, scale=None)
            with np.errstate(divide="ignore"):
                pass_on_by_band(run, Kind.SCALE, 2 * np.log2(summary.weighted_sizes) + log_scale)

    def require_intact(self, replies: list[Reply]) -> None:
        """Check the blocks that one step for each tile has read. Raises Repeat if another pass may do better."""
        stored, manifest = self.stored, self.stored.manifest
        expected = {block_name(block): crc32 for block, crc32 in enumerate(manifest.blocks)}
        expected |= {uncoded_name(block): manifest.plain[block] or 0 for block in self._uncoded}
        found = block_checksums((reply["shares"] for reply in replies), stored.block_shape, stored.dtype)
        if failed := [name for name, crc in zip(self.describe().inputs, found, strict=True) if crc != expected[name]]:
            self._failures.update(failed)
            self._leave_out_damaged()
            raise Repeat
        if any("refusal" in reply for reply in replies):
            raise InvalidInput(f"Decoding gave a value beyond the range of {stored.dtype}. Scale the matrix down.")

    def _leave_out_damaged(self) -> None:
        """Do without the blocks that failed. If too few remain, read again those that failed only once."""
        stored, code = self.stored, self.stored.codec
        for name in map(uncoded_name, self._uncoded):
            if self._failures[name] > 1:
                raise Damaged(f"{stored.prefix}{name} is damaged or gone. Encode the matrix again.")
        if not self.is_decoded:
            return
        most_gain = _DAMAGE_ALLOWANCE * full_accuracy(code, stored.dtype).noise_gain
        failures = np.array([self._failures[block_name(block)] for block in range(code.n)])
        for is_used in (failures == 0, failures < 2):
            if code.decodable(is_used, stored.dtype):
                accuracy = code.decoder(is_used, stored.dtype).accuracy
                if accuracy.noise_gain <= most_gain:
                    self._damaged, self.accuracy = np.flatnonzero(~is_used).tolist(), accuracy
                    return
        raise Damaged(
            f"The matrix cannot be recovered accurately: {np.sum(failures > 1)} of the {code.n} stored blocks are "
            "damaged or gone. Encode the matrix again."
        )


def pass_on_by_panel(run: Pass, name: str, values: np.ndarray) -> None:
    """Give the steps one value for each row of the original, as a record for each panel."""
    plan = run.plan
    _put(run, name, (values[plan.across.rows_at(plan.tile(each * plan.bands).across)] for each in range(plan.panels)))


def pass_on_by_band(run: Pass, name: str, values: np.ndarray) -> None:
    """Give the steps one value for each column of the original, as a record for each band."""
    _put(run, name, (values[run.plan.tile(band).rows] for band in range(run.plan.bands)))


def require_current(stored: StoredMatrix) -> None:
    if current_upload(stored.store, stored.home) != stored.manifest.upload:
        raise InvalidInput("This matrix has been deleted or replaced. Open it again.")


@contextlib.contextmanager
def explained_by_removal(session: Session, stored: StoredMatrix) -> Iterator[None]:
    """If a pass fails because its client has closed or its matrix has gone, say that instead."""
    try:
        yield
    except PolarLambdaError:
        session.require_open()
        require_current(stored)
        raise


def _put(run: Pass, name: str, records: Iterable[np.ndarray]) -> None:
    run.staged.work_store.put(run.plan.key(name, 0), checksummed(records))
