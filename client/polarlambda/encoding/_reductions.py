"""Norms and the diagonal: passes over a stored matrix that write no blocks."""

from collections.abc import Callable

import numpy as np

from polarlambda.encoding._executors import with_executor
from polarlambda.encoding._original import OriginalReader, explained_by_removal, pass_on_by_band, pass_on_by_panel
from polarlambda.encoding._pass import Executor, Pass, staging
from polarlambda.jobs import Session
from polarlambda_core import StorageError
from polarlambda_core.coding import TOLERANCE
from polarlambda_core.stored import StoredMatrix
from polarlambda_worker.encoding import Kind, PassPlan, Reduction, StepContext, StoredCode, diagonal_places


def weighted_norms(session: Session, stored: StoredMatrix, axis: int, weights: np.ndarray | None) -> np.ndarray:
    """Return `np.linalg.norm(matrix, axis=axis)`, each entry first multiplied by its weight along that axis."""
    # A transpose has one more decoding behind it than its original.
    stored, axis = (stored.origin, 1 - axis) if stored.origin else (stored, axis)
    # The pass sees the transpose, so a column of the matrix is one of its rows.
    reduction = Reduction.COLUMN_NORMS if axis else Reduction.ROW_NORMS
    sizes = None if weights is None else np.abs(weights.astype(np.result_type(weights, np.float64)))
    logs = _reduce(session, stored, reduction, sizes, lambda: np.full(stored.shape[1 - axis], -np.inf))
    with np.errstate(over="ignore", under="ignore"):
        return np.exp2(logs / 2).astype(np.finfo(stored.dtype).dtype)


def diagonal(session: Session, stored: StoredMatrix) -> np.ndarray:
    """Return the matrix's diagonal. It takes a whole pass, since only whole blocks have checksums."""
    stored = stored.origin or stored
    values = _reduce(session, stored, Reduction.DIAGONAL, None, lambda: np.zeros(min(stored.shape), stored.dtype))
    if stored.summary.is_whole:
        bounds = np.log2(TOLERANCE[np.finfo(stored.dtype).dtype]) + stored.summary.exponents[: len(values)]
        np.rint(values, out=values, where=bounds < -1)
    # Rounding a tiny negative error leaves -0.
    return values + 0


def _reduce(
    session: Session, stored: StoredMatrix, what: Reduction, weights: np.ndarray | None, start: Callable[[], np.ndarray]
) -> np.ndarray:
    """Run the pass, and put the tiles' results into the array that `start` makes."""
    session.prepare()
    if stored.shape[0] == 0:
        return start()

    def attempt(executor: Executor, original: OriginalReader) -> np.ndarray:
        with staging(executor, None) as staged:
            plan = PassPlan(
                work=staged.work,
                manifest=None,
                code=StoredCode(prefix=staged.prefix, kind="uncoded", n=1, k=1, arrays={}),
                rows=stored.shape[1],
                columns=stored.shape[0],
                dtype=stored.dtype.name,
                uncoded=[],
                original=original.describe(),
                reduction=what,
                weighted=weights is not None,
            )
            run = Pass(executor, staged, plan, None, original.codecs)
            run.expect("read", size, [Kind.SPLIT, Kind.REDUCE])
            original.pass_on_exponents(run)
            if weights is not None:
                (pass_on_by_panel if what is Reduction.ROW_NORMS else pass_on_by_band)(run, "weights", weights)
            run.run_steps(Kind.SPLIT)
            original.require_intact(run.run_steps(Kind.REDUCE)[Kind.REDUCE])
            result = _collect(run, start())
            run.finish()
            return result

    def work(executor: Executor) -> np.ndarray:
        original = OriginalReader(stored)
        return executor.repeating(lambda: attempt(executor, original))

    size = stored.codec.n * stored.block_bytes
    with explained_by_removal(session, stored):
        return with_executor(session, None, "The matrix is read", size, 0, work)


def _collect(run: Pass, out: np.ndarray) -> np.ndarray:
    plan = run.plan
    context = StepContext(plan, None, run.staged.store, run.staged.work_store, {})

    def read(index: int) -> tuple[slice | np.ndarray, np.ndarray]:
        tile = plan.tile(index)
        if plan.reduction is Reduction.DIAGONAL:
            places: slice | np.ndarray = diagonal_places(plan, tile)[0]
        else:
            places = tile.rows if plan.reduction is Reduction.ROW_NORMS else plan.across.rows_at(tile.across)
        request = plan.key(Kind.REDUCE, index), 0, slice(0, count := len(out[places])), out.dtype
        try:
            return places, context.values(*request) if count else out[:0]
        except StorageError:
            # A damaged download may be whole the next time.
            return places, context.values(*request)

    for places, values in context.each(read, range(plan.tiles), 8 * max(plan.band_rows, plan.tile(0).shape[1])):
        out[places] = values if plan.reduction is Reduction.DIAGONAL else np.logaddexp2(out[places], values)
    return out
