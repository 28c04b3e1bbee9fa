"""Applying a spelled-out code. `Codec` is the interface; choosing a code is the client's business."""

from polarlambda_core.coding._codec import MAX_WORKERS, Codec, stored_array
from polarlambda_core.coding._decoder import (
    DATA_COLUMNS,
    NO_INDICES,
    NOISE_COLUMNS,
    TOLERANCE,
    Accuracy,
    Decoder,
    Probe,
    Shortfall,
    Solve,
)
from polarlambda_core.coding._kinds import CODECS
from polarlambda_core.coding._lt import LTCodec, Peeling
from polarlambda_core.coding._mds import MDSCodec
from polarlambda_core.coding._polar import PolarCodec, inverted
from polarlambda_core.coding._polar_layout import Layout
from polarlambda_core.coding._repetition import RepetitionCodec, UncodedCodec
from polarlambda_core.coding._transform import levels_for

__all__ = [
    "CODECS",
    "DATA_COLUMNS",
    "MAX_WORKERS",
    "NOISE_COLUMNS",
    "NO_INDICES",
    "TOLERANCE",
    "Accuracy",
    "Codec",
    "Decoder",
    "LTCodec",
    "Layout",
    "MDSCodec",
    "Peeling",
    "PolarCodec",
    "Probe",
    "RepetitionCodec",
    "Shortfall",
    "Solve",
    "UncodedCodec",
    "inverted",
    "levels_for",
    "stored_array",
]
