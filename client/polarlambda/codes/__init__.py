"""Builds the erasure codes, and computes the polarization behind them. It does no I/O."""

from polarlambda.codes._base import Code, whole_number
from polarlambda.codes._conversion import code_of, codec_of
from polarlambda.codes._lt import LTCode
from polarlambda.codes._mds import MDSCode
from polarlambda.codes._moments import gauss_nodes, interval_edges, log_moments, polarized_batches
from polarlambda.codes._polar import PolarCode
from polarlambda.codes._polarization import depth_of, log_counts, polarize, probability_step, propagate, virtual_times
from polarlambda.codes._ranking import rank_inputs
from polarlambda.codes._repetition import RepetitionCode, Uncoded

__all__ = [
    "Code",
    "LTCode",
    "MDSCode",
    "PolarCode",
    "RepetitionCode",
    "Uncoded",
    "code_of",
    "codec_of",
    "depth_of",
    "gauss_nodes",
    "interval_edges",
    "log_counts",
    "log_moments",
    "polarize",
    "polarized_batches",
    "probability_step",
    "propagate",
    "rank_inputs",
    "virtual_times",
    "whole_number",
]
