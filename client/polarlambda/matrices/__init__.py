"""What users hold: the client and its matrices."""

from polarlambda.encoding import EncodingReport
from polarlambda.matrices._client import Client
from polarlambda.matrices._matrix import CodedMatrix

__all__ = ["Client", "CodedMatrix", "EncodingReport"]
