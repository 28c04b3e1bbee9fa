"""Passes over a matrix: planning one, running its steps on Lambda or in threads, and publishing what it made.

Encoding is a pass over a source. Transposing is the same pass, with a stored matrix as its source. Norms and the
diagonal are a pass over a stored matrix that writes no blocks.
"""

from polarlambda.encoding._encode import encode_matrix
from polarlambda.encoding._reductions import diagonal, weighted_norms
from polarlambda.encoding._report import EncodingReport, encoding_of
from polarlambda.encoding._transpose import stored_transpose

__all__ = ["EncodingReport", "diagonal", "encode_matrix", "encoding_of", "stored_transpose", "weighted_norms"]
