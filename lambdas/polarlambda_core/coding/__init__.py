"""Applying a spelled-out code. `Codec` is the interface; choosing a code is the client's business."""

from polarlambda_core.coding._codec import MAX_WORKERS, Codec
from polarlambda_core.coding._decoder import TOLERANCE, Accuracy, Decoder, Shortfall, Solve
from polarlambda_core.coding._kinds import CODECS
from polarlambda_core.coding._lt import LTCodec, Peeling
from polarlambda_core.coding._mds import MDSCodec
from polarlambda_core.coding._polar import PolarCodec, inverted
from polarlambda_core.coding._polar_layout import Layout
from polarlambda_core.coding._repetition import RepetitionCodec, UncodedCodec
from polarlambda_core.coding._transform import levels_for

__all__ = [
    "CODECS",
    "MAX_WORKERS",
    "TOLERANCE",
    "Accuracy",
    "Codec",
    "Decoder",
    "LTCodec",
    "Layout",
    "MDSCodec",
    "Peeling",
    "PolarCodec",
    "RepetitionCodec",
    "Shortfall",
    "Solve",
    "UncodedCodec",
    "inverted",
    "levels_for",
]
