"""The steps of a pass over a matrix. The same code runs on Lambda and in the client's threads."""

from polarlambda_worker.encoding._checksums import block_checksums, checksummed, is_intact
from polarlambda_worker.encoding._context import StepContext
from polarlambda_worker.encoding._events import VERSIONS, Step
from polarlambda_worker.encoding._mixing import checked_windows, encode_tile
from polarlambda_worker.encoding._plan import ZERO_ROW, Kind, Original, PassPlan, Reduction, StoredCode
from polarlambda_worker.encoding._reducing import diagonal_places
from polarlambda_worker.encoding._run import Status, read_tile, run_on_lambda, run_step
from polarlambda_worker.encoding._statistics import log_scale_squares

__all__ = [
    "VERSIONS",
    "ZERO_ROW",
    "Kind",
    "Original",
    "PassPlan",
    "Reduction",
    "Status",
    "Step",
    "StepContext",
    "StoredCode",
    "block_checksums",
    "checked_windows",
    "checksummed",
    "diagonal_places",
    "encode_tile",
    "is_intact",
    "log_scale_squares",
    "read_tile",
    "run_on_lambda",
    "run_step",
]
