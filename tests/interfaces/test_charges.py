"""loc_n_min and loc_n_max through the solver's CTHYB interface."""

import numpy as np
import pytest

pytest.importorskip("triqs", reason="the plugin needs TRIQS")

from h5 import HDFArchive
from scipy.integrate import trapezoid
from triqs.atom_diag import trace_rho_op
from triqs.operators import n

from brute_force import BruteForce, charges_between
from support import matsubara, one_orbital, small_model, weiss_field
from triqs_vared import Solver
from triqs_vared.interfaces.triqs import options
from triqs_vared.interfaces.triqs.compat import gf
from triqs_vared.model.triqs_operator import from_terms

pytestmark = pytest.mark.filterwarnings("ignore:loc_n_min and loc_n_max remove")

N_IW, N_TAU = 200, 2001
CASES = {
    "infinite U": (one_orbital(-0.4, [-1, 0.3], [0.4, 0.3], 2.0, 5.0), 0, 1),
    "complex": (small_model("complex spin mixing", n_levels=2, beta=5.0), 1, 2),
}


@pytest.fixture(scope="module", params=CASES)
def pair(request):
    model, fewest, most = CASES[request.param]
    S = Solver(model["beta"], {b: len(h) for b, h in model["h_loc0"].items()}, N_IW, N_TAU, n_l=40, n_bath=2)
    for block, G0 in weiss_field(model, N_IW).items():
        S.G0_iw[block].data[:] = np.concatenate([G0[::-1].conj().swapaxes(1, 2), G0])
    S.solve(h_int=from_terms(model["h_int"]), loc_n_min=fewest, loc_n_max=most, measure_F_tau=True)
    return S, BruteForce(**model, keep=charges_between(fewest, most))


def test_functions_of_time_and_frequency(pair):
    S, exact = pair
    block, size = S.gf_struct[0]
    taus, z = np.linspace(0, S.beta, N_TAU)[::250], matsubara(S.beta, N_IW)
    assert S.G_iw[block].data[N_IW:] == pytest.approx(exact.G(z)[block], abs=1e-6)
    from_legendre = S.G_tau[block].copy()
    from_legendre << gf.LegendreToMatsubara(S.G_l[block])
    for i, j in np.ndindex(size, size):
        G = -exact.correlation_tau([([(False, (block, i))], 1.0)], [([(True, (block, j))], 1.0)], taus)
        assert S.G_tau[block].data[::250, i, j] == pytest.approx(G, abs=1e-5)
        assert from_legendre.data[::250, i, j] == pytest.approx(G, abs=1e-4)
    weight = S.G_moments[block][1]
    assert S.G_tau[block].data[0] + S.G_tau[block].data[-1] == pytest.approx(-weight)
    F = trapezoid(np.exp(z[0] * np.linspace(0, S.beta, N_TAU))[:, None, None] * S.F_tau[block].data, axis=0)
    product = S.Sigma_iw[block].data[N_IW] @ S.G_iw[block].data[N_IW]
    assert F * S.beta / (N_TAU - 1) == pytest.approx(product - weight + np.eye(size), abs=1e-4)
    assert S.average_order == pytest.approx(-S.beta * exact.hybridization_energy / 2, abs=1e-5)


def test_densities_and_real_axis(pair):
    S, exact = pair
    block = S.gf_struct[0][0]
    assert S.orbital_occupations[block].T == pytest.approx(exact.density[block], abs=1e-6)
    occupation = trace_rho_op(S.density_matrix, n(block, 0), S.h_loc_diagonalization)
    assert occupation == pytest.approx(exact.density[block][0, 0], abs=1e-6)
    S.set_real_axis(gf.MeshReFreq(-3, 3, 13), 0.3)
    assert S.G_w[block].data == pytest.approx(exact.G(np.linspace(-3, 3, 13) + 0.3j)[block], abs=1e-4)


def test_stored_solver_keeps_its_range(pair, tmp_path):
    S, _ = pair
    with HDFArchive(str(tmp_path / "solver.h5"), "w") as archive:
        archive["S"] = S
        loaded = archive["S"]
    assert loaded.last_solve_parameters["loc_n_max"] == S.last_solve_parameters["loc_n_max"]
    block = S.gf_struct[0][0]
    assert (loaded.result.G_moments[block] == S.result.G_moments[block]).all()


@pytest.mark.parametrize(
    ("given", "engine", "charges"),
    [
        ({"n_bath": 1}, "atom_diag", (None, None)),
        ({"n_bath": 1, "loc_n_min": 0, "loc_n_max": 2**31 - 1}, "atom_diag", (None, None)),
        ({"n_bath": 1, "tolerance": 1e-3}, "native", (None, None)),
        ({"n_bath": 1, "tolerance": 1e-3, "engine": "atom_diag"}, "atom_diag", (None, None)),
        ({"n_bath": 1, "loc_n_max": 1}, "native", (None, 1)),
        ({"n_bath": 1, "loc_n_min": 1}, "native", (1, None)),
        ({"n_bath": {"up": 1, "dn": 1}}, "native", (None, None)),
        ({}, "native", (None, None)),
    ],
)
def test_options_that_reach_the_core(given, engine, charges):
    structure = [("up", 1), ("dn", 1)]
    parameters = options.read_parameters({"h_int": n("up", 0) * n("dn", 0), **given}, structure, False)
    core = options.core_options(parameters, structure)
    assert (core["engine"], core["n_bath"]) == (engine, given.get("n_bath"))
    assert (core["loc_n_min"], core["loc_n_max"]) == charges
