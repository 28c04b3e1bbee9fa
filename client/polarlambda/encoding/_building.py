"""The pass that makes a stored matrix, from a source or from the stored matrix whose transpose it is."""

import base64
from dataclasses import dataclass

import numpy as np

from polarlambda.encoding._in_threads import ThreadExecutor
from polarlambda.encoding._original import OriginalReader, full_accuracy
from polarlambda.encoding._pass import Executor, Pass, Repeat, Reply, Written, staging
from polarlambda.encoding._report import FreshMatrix
from polarlambda.encoding._staging import StagedUpload
from polarlambda.encoding._transpose_check import TransposeCheck
from polarlambda.notices import warn
from polarlambda.sources import InMemory, Sliced
from polarlambda_core.coding import TOLERANCE, Codec
from polarlambda_core.storage import Changed
from polarlambda_core.stored import CODE_ARRAYS, MANIFEST, WHOLE, Manifest, StoredMatrix, Summary, array_name
from polarlambda_worker.encoding import Kind, PassPlan, StoredCode
from polarlambda_worker.sources import Source


@dataclass(frozen=True)
class Target:
    """The matrix that is to be made. `home` is the prefix of its manifest."""

    home: str
    name: str | None
    shape: tuple[int, int]
    dtype: np.dtype
    code: Codec


def build(executor: Executor, target: Target, source: Source | StoredMatrix) -> FreshMatrix:
    """Encode a source, or the transpose of a stored matrix, and publish the result."""
    return executor.repeating(_Builder(executor, target, source).attempt)


