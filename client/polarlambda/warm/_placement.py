"""Choosing the warm workers for a matrix, and refusing a matrix that cannot fit them."""

import math
from collections.abc import Iterator
from typing import NoReturn

from polarlambda.planning import JobModel, Split, blocks_to_lose_two, format_bytes, warm_workers
from polarlambda.warm._fleet import WarmFleets
from polarlambda_core import InvalidInput
from polarlambda_core.protocol import MOST_TASKS, cache_bytes
from polarlambda_core.stored import StoredMatrix


def choose_slots(
    fleets: WarmFleets, stored: StoredMatrix, model: JobModel, wanted: int | None
) -> tuple[Split, list[str]]:
    """Return a matrix's split and its tenant ids: those that it has, its transpose's if both fit, or else new ones.

    `model` is that of a product with a vector, and `wanted` the user's number of workers.
    """
    _require_machine(fleets, stored)
    current = fleets.by_prefix.get(stored.prefix)
    if current and wanted in (None, len(current.slots)):
        return current.split, [slot.name for slot in current.slots]
    split, shared = own_split(model, wanted), None
    partner = fleets.partner(stored.prefix)
    if partner and (wanted or 0) <= len(partner.slots):
        room = cache_bytes(model.profile.memory_mb) - partner.bytes_each
        shared = _best_split(model, wanted or len(partner.slots), room, is_demanded=wanted is not None)
    # The transpose's workers are already paid for, but they may be too few to split a product that needs it.
    if partner and shared and (shared.panels > 1 or split is None or split.panels == 1):
        return shared, [slot.name for slot in partner.slots[: shared.tasks]]
    if split is None:
        _refuse(model, wanted)
    return split, [f"{stored.manifest.upload}.{split.tasks}.{slot}" for slot in range(split.tasks)]


def own_split(model: JobModel, wanted: int | None) -> Split | None:
    """Return the best split for workers that hold no other matrix yet, or None if none fits."""
    capacity = cache_bytes(model.profile.memory_mb)
    if wanted:
        is_allowed = wanted <= (model.profile.most_tasks or wanted)
        return _best_split(model, wanted, capacity, is_demanded=True) if is_allowed else None
    unsplit, *others = (Split(_fewest_workers(model, panels), panels) for panels in (1, *model.panel_counts()))
    return _best_of(model, unsplit, others, capacity)


def _fewest_workers(model: JobModel, panels: int) -> int:
    size, in_time = model.panel_bytes(panels), model.blocks_in_time(panels)
    each = warm_workers(model.n, model.spare, size, model.profile.memory_mb, in_time)
    # Where the matrix fits in no other way, local workers may outnumber the blocks.
    return min(panels * each, model.profile.most_tasks or MOST_TASKS)


def _best_split(model: JobModel, workers: int, room: int, *, is_demanded: bool) -> Split | None:
    """Return the best split on at most `workers`, or None. If the user demanded that number, use all it can."""
    unsplit, *others = (Split(min(workers, model.n * panels), panels) for panels in (1, *model.panel_counts()))
    if is_demanded and (larger := [each for each in _usable(model, others, room) if each.tasks > unsplit.tasks]):
        most = max(each.tasks for each in larger)
        return model.best(None, (each for each in larger if each.tasks == most), is_warm=True)
    return _best_of(model, unsplit, others, room)


def _best_of(model: JobModel, unsplit: Split, others: list[Split], room: int) -> Split | None:
    candidates = list(_usable(model, others, room))
    split = model.best(unsplit if _fits(model, unsplit, room) else None, candidates, is_warm=True)
    # If the blocks would leave no room for an operand, prefer a split into panels.
    return model.best(None, candidates, is_warm=True) or split if split and not _serves(model, split) else split


def _usable(model: JobModel, splits: list[Split], room: int) -> Iterator[Split]:
    """Yield the splits that fit, and whose panels can each lose two tasks."""
    for split in splits:
        is_safe = split.tasks >= split.panels and split.blocks_each(model.n) <= blocks_to_lose_two(model.n, model.spare)
        if is_safe and _fits(model, split, room) and _serves(model, split):
            yield split


def _fits(model: JobModel, split: Split, room: int) -> bool:
    size = split.blocks_each(model.n)
    return size * model.panel_bytes(split.panels) <= room and size <= model.blocks_in_time(split.panels)


def _serves(model: JobModel, split: Split) -> bool:
    return model.fits_beside(split, split.blocks_each(model.n) * model.panel_bytes(split.panels))


def _refuse(model: JobModel, wanted: int | None) -> NoReturn:
    profile, n, block_bytes = model.profile, model.n, model.panel_bytes(1)
    capacity, most = cache_bytes(profile.memory_mb), profile.most_tasks or MOST_TASKS
    workers = wanted or _fewest_workers(model, 1)
    is_by_quota = profile.most_tasks == profile.concurrency
    more = "ask Service Quotas for more concurrency" if is_by_quota else "raise the limit on open files (ulimit -n)"
    if workers > most:
        raise InvalidInput(f"workers is {workers:,}, but only {most:,} can run at once. Use no more, or {more}.")
    size, by_memory, in_time = math.ceil(n / workers), capacity // block_bytes, model.blocks_in_time()
    fixes = ["redeploy with a larger MemorySize" if size > by_memory else "redeploy with a larger Timeout"]
    if by_memory == 0:
        fixes.insert(0, "encode it with a larger k")
    else:
        fewest = math.ceil(n / min(by_memory, in_time))
        fixes.insert(0, f"use workers={fewest}" if fewest <= most else f"{more}, for {fewest:,} workers")
    limit = capacity if size > by_memory else in_time * block_bytes
    raise InvalidInput(
        f"The blocks take {format_bytes(n * block_bytes)}, or {format_bytes(size * block_bytes)} in each "
        f"of {workers:,} workers, but a worker of {profile.memory_mb:,} MB can "
        f"{'keep' if size > by_memory else 'load in time'} only {format_bytes(limit)}. To fit, {', or '.join(fixes)}."
    )


def _require_machine(fleets: WarmFleets, stored: StoredMatrix) -> None:
    others = [fleet for prefix, fleet in list(fleets.by_prefix.items()) if prefix != stored.prefix]
    held = sum(fleet.total_bytes for fleet in others)
    needed, limit = stored.codec.n * stored.block_bytes, fleets.backend.warm_bytes()
    if held + needed > limit:
        taken = f", and other warm matrices take {format_bytes(held)} of that" if held else ""
        raise InvalidInput(
            f"The blocks take {format_bytes(needed)}, but warm workers may use half of this machine's memory, "
            f"{format_bytes(limit)}{taken}. Leave the matrix cold, or warm it on AWS."
        )
