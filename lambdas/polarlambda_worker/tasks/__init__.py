"""Running one task of a job, on Lambda or in the local backend."""

from polarlambda_worker.tasks._cache import BlockCache
from polarlambda_worker.tasks._run import run_task

__all__ = ["BlockCache", "run_task"]
