"""The gravity example against SimPEG. It is no test dependency: `bash .ci/run simpeg` installs it."""

import numpy as np
import pytest


def test_the_data_the_weights_and_the_fit_are_simpegs(example):
    pytest.importorskip("simpeg")
    from discretize import TensorMesh
    from simpeg import maps
    from simpeg.potential_fields import gravity

    ours = example("gravity_inversion")
    mesh = TensorMesh([[(50.0, 24)], [(50.0, 24)], [(50.0, 12)]], origin="CCN")
    np.testing.assert_allclose(mesh.cell_centers, ours["centres"])
    survey = gravity.Survey(gravity.SourceField([gravity.Point(ours["stations"], components="gz")]))
    simulation = gravity.Simulation3DIntegral(
        mesh, survey=survey, rhoMap=maps.IdentityMap(mesh), sensitivity_dtype=np.float64
    )
    density, deviations = ours["true_density"].ravel(), ours["deviations"]

    # SimPEG counts gravity upwards.
    np.testing.assert_allclose(ours["exact"], -simulation.dpred(density), rtol=1e-7)
    squared_norms = ((simulation.G / deviations[:, None]) ** 2).sum(axis=0)
    np.testing.assert_allclose(ours["cell_weights"] ** 2, squared_norms, rtol=1e-7)
    for model in ours["models"].values():
        misfit = (((-simulation.dpred(model.ravel()) - ours["data"]) / deviations) ** 2).mean()
        assert 0.7 < misfit <= 1
