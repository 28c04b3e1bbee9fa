"""The distributions, rules and bounds of computational polarization.

`runtimes` is a frozen `scipy.stats` distribution, an array of observed seconds with `inf` for a lost task, or a list
with one of those for each worker. Inputs are numbered in decoding order, from the slowest. `log=True` gives natural
logarithms, which stay accurate where the value itself would round to 0 or 1.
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
