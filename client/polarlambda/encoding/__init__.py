"""Passes over a matrix: planning one, running its steps on Lambda or in threads, and publishing what it made.

Encoding is a pass over a source. Transposing is the same pass, with a stored matrix as its source.
"""

from polarlambda.encoding._encode import encode_matrix
from polarlambda.encoding._report import EncodingReport, encoding_of
from polarlambda.encoding._transpose import stored_transpose

__all__ = ["EncodingReport", "encode_matrix", "encoding_of", "stored_transpose"]
