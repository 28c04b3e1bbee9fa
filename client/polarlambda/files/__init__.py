"""Reads arrays and traces as people save them. A file that can be read in two ways is refused, or gets a note."""

from polarlambda.files._arrays import OUTPUT_SUFFIXES, read_array, write_array
from polarlambda.files._hdf5 import FileArray
from polarlambda.files._input import decode, opened, split_array_name
from polarlambda.files._numpy import read_npy_header
from polarlambda.files._output import check_output, replacing
from polarlambda.files._traces import parse_trace, read_binary_trace, read_trace

__all__ = [
    "OUTPUT_SUFFIXES",
    "FileArray",
    "check_output",
    "decode",
    "opened",
    "parse_trace",
    "read_array",
    "read_binary_trace",
    "read_npy_header",
    "read_trace",
    "replacing",
    "split_array_name",
    "write_array",
]
