"""Computes the distributions, rules and bounds of computational polarization. It runs no jobs.

An *input* is one of the n inputs of the polar transform. Its time T is when the decoder can recover it from the
earlier ones. Inputs are numbered in decoding order, so 0 is the slowest. The functions share these parameters.

Parameters
----------
runtimes : distribution, array_like or list
    A frozen `scipy.stats` distribution, or observed seconds with `inf` for a lost task. For unequal workers, a list
    with one of those for each. Workers are independent.
n, k : int
    The numbers of workers and of blocks. Where a function takes `kernel`, `n` is a power of it.
t : float or array_like
    Times in seconds.
kernel : {2, 3}
    The size of the polar transform's kernel.
log : bool
    Whether to return natural logarithms, which stay accurate where the value would round to 0 or 1.
"""

from polarlambda.analysis._baselines import mds_cdf, mds_normal_limit, repetition_cdf, uncoded_cdf
from polarlambda.analysis._bounds import best_inputs, lower_bound, union_bound
from polarlambda.analysis._joint import joint_density, joint_mass
from polarlambda.analysis._polarized import polarized_cdf, polarized_pdf, polarized_sf, virtual_times
from polarlambda.analysis._transforms import characteristic_function, laplace_transform

__all__ = [
    "best_inputs",
    "characteristic_function",
    "joint_density",
    "joint_mass",
    "laplace_transform",
    "lower_bound",
    "mds_cdf",
    "mds_normal_limit",
    "polarized_cdf",
    "polarized_pdf",
    "polarized_sf",
    "repetition_cdf",
    "uncoded_cdf",
    "union_bound",
    "virtual_times",
]
