"""Deciding before a job: the planner, prices, sizes, and the division of a job into tasks."""

from polarlambda.planning._grouping import Groups, blocks_in_time, cold_groups, grouped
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
from polarlambda.planning._sizing import Footprint, default_code, format_bytes, warm_workers

__all__ = [
    "DEFAULT_ARCHITECTURE",
    "DEFAULT_MEMORY_MB",
    "HEADINGS",
    "HEDGING_FACTOR",
    "HEDGING_QUANTILE",
    "LEAST_HEDGING_DELAY",
    "MOST_ATTEMPTS",
    "Footprint",
    "Groups",
    "Prices",
    "blocks_in_time",
    "checked_prices",
    "cold_groups",
    "default_code",
    "environment_dollars",
    "format_bytes",
    "gather",
    "grouped",
    "job_dollars",
    "make_plan",
    "plan",
    "row",
    "verdict",
    "warm_workers",
]
