"""Converts between a user's `Code` and the `Codec` that is stored. As functions, they add no public members."""

from polarlambda.codes._base import Code
from polarlambda.codes._lt import LTCode
from polarlambda.codes._mds import MDSCode, lapack_solver
from polarlambda.codes._polar import PolarCode
from polarlambda.codes._repetition import RepetitionCode, Uncoded
from polarlambda_core.coding import Codec, MDSCodec

_CLASSES: dict[str, type[Code]] = {
    "polar": PolarCode,
    "mds": MDSCode,
    "lt": LTCode,
    "repetition": RepetitionCode,
    "uncoded": Uncoded,
}


def codec_of(code: Code) -> Codec:
    return code._codec


def code_of(codec: Codec) -> Code:
    """Return the code of a stored matrix. It is never rebuilt by a rule, since the rules may change."""
    code = object.__new__(_CLASSES[codec.kind])
    Code.__init__(code, codec.n, codec.k)
    code._codec = MDSCodec(codec.parity, lapack_solver) if isinstance(codec, MDSCodec) else codec
    return code
