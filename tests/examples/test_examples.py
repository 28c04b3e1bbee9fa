"""The examples against the tools of their fields."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray
from sklearn.decomposition import PCA
from sklearn.kernel_ridge import KernelRidge

# The second is for old Matplotlib with new pyparsing, whose deprecations are UserWarnings too.
pytestmark = pytest.mark.filterwarnings("error::UserWarning", "default::DeprecationWarning")


def check_eofs(ours):
    with ours["folder"], xarray.open_zarr(ours["store"], consolidated=False) as field:
        assert field.sst.encoding["dtype"] == np.int16
        table = field.sst.stack(point=("lat", "lon")).to_numpy()
    is_sea = ~np.isnan(table[0])
    expected = PCA(3, svd_solver="full").fit(table[:, is_sea])
    assert 0.1 < 1 - is_sea.mean() < 0.5
    np.testing.assert_allclose(ours["s"], expected.singular_values_, rtol=1e-6)
    np.testing.assert_allclose(ours["shares"], expected.explained_variance_ratio_, rtol=1e-5)
    signs = np.sign(np.sum(ours["Vt"][:, is_sea] * expected.components_, axis=1, keepdims=True))
    np.testing.assert_allclose(signs * ours["Vt"][:, is_sea], expected.components_, atol=1e-4)
    np.testing.assert_allclose(ours["Vt"][:, ~is_sea], 0, atol=1e-9)


def check_kernel_ridge(ours):
    expected = KernelRidge(alpha=ours["ridge"], kernel="rbf", gamma=ours["width"] ** -2).fit(ours["X"], ours["y"])
    np.testing.assert_allclose(ours["weights"], expected.dual_coef_, atol=1e-5)
    np.testing.assert_allclose(ours["prediction"], expected.predict(ours["grid"]), atol=1e-6)
    preconditioned, plain = ours["residuals"].values()
    assert len(preconditioned) < 25 and preconditioned[-1] < 1e-7 and plain[-1] > 1e-3


def check_gravity_inversion(ours):
    """From afar a cube pulls like a point mass. The exact comparison is the one with SimPEG."""
    offsets = ours["stations"] - [50, 0, -250]
    point_mass = 6.6743e-11 * 500 * 200**3 * offsets[:, 2] / np.linalg.norm(offsets, axis=1) ** 3
    np.testing.assert_allclose(ours["exact"], 1e5 * point_mass, rtol=0.03)
    unweighted, weighted = (model.argmax() for model in ours["models"].values())
    assert ours["centres"][unweighted, 2] == -25 and ours["true_density"].flat[weighted] > 0


CHECKS = {"eofs": check_eofs, "kernel_ridge": check_kernel_ridge, "gravity_inversion": check_gravity_inversion}


@pytest.mark.parametrize("name", CHECKS)
def test_on_this_machine(example, name):
    CHECKS[name](example(name))


@pytest.mark.parametrize("name", CHECKS)
def test_on_a_stack_with_the_functions_deployed(example, name, stack_cloud, tmp_path):
    (tmp_path / "polarlambda_operations").mkdir()
    shutil.copy(Path(__file__).parents[2] / "examples" / "entries.py", tmp_path / "polarlambda_operations")
    stack_cloud.lambda_.deploy(tmp_path)
    CHECKS[name](example(name, "--stack", stack_cloud.stack))
    assert stack_cloud.lambda_.events()
