"""Describes the distributions of workers' times. It does no I/O."""

from polarlambda.runtimes._runtime import Observed, WorkerRuntimes, as_runtime, as_worker_runtimes
from polarlambda.runtimes._tails import complementary

__all__ = ["Observed", "WorkerRuntimes", "as_runtime", "as_worker_runtimes", "complementary"]
