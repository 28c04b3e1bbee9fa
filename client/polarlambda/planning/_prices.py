"""What a job costs on AWS, by list price."""

import math
from dataclasses import dataclass, fields

from polarlambda_core import InvalidInput

# The template's defaults, assumed wherever no deployed worker has been asked.
DEFAULT_MEMORY_MB = 1769
DEFAULT_ARCHITECTURE = "arm64"

# A worker that stores its result looks twice whether its job is still open.
_LOOKS_PER_TASK = 2
# What a task writes to CloudWatch, with Lambda's own three lines. A warm hit writes only its metrics.
_LOG_BYTES, _HIT_LOG_BYTES = 1100, 650


@dataclass(frozen=True, kw_only=True)
class Prices:
    """The prices that reports and plans use, in US dollars before any free tier.

    The defaults are for us-east-1, with the client outside AWS. Give any of them by keyword.

    Parameters
    ----------
    as_of : str
        The date that reports show.
    gb_second_arm64, gb_second_x86_64 : float
        A worker's second, for each GB of its memory.
    environment_gb_arm64, environment_gb_x86_64 : float
        Starting one warm worker, for each GB of its memory.
    invocation, s3_write, s3_read : float
        One call to Lambda, one PUT or LIST, and one GET or HEAD.
    transfer_gb : float
        One GB downloaded by the client. It is zero inside the bucket's Region.
    log_gb : float
        One GB written to CloudWatch Logs.

    Examples
    --------
    >>> inside_the_region = pl.Prices(transfer_gb=0)
    >>> inside_the_region.transfer_gb, inside_the_region.log_gb
    (0, 0.5)
    """

    as_of: str = "2026-12-20"
    gb_second_arm64: float = 0.0000133334
    gb_second_x86_64: float = 0.0000166667
    invocation: float = 0.20 / 1e6
    s3_write: float = 0.005 / 1e3
    s3_read: float = 0.0004 / 1e3
    transfer_gb: float = 0.09
    environment_gb_arm64: float = 0.000133333
    environment_gb_x86_64: float = 0.000166667
    log_gb: float = 0.50

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if field.name != "as_of" and not (
                isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value < math.inf
            ):
                raise InvalidInput(f"The price {field.name} is {value!r}. Give a number of dollars, zero or more.")


def checked_prices(prices: object) -> Prices:
    if not isinstance(prices, Prices | None):
        raise InvalidInput(f"prices is {prices!r:.60}. Give a Prices object, or None for the list prices.")
    return prices or Prices()


def environment_dollars(
    prices: Prices, memory_mb: int = DEFAULT_MEMORY_MB, architecture: str = DEFAULT_ARCHITECTURE
) -> float:
    return memory_mb / 1024 * (prices.environment_gb_arm64 if architecture == "arm64" else prices.environment_gb_x86_64)


def job_dollars(
    prices: Prices,
    *,
    invocations: float,
    worker_seconds: float,
    downloads: float,
    listings: float = 0,
    downloaded_bytes: float = 0,
    memory_mb: int = DEFAULT_MEMORY_MB,
    architecture: str = DEFAULT_ARCHITECTURE,
    results_in_replies: bool = False,
    input_reads: float | None = None,
    new_environments: float = 0,
    hits: float = 0,
) -> dict[str, float]:
    """Price `lambda`, `s3_requests`, `transfer`, `logs` and their `total`. `input_reads` is one a task unless given."""
    gb_second = prices.gb_second_arm64 if architecture == "arm64" else prices.gb_second_x86_64
    writes, reads = listings, invocations if input_reads is None else input_reads
    if not results_in_replies:
        writes, reads = writes + invocations, reads + _LOOKS_PER_TASK * invocations + downloads
    fees = new_environments * environment_dollars(prices, memory_mb, architecture)
    parts = {
        "lambda": worker_seconds * memory_mb / 1024 * gb_second + invocations * prices.invocation + fees,
        "s3_requests": writes * prices.s3_write + reads * prices.s3_read,
        "transfer": downloaded_bytes / 2**30 * prices.transfer_gb,
        "logs": ((invocations - hits) * _LOG_BYTES + hits * _HIT_LOG_BYTES) / 2**30 * prices.log_gb,
    }
    return {**parts, "total": sum(parts.values())}
