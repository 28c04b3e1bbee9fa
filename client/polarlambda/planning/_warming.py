"""From how many calls it is cheaper to keep a matrix warm."""

import math

from polarlambda.planning._prices import DEFAULT_MEMORY_MB, Prices, job_dollars
from polarlambda.planning._sizing import format_bytes, warm_workers
from polarlambda_core.protocol import BYTES_PER_SECOND, MOST_BLOCKS, cache_bytes


def warming_forecast(
    n: int, k: int, block_bytes: int | None, median_seconds: float, prices: Prices
) -> tuple[int | None, str]:
    """Return the number of calls, or None if warming never pays, and the same in words."""
    size = max(1, int(median_seconds * BYTES_PER_SECOND)) if block_bytes is None else block_bytes
    blocks = f"blocks of {format_bytes(size)}"
    if block_bytes is None:
        blocks += " (a guess, as if the median time were all reading; give the real size for a better figure)"
    if size > cache_bytes(DEFAULT_MEMORY_MB):
        return None, f"Workers of {DEFAULT_MEMORY_MB:,} MB cannot keep {blocks} warm."
    workers = warm_workers(n, n - k, size, DEFAULT_MEMORY_MB, MOST_BLOCKS)

    def dollars(invocations: int, reads: int, new_environments: int = 0) -> float:
        """Return the price without the arithmetic, which costs the same either way."""
        return job_dollars(
            prices,
            invocations=invocations,
            worker_seconds=reads * size / BYTES_PER_SECOND,
            downloads=0,
            results_in_replies=True,
            input_reads=reads,
            hits=0 if reads else invocations,
            new_environments=new_environments,
        )["total"]

    outlay, saving = dollars(workers, n, workers), dollars(n, n) - dollars(workers, 0)
    if saving <= 0:
        return None, "At these prices, warming saves no money."
    calls = max(1, math.ceil(outlay / saving))
    return calls, (
        f"For {blocks}, warm() costs ${outlay:.6f} on {workers:,} workers and saves each call ${saving:.6f} and "
        f"{size / BYTES_PER_SECOND:.2g} s of reading. It pays from {calls:,} calls, if no pause between them is long "
        "enough for Lambda to reclaim the workers."
    )