class _Builder:
    """Runs the kinds of steps in order and publishes the matrix. It keeps what a repeated pass must know."""

    def __init__(self, executor: Executor, target: Target, source: Source | StoredMatrix) -> None:
        self._executor, self._target = executor, target
        self._source = source if isinstance(source, Source) else None
        self._original = OriginalReader(source) if isinstance(source, StoredMatrix) else None
        self._check = self._original and TransposeCheck(self._original)
        self._uncoded = self._uncoded_blocks(column_loss=0)
        if self._source and executor.preflight["fingerprint"] is None:
            place = self._source.array.place
            warn(f"{place} may not be listed, so a change to it during the encoding would go unnoticed.")

    def attempt(self) -> FreshMatrix:
        executor, target, source = self._executor, self._target, self._source
        with staging(executor, target.home) as staged:
            run = self._start(staged)
            blocks, summary = self._run_steps(run)
            # A transpose is never transposed, so its columns need not survive decoding.
            if source and len(needed := self._uncoded_blocks(summary["column_loss"])) > len(self._uncoded):
                self._uncoded = needed
                raise Repeat
            arrays = {CODE_ARRAYS + name: crc32 for name, crc32 in run.plan.code.arrays.items()} | summary["checksums"]
            flags = WHOLE if blocks.is_whole and source else {}
            arrays |= staged.put_arrays(flags | blocks.arrays)
            if self._check:
                self._check.require_match(executor.session.backend.store, staged.prefix)
            manifest = self._manifest(staged.id, blocks.checksums, arrays)
            run.finish()
            staged.publish(manifest, [*run.plan.outputs, *map(array_name, arrays)])
        if source and not executor.is_remote:
            executor.metrics.add(**source.array.meter.counts)
        report = executor.metrics.report(executor.session, executor.limits.memory_mb, is_remote=executor.is_remote)
        known = Summary.from_arrays(run.summary | flags, *target.shape, target.dtype) if run.summary else None
        return FreshMatrix(executor.session.backend.store, target.home, manifest, target.code, known, encoding=report)

    def _start(self, staged: StagedUpload) -> Pass:
        target, code = self._target, self._target.code
        arrays = staged.put_arrays(code.spelled_out(), CODE_ARRAYS)
        plan = PassPlan(
            work=staged.work,
            manifest=target.home + MANIFEST if staged.prefix.startswith(target.home) else None,
            code=StoredCode(prefix=staged.prefix, kind=code.kind, n=code.n, k=code.k, arrays=arrays),
            rows=target.shape[0],
            columns=target.shape[1],
            dtype=target.dtype.name,
            uncoded=self._uncoded,
            original=self._original.describe() if self._original else None,
        )
        codecs = {staged.prefix: code} | (self._original.codecs if self._original else {})
        return Pass(self._executor, staged, plan, self._source, codecs)

    def _run_steps(self, run: Pass) -> tuple[Written, Reply]:
        """Run all steps of the pass. Return the blocks' checksums, and the reply of SUMMARY."""
        executor, plan, source, original = self._executor, run.plan, self._source, self._original
        streams = _can_stream(run)
        fingerprint = executor.preflight["fingerprint"] if source else None
        knows_norms = original is not None and original.knows_norms
        before = [Kind.COPY, Kind.SPLIT, *([] if knows_norms else [Kind.MEASURE, Kind.SCALE])]
        last = [Kind.SUMMARY, *([] if streams else [Kind.GATHER]), *([Kind.PREFLIGHT] if fingerprint else [])]
        is_through_client = executor.session.backend.aws_session and not executor.is_remote
        is_upload = is_through_client or source is None or isinstance(source.array, InMemory | Sliced)
        size = len(plan.outputs) * plan.down.height * plan.columns * plan.itemsize
        after = [] if streams else [Kind.MERGE, Kind.TOTAL, *last]
        run.expect("upload" if is_upload else "encode", size, [*before, Kind.MIX, *after])

        def run_all(kind: Kind) -> list[Reply]:
            replies = run.run_steps(kind)[kind]
            if original and replies and kind in (Kind.MEASURE, Kind.MIX):
                original.require_intact(replies)
            return replies

        if original:
            original.pass_on_exponents(run)
            original.pass_on_norms(run)
        for kind in before:
            run_all(kind)
        if streams:
            assert isinstance(executor, ThreadExecutor)
            blocks = executor.stream(run)
            run.run_steps(Kind.TOTAL)
        else:
            is_whole = all(reply["is_whole"] for reply in run_all(Kind.MIX))
            run.run_steps(Kind.MERGE, Kind.TOTAL)
        replies = run.run_steps(*last)
        if source and fingerprint and replies[Kind.PREFLIGHT][0]["fingerprint"] != fingerprint:
            raise Changed(source.array.place)
        if not streams:
            blocks = _gathered(replies[Kind.GATHER], plan.code.n, is_whole)
        return blocks, replies[Kind.SUMMARY][0]

    def _uncoded_blocks(self, column_loss: float) -> list[int]:
        """Return the blocks to store uncoded too: the reliable ones, or all if decoding would spoil a column.

        Rows are scaled one by one, so a column that is small only in the large rows is swamped by their rounding.
        That shows only at the end of the pass. It is rare, and then the pass is repeated.
        """
        code, info = self._target.code, np.finfo(self._target.dtype)
        accuracy = full_accuracy(code, self._target.dtype)
        error = (float(info.eps) * accuracy.noise_gain + accuracy.rounding) * column_loss
        return code.reliable.tolist() if error <= TOLERANCE[info.dtype] / 4 else list(range(code.k))

    def _manifest(self, upload: str, checksums: list[int], arrays: dict[str, int]) -> Manifest:
        target, code = self._target, self._target.code
        of_uncoded = dict(zip(self._uncoded, checksums[code.n :], strict=True))
        return Manifest(
            name=target.name,
            upload=upload,
            rows=target.shape[0],
            columns=target.shape[1],
            dtype=target.dtype.name,
            code=code.kind,
            n=code.n,
            k=code.k,
            blocks=checksums[: code.n],
            plain=[of_uncoded.get(block) for block in range(code.k)],
            arrays=arrays,
            cyclic=True,
        )


def _can_stream(run: Pass) -> bool:
    """Return whether to skip the shuffle: threads are reading a source, and its cells come in the blocks' order."""
    return not run.executor.is_remote and run.source is not None and 1 in (run.plan.panels, run.plan.height)


def _gathered(replies: list[Reply], n: int, is_whole: bool) -> Written:
    checksums = [crc32 for reply in replies for crc32 in reply["checksums"]]
    # A narrow matrix has none, and neither has one that the encoder of release 1.1.0 made.
    of_panels = b"".join(base64.b64decode(reply.get("panel_checksums", "")) for reply in replies)
    return Written(checksums, np.frombuffer(of_panels, "<u8").reshape(n, -1) if of_panels else None, is_whole)
