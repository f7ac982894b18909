import numpy as np
import pytest

pytest.importorskip("triqs", reason="the plugin needs TRIQS")

from plugin.exact import dimer, distance, quadratic

from triqs_vared import solve_generic
from triqs_vared.plugin.compat import gf


@pytest.fixture(scope="module")
def model():
    return dimer()


@pytest.mark.parametrize("form", ["operator", "list", "dict"])
def test_plain_mesh(model, form):
    h_loc0 = {
        "operator": quadratic(model.h_loc0),
        "list": list(model.h_loc0.values()),
        "dict": dict(reversed(model.h_loc0.items())),
    }[form]
    Delta = model.hybridization(gf.MeshImFreq(model.beta, "Fermion", 60))
    results = solve_generic(Delta, h_loc0, model.h_int, postprocess="dyson", n_tau=501, n_cycles=10)
    assert distance(results["G_iw"], model.green("iw", 60)) < 1e-6
    assert distance(results.G_tau, model.green("tau", 501)) < 1e-6
    assert distance(results.Solver.Delta_tau, model.hybridization(results.G_tau.mesh)) < 1e-6
    assert "Sigma_iw" in results and "Sigma_dlr" not in results
    assert sum(np.trace(block) for block in results["density_matrix"]) == pytest.approx(1)


def test_dlr_mesh(model):
    Delta = model.hybridization(gf.MeshDLRImFreq(model.beta, "Fermion", 10.0, 1e-12))
    results = solve_generic(Delta, model.h_loc0, model.h_int)
    assert results.G_iw.mesh == results.Sigma_dynamic.mesh == Delta.mesh
    exact = model.green("iw", 30)
    assert distance(gf.make_gf_imfreq(gf.make_gf_dlr(results.G_iw), 30), exact) < 1e-6
    assert distance(gf.make_gf_imfreq(gf.make_gf_dlr(results.G_tau_dlr), 30), exact) < 1e-6
    dynamic = gf.make_gf_imfreq(gf.make_gf_dlr(results.Sigma_dynamic), 30)
    for (block, g0), static in zip(model.solver(n_iw=30).G0_iw, results.Sigma_HartreeFock, strict=True):
        Sigma = np.linalg.inv(g0.data) - np.linalg.inv(exact[block])
        np.testing.assert_allclose(dynamic[block].data + static, Sigma, atol=1e-5)


def test_refusals(model):
    Delta = model.hybridization(gf.MeshImFreq(model.beta, "Fermion", 60))
    with pytest.raises(TypeError, match="BlockGf"):
        solve_generic(Delta["up"], model.h_loc0, model.h_int)
    with pytest.raises(TypeError, match="MeshImTime"):
        solve_generic(model.hybridization(gf.MeshImTime(model.beta, "Fermion", 60)), model.h_loc0, model.h_int)
    with pytest.raises(ValueError, match="one for each"):
        solve_generic(Delta, [np.eye(2)], model.h_int)
    with pytest.raises(ValueError, match=r"must be \(2, 2\)"):
        solve_generic(Delta, [np.eye(2), np.eye(3)], model.h_int)
