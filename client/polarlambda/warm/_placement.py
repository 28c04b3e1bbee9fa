"""Choosing the warm workers for a matrix, and refusing a matrix that cannot fit them."""

import math

from polarlambda.backends import WorkerProfile
from polarlambda.planning import blocks_in_time, format_bytes, warm_workers
from polarlambda.warm._fleet import WarmFleets
from polarlambda_core import InvalidInput
from polarlambda_core.protocol import cache_bytes
from polarlambda_core.stored import StoredMatrix


def choose_slots(fleets: WarmFleets, stored: StoredMatrix, wanted: int | None) -> list[str]:
    """Return the tenant ids for a matrix: those that it has, those of its transpose if both fit, or else new ones."""
    profile, codec = fleets.backend.profile(), stored.codec
    in_time = blocks_in_time(stored, profile)
    _require_machine(fleets, stored)
    current = fleets.by_prefix.get(stored.prefix)
    if current and wanted in (None, len(current.slots)):
        return [slot.name for slot in current.slots]
    if partner := fleets.partner(stored.prefix):
        workers = wanted or min(len(partner.slots), codec.n)
        size = math.ceil(codec.n / workers)
        fits = size * stored.block_bytes + partner.bytes_each <= cache_bytes(profile.memory_mb) and size <= in_time
        if fits and workers <= len(partner.slots):
            return [slot.name for slot in partner.slots[:workers]]
    most = min(codec.n, profile.most_tasks or codec.n)
    spare = codec.n - codec.fewest_results
    workers = wanted or min(most, warm_workers(codec.n, spare, stored.block_bytes, profile.memory_mb, in_time))
    _require_fit(stored, profile, workers, most)
    return [f"{stored.manifest.upload}.{workers}.{slot}" for slot in range(workers)]


def _require_fit(stored: StoredMatrix, profile: WorkerProfile, workers: int, most: int) -> None:
    n, capacity = stored.codec.n, cache_bytes(profile.memory_mb)
    is_by_quota = profile.most_tasks == profile.concurrency
    more = "ask Service Quotas for more concurrency" if is_by_quota else "raise the limit on open files (ulimit -n)"
    if workers > most:
        raise InvalidInput(f"workers is {workers:,}, but only {most:,} can run at once. Use no more, or {more}.")
    size, by_memory, in_time = math.ceil(n / workers), capacity // stored.block_bytes, blocks_in_time(stored, profile)
    if size <= min(by_memory, in_time):
        return
    fixes = ["redeploy with a larger MemorySize" if size > by_memory else "redeploy with a larger Timeout"]
    if by_memory == 0:
        fixes.insert(0, "encode it with a larger k")
    else:
        fewest = math.ceil(n / min(by_memory, in_time))
        fixes.insert(0, f"use workers={fewest}" if fewest <= most else f"{more}, for {fewest:,} workers")
    limit = capacity if size > by_memory else in_time * stored.block_bytes
    raise InvalidInput(
        f"The blocks take {format_bytes(n * stored.block_bytes)}, or {format_bytes(size * stored.block_bytes)} in each "
        f"of {workers:,} workers, but a worker of {profile.memory_mb:,} MB can "
        f"{'keep' if size > by_memory else 'load in time'} only {format_bytes(limit)}. To fit, {', or '.join(fixes)}."
    )


def _require_machine(fleets: WarmFleets, stored: StoredMatrix) -> None:
    others = [fleet for prefix, fleet in list(fleets.by_prefix.items()) if prefix != stored.prefix]
    held = sum(sum(map(len, fleet.groups)) * fleet.block_bytes for fleet in others)
    needed, limit = stored.codec.n * stored.block_bytes, fleets.backend.warm_bytes()
    if held + needed > limit:
        taken = f", and other warm matrices take {format_bytes(held)} of that" if held else ""
        raise InvalidInput(
            f"The blocks take {format_bytes(needed)}, but warm workers may use half of this machine's memory, "
            f"{format_bytes(limit)}{taken}. Leave the matrix cold, or warm it on AWS."
        )
