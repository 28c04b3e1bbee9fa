"""What happened in a job, and its picture."""

from polarlambda.reports._figure import new_figure
from polarlambda.reports._report import Outcome, Report, combined
from polarlambda.reports._worker import Cache, Fate, WorkerReport

__all__ = ["Cache", "Fate", "Outcome", "Report", "WorkerReport", "combined", "new_figure"]
