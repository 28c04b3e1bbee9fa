"""The steps that make a matrix's summary from the statistics of its tiles."""

import functools
import itertools
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import DTypeLike

from polarlambda_core.stored import COMBINATIONS, array_name
from polarlambda_worker.encoding._checksums import CHECKSUM_BYTES, checksummed, verified
from polarlambda_worker.encoding._context import StepContext
from polarlambda_worker.encoding._plan import Kind, group
from polarlambda_worker.encoding._statistics import COLUMN_RECORDS, ROW_RECORDS, add_sums, log_scale_squares

# Column sums that take no more are read once and kept. Larger ones are read again for each array.
_KEPT_BYTES = 64 << 20


def total(context: StepContext, index: int) -> None:
    """Add up the column sums of several bands of one panel."""
    plan = context.plan
    assert plan.total is not None
    panel, number = divmod(index, -(-plan.bands // plan.total))
    bands = range(plan.bands)[group(number, plan.total, plan.bands)]
    tiles = [(Kind.MIX, panel * plan.bands + band) for band in bands]
    sums = functools.reduce(functools.partial(add_sums, COLUMN_RECORDS), _read(context, tiles, COLUMN_RECORDS))
    context.pass_on(Kind.TOTAL, index, checksummed(sums))


def summary(context: StepContext) -> None:
    """Write the summary's arrays. The reply has their `checksums`, and the `column_loss`.

    That is the factor by which some column's relative error, once it is decoded, exceeds that of the scaled rows.
    """
    plan, double = context.plan, np.result_type(context.plan.dtype, np.float64)
    checksums, log_scales, losses = {}, [], []
    is_kept = len(COLUMN_RECORDS) * double.itemsize * plan.columns <= _KEPT_BYTES
    kept = list(_column_sums(context, COLUMN_RECORDS)) if is_kept else []
    # Every panel has recorded the same of its rows, so the first one's tiles will do.
    first_panel = [(Kind.MIX, band) for band in range(plan.bands)]

    def write(name: str, shape: tuple[int, ...], dtype: DTypeLike, pieces: Iterable[np.ndarray]) -> None:
        if context.summary is not None:
            context.summary[name] = np.concatenate(list(pieces)).reshape(shape)
            pieces = [context.summary[name]]
        checksums[name] = context.output(array_name(name), shape, dtype, pieces)

    def sums(start: int, stop: int) -> Iterable[list[np.ndarray]]:
        return [each[start:stop] for each in kept] or _column_sums(context, COLUMN_RECORDS[start:stop])

    def exponents() -> Iterator[np.ndarray]:
        for values, weights in _read(context, first_panel, ROW_RECORDS):
            log_scales.append(log_scale_squares(values, weights[::COMBINATIONS] != 0))
            yield values

    def sizes(squares: np.ndarray) -> np.ndarray:
        return np.sqrt(squares / max(1, plan.rows))

    def weighted_sizes() -> Iterator[np.ndarray]:
        log_scale = np.nan_to_num(np.logaddexp2.reduce(log_scales), neginf=0)
        for squares, logs in sums(COMBINATIONS, COMBINATIONS + 2):
            weighted, is_used = np.exp2((logs - log_scale) / 2), logs > -np.inf
            # Mixing gives each scaled entry an error like its column's size. Unscaling multiplies that by its row's.
            errors = sizes(squares[is_used]) + max(float(np.finfo(plan.dtype).tiny), 1e-140)
            losses.append(float(np.max(errors / weighted[is_used], initial=0)))
            yield weighted

    combinations = (values for row in range(COMBINATIONS) for (values,) in sums(row, row + 1))
    write("exponents", (plan.rows,), "i2", exponents())
    write(
        "weights", (plan.rows, COMBINATIONS), "i1", (each for (each,) in _read(context, first_panel, ROW_RECORDS[1:]))
    )
    write("combinations", (COMBINATIONS, plan.columns), double, combinations)
    write("column_sizes", (plan.columns,), "f8", (sizes(each) for (each,) in sums(COMBINATIONS, COMBINATIONS + 1)))
    write("weighted_sizes", (plan.columns,), "f8", weighted_sizes())
    # JSON has no infinity.
    context.reply |= {"checksums": checksums, "column_loss": min(max(losses), 1e300)}


def _column_sums(context: StepContext, records: range) -> Iterator[list[np.ndarray]]:
    """Yield these records, added up over all rows, for one range of columns after another."""
    plan = context.plan
    kind = Kind.TOTAL if plan.total else Kind.MIX
    parts = _read(context, [(kind, index) for index in range(plan.steps(kind))], records)
    add, count = functools.partial(add_sums, records), plan.steps(kind) // plan.panels
    panels = (functools.reduce(add, itertools.islice(parts, count)) for _ in range(plan.panels))
    if plan.across.cyclic:
        yield from panels
        return
    # The panels of an original in format 1 interleave.
    whole: list[np.ndarray] = []
    for panel, sums in enumerate(panels):
        whole = whole or [np.empty(plan.columns, each.dtype) for each in sums]
        for out, values in zip(whole, sums, strict=True):
            out[plan.across.rows_at(plan.tile(panel * plan.bands).across)] = values
    for start in range(0, plan.columns, 1 << 20):
        yield [each[start : start + (1 << 20)] for each in whole]


def _read(context: StepContext, steps: list[tuple[Kind, int]], records: range) -> Iterator[list[np.ndarray]]:
    """Yield neighbouring records of what each of these MIX or TOTAL steps passed on."""
    plan = context.plan

    def read(step: tuple[Kind, int]) -> list[np.ndarray]:
        kind, index = step
        # A TOTAL step has the column records of its panel's tiles, and no others.
        tile = index if kind is Kind.MIX else index // (plan.steps(kind) // plan.panels) * plan.bands
        forms = plan.statistics(plan.tile(tile))
        sizes = [dtype.itemsize * length + CHECKSUM_BYTES for dtype, length in forms]
        offset = sum(sizes[0 if kind is Kind.MIX else COLUMN_RECORDS.start : records.start])
        found = context.records(plan.key(kind, index), offset, sizes[records.start : records.stop])
        return [verified(data, forms[record][0]) for record, data in zip(records, found, strict=True)]

    return context.each(read, steps, plan.statistics_bytes(plan.tile(0)))
