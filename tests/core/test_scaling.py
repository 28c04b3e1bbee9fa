"""Scaling by powers of two, which every stored row and every answer goes through."""

import numpy as np
import pytest

from polarlambda_core.arrays import times_power_of_two


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("beyond", [-1, 0, 30])
def test_every_exponent_scales_as_ldexp_does(dtype, beyond):
    reach = -np.finfo(dtype).minexp + beyond
    exponents = np.arange(-reach, reach + 1, dtype=np.int16)
    values = np.random.default_rng(0).standard_normal(len(exponents)).astype(dtype)
    with np.errstate(all="ignore"):
        np.testing.assert_array_equal(times_power_of_two(values, exponents), np.ldexp(values, exponents), strict=True)
