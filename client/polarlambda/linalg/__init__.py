"""Implements the algorithms that are made of jobs, and checks their arguments before any job starts."""

from polarlambda.linalg._indexing import select
from polarlambda.linalg._norms import checked_axis, checked_weights
from polarlambda.linalg._svd import check_svd_arguments, truncated_svd

__all__ = ["check_svd_arguments", "checked_axis", "checked_weights", "select", "truncated_svd"]
