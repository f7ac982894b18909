import numpy as np
import pytest

pytest.importorskip("triqs", reason="the plugin needs TRIQS")

from triqs.operators import n

from interfaces.exact import dimer, distance, quadratic
from triqs_vared import AccuracyWarning, solve_generic
from triqs_vared.interfaces.triqs.compat import gf
from triqs_vared.interfaces.triqs.cthyb.postprocess import CRMParams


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
    with pytest.raises(ValueError, match="n_iw"):
        solve_generic(Delta, model.h_loc0, model.h_int, n_iw=0)
    with pytest.raises(ValueError, match="one for each"):
        solve_generic(Delta, [np.eye(2)], model.h_int)
    with pytest.raises(ValueError, match=r"must be \(2, 2\)"):
        solve_generic(Delta, [np.eye(2), np.eye(3)], model.h_int)


def hubbard_atom_in_a_band(mesh, unit=1.0, U=8.0, **options):
    """The upper Hubbard band lies at 7 units, far beyond those of Δ."""
    Delta = gf.BlockGf(mesh=mesh, gf_struct=[("up", 1), ("dn", 1)])
    z = np.array([complex(point.value) for point in mesh]) / unit
    for _, g in Delta:
        g.data[:, 0, 0] = 0.2 * unit * (z - 1j * np.sign(z.imag) * np.sqrt(1 - z**2))
    return solve_generic(Delta, [-unit * np.eye(1)] * 2, U * unit * n("up", 0) * n("dn", 0), n_bath=3, **options)


@pytest.mark.parametrize("unit", [1.0, 1e3])
def test_dlr_mesh_that_holds_delta_but_not_g_is_warned_about(unit):
    with pytest.warns(AccuracyWarning, match=f"mesh of Delta_iw, with w_max = {2 * unit:g} .* misses G .* Raise w_max"):
        hubbard_atom_in_a_band(gf.MeshDLRImFreq(10 / unit, "Fermion", 2 * unit, 1e-10), unit)


def test_chosen_dlr_mesh_that_fails_in_time_alone_is_warned_about():
    with pytest.warns(AccuracyWarning, match="mesh of postprocess, with w_max = 2 .* misses G"):
        hubbard_atom_in_a_band(gf.MeshImFreq(10.0, "Fermion", 200), postprocess=CRMParams(2.0, 1e-14))


@pytest.mark.filterwarnings("error:.*DLR")
@pytest.mark.parametrize(("unit", "U", "eps"), [(1.0, 8.0, 1e-6), (1e-3, 8.0, 1e-10), (1.0, 0.0, 1e-10)])
def test_adequate_dlr_mesh_gives_the_density_and_no_warning(unit, U, eps):
    results = hubbard_atom_in_a_band(gf.MeshDLRImFreq(10 / unit, "Fermion", 10 * unit, eps), unit, U)
    assert abs(gf.make_gf_dlr(results.G_iw)["up"].density() + results.G_tau["up"].data[-1]).max() < 1e-4


def test_self_energy_of_a_range_of_charges_is_not_blamed_on_w_max():
    with pytest.warns(AccuracyWarning) as caught:
        hubbard_atom_in_a_band(gf.MeshDLRImFreq(10.0, "Fermion", 10.0, 1e-10), loc_n_max=1)
    (message,) = (str(warning.message) for warning in caught if "DLR" in str(warning.message))
    assert "loc_n_max" in message and "Raise w_max" not in message


@pytest.mark.parametrize("n_iw", [20, 60, 200])
@pytest.mark.parametrize("dlr", [False, True])
def test_n_iw_chooses_the_mesh_of_the_output_as_in_ctseg(model, n_iw, dlr):
    mesh = gf.MeshDLRImFreq(model.beta, "Fermion", 10.0, 1e-12) if dlr else gf.MeshImFreq(model.beta, "Fermion", 60)
    as_in_modest = {"length_cycle": 50, "n_cycles": 1000, "perform_tail_fit": True, "fit_min_w": 10, "fit_max_w": 14}
    results = solve_generic(model.hybridization(mesh), model.h_loc0, model.h_int, n_iw=n_iw, D0_iw=None, **as_in_modest)
    exact = model.green("iw", n_iw)
    assert distance(results.G_iw, exact) < 1e-6
    for (block, g0), static in zip(model.solver(n_iw=n_iw).G0_iw, results.Sigma_HartreeFock, strict=True):
        Sigma = np.linalg.inv(g0.data) - np.linalg.inv(exact[block])
        np.testing.assert_allclose(results.Sigma_iw[block].data, Sigma, atol=1e-4)
        np.testing.assert_allclose(results.Sigma_dynamic[block].data + static, Sigma, atol=1e-4)
    assert (results.Sigma_dlr is not None) == dlr
