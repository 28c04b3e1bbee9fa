"""Deciding before a job: the planner, prices, sizes, and the division of a job into tasks."""

from polarlambda.planning._grouping import Groups, Split, grouped
from polarlambda.planning._hedging import HEDGING_FACTOR, HEDGING_QUANTILE, LEAST_HEDGING_DELAY, MOST_ATTEMPTS
from polarlambda.planning._plan import gather, plan
from polarlambda.planning._planner import make_plan
from polarlambda.planning._prices import (
    DEFAULT_ARCHITECTURE,
    DEFAULT_MEMORY_MB,
    Prices,
    checked_prices,
    environment_dollars,
    job_dollars,
)
from polarlambda.planning._result import HEADINGS, row, verdict
from polarlambda.planning._sizing import (
    LARGEST_MEMORY_MB,
    Footprint,
    blocks_to_lose_two,
    default_code,
    format_bytes,
    warm_workers,
)
from polarlambda.planning._splitting import JobModel, job_model, reads_per_block

__all__ = [
    "DEFAULT_ARCHITECTURE",
    "DEFAULT_MEMORY_MB",
    "HEADINGS",
    "HEDGING_FACTOR",
    "HEDGING_QUANTILE",
    "LARGEST_MEMORY_MB",
    "LEAST_HEDGING_DELAY",
    "MOST_ATTEMPTS",
    "Footprint",
    "Groups",
    "JobModel",
    "Prices",
    "Split",
    "blocks_to_lose_two",
    "checked_prices",
    "default_code",
    "environment_dollars",
    "format_bytes",
    "gather",
    "grouped",
    "job_dollars",
    "job_model",
    "make_plan",
    "plan",
    "reads_per_block",
    "row",
    "verdict",
    "warm_workers",
]
