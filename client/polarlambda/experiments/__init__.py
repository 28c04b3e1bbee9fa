"""Reruns the paper's experiments for `polarlambda reproduce`. Nothing here is public."""

from polarlambda.experiments._catalogue import TITLES, select
from polarlambda.experiments._outcome import Recording, Settings
from polarlambda.experiments._page import PAGE
from polarlambda.experiments._recording import Workload, record
from polarlambda.experiments._run import prepare, run_experiment

__all__ = ["PAGE", "TITLES", "Recording", "Settings", "Workload", "prepare", "record", "run_experiment", "select"]
