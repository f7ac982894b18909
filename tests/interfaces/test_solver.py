"""Every output of Solver against an exact diagonalization of impurity and bath together."""

import numpy as np
import pytest

pytest.importorskip("triqs", reason="the plugin needs TRIQS")

from triqs.atom_diag import AtomDiagComplex, AtomDiagReal, partition_function, trace_rho_op
from triqs.operators import c, c_dag, dagger, n

from interfaces.exact import MESHES, Model, anderson, bethe_step, dimer, distance, quadratic
from triqs_vared import AccuracyWarning, Solver
from triqs_vared.interfaces.triqs.compat import gf


@pytest.fixture(scope="module", params=[(anderson, False), (anderson, True), (dimer, False), (dimer, True)])
def solved(request):
    make, delta_interface = request.param
    model = make()
    S = model.solver(delta_interface=delta_interface)
    S.solve(h_int=model.h_int, **({"h_loc0": quadratic(model.h_loc0)} if delta_interface else {}))
    return model, S


def largest_coefficient(operator):
    return max((abs(coefficient) for _, coefficient in operator), default=0)


def test_green_functions(solved):
    model, S = solved
    assert distance(S.G_iw, model.green("iw", MESHES["n_iw"])) < 1e-6
    for block, exact in model.green("tau", 21).items():
        np.testing.assert_allclose(S.G_tau[block].data[::100], exact, atol=1e-6)
    assert distance(S.G_l, model.green("l", MESHES["n_l"])) < 1e-6


def test_self_energy(solved):
    model, S = solved
    G = model.green("iw", MESHES["n_iw"])
    Sigma = {block: np.linalg.inv(g0.data) - np.linalg.inv(G[block]) for block, g0 in model.solver().G0_iw}
    assert distance(S.Sigma_iw, Sigma) < 1e-5


def test_local_hamiltonian_and_hybridization(solved):
    model, S = solved
    assert largest_coefficient(S.h_loc0 - quadratic(model.h_loc0)) < 1e-8
    assert largest_coefficient(S.h_loc - quadratic(model.h_loc0) - model.h_int) < 1e-8
    assert distance(S.Delta_tau, model.hybridization(S.Delta_tau.mesh)) < 1e-6
    if not S.delta_interface:
        np.testing.assert_allclose(S.Delta_infty, list(model.h_loc0.values()), atol=1e-8)


def test_moments_and_occupations(solved):
    model, S = solved

    def matrix(element):
        return np.array([[model.expectation(element(i, j)) for j in range(model.size)] for i in range(model.size)])

    def bracket(operator):
        return operator * model.h_int - model.h_int * operator

    for b in model.h:
        static = matrix(lambda i, j, b=b: bracket(c(b, i)) * c_dag(b, j) + c_dag(b, j) * bracket(c(b, i)))
        q = [bracket(c(b, i)) for i in range(model.size)]
        second = matrix(lambda i, j, q=q: q[i] * dagger(q[j]) + dagger(q[j]) * q[i])
        identity = np.eye(model.size)
        np.testing.assert_allclose(S.Sigma_Hartree[b], static, atol=1e-6)
        np.testing.assert_allclose(S.Sigma_moments[b], [static, second - static @ static], atol=1e-6)
        np.testing.assert_allclose(S.G_moments[b], [0 * identity, identity, model.h_loc0[b] + static], atol=1e-6)
        last = 1j * np.pi * (2 * S.n_iw - 1) / model.beta
        np.testing.assert_allclose((S.Sigma_iw[b].data[-1] - static) * last, S.Sigma_moments[b][1], atol=3e-3)
        occupations = matrix(lambda i, j, b=b: c_dag(b, i) * c(b, j))
        np.testing.assert_allclose(S.orbital_occupations[b], occupations, atol=1e-6)


def test_density_matrix_gives_any_local_expectation(solved):
    model, S = solved
    (up, _), (down, size) = S.gf_struct
    last = size - 1
    hopping = c_dag(up, 0) * c(up, last)
    for operator in (hopping, hopping * n(down, 0), hopping * c_dag(down, last) * c(down, 0), model.h_int):
        value = trace_rho_op(S.density_matrix, operator, S.h_loc_diagonalization)
        assert value == pytest.approx(model.expectation(operator), abs=1e-6)
    assert isinstance(S.h_loc_diagonalization, AtomDiagReal if size == 1 else AtomDiagComplex)


def test_density_matrix_keeps_what_only_the_bath_couples():
    h = np.array([[-0.3, 0.0, 0.5], [0.0, -0.1, 0.4], [0.5, 0.4, 0.2]])
    model = Model(5.0, 2, {"a": h}, n("a", 0) * n("a", 1))
    S = model.solved()
    hopping = c_dag("a", 0) * c("a", 1)
    assert abs(model.expectation(hopping)) > 0.05
    value = trace_rho_op(S.density_matrix, hopping, S.h_loc_diagonalization)
    assert value == pytest.approx(model.expectation(hopping), abs=1e-6)


def test_partition_by_quantum_numbers():
    model = anderson()
    S = model.solved(partition_method="quantum_numbers", quantum_numbers=[n("up", 0) + n("down", 0)])
    subspaces = [sorted(states) for states in S.h_loc_diagonalization.fock_states]
    assert sorted(subspaces) == [[0], [1, 2], [3]]
    double = model.expectation(n("up", 0) * n("down", 0))
    assert S.density_matrix[subspaces.index([3])][0, 0] == pytest.approx(double, abs=1e-6)


def test_average_order_is_the_hybridization_energy(solved):
    model, S = solved
    couplings = {block: h - np.diag(np.diag(h)) for block, h in model.h.items()}
    for h in couplings.values():
        h[: model.size, : model.size] = 0
    assert S.average_order == pytest.approx(-model.beta / 2 * model.expectation(quadratic(couplings)), abs=1e-5)


def test_free_energy(solved):
    model, S = solved
    whole = model.atom.gs_energy - np.log(partition_function(model.atom, model.beta)) / model.beta
    levels = np.concatenate([np.diag(h)[model.size :].real for h in model.h.values()])
    assert S.free_energy == pytest.approx(whole + np.logaddexp(0, -model.beta * levels).sum() / model.beta, abs=1e-6)


def test_hopping_between_blocks_and_a_constant_in_h_loc0():
    model = anderson()
    extra = 0.1 * (c_dag("up", 0) * c("down", 0) + c_dag("down", 0) * c("up", 0)) + 0.5
    whole = Model(model.beta, 1, model.h, model.h_int + extra)
    S = model.solver(delta_interface=True)
    with pytest.warns(AccuracyWarning, match="between blocks"):
        S.solve(h_int=model.h_int, h_loc0=quadratic(model.h_loc0) + extra)
    assert trace_rho_op(S.density_matrix, extra, S.h_loc_diagonalization) == pytest.approx(whole.expectation(extra))


@pytest.mark.parametrize("engine", ["atom_diag", "native"])
def test_both_engines(engine):
    model = anderson()
    assert distance(model.solved(engine=engine).G_iw, model.green("iw", MESHES["n_iw"])) < 1e-6


def test_both_engines_agree_on_a_continuous_bath():
    first, second = (Solver(20.0, {"up": 1, "down": 1}, n_bath=2, engine=name) for name in ("atom_diag", "native"))
    for S in (first, second):
        S.G0_iw << gf.inverse(gf.iOmega_n + 0.6 - 0.25 * gf.SemiCircular(1.0))
        S.solve(h_int=2.0 * n("up", 0) * n("down", 0), correction=False)
    assert distance(first.G_iw, second.G_iw) < 1e-8
    assert first.free_energy == pytest.approx(second.free_energy, abs=1e-7)


def test_continuous_bath_keeps_the_sum_rule_and_a_clean_tail(capfd):
    S = Solver(20.0, [("up", 1), ("down", 1)], n_bath=2)
    S.G0_iw << gf.inverse(gf.iOmega_n + 0.6 - 0.25 * gf.SemiCircular(1.0))
    S.solve(h_int=2.0 * n("up", 0) * n("down", 0))
    capfd.readouterr()
    for block, g in S.G_tau:
        assert g.data[0, 0, 0] + g.data[-1, 0, 0] == pytest.approx(-1, abs=1e-10)
        assert S.G_iw[block].density()[0, 0] == pytest.approx(-g.data[-1, 0, 0], abs=1e-6)
    assert capfd.readouterr() == ("", "")
    assert distance(S.G_iw, gf.inverse(gf.inverse(S.G0_iw) - S.Sigma_iw)) < 1e-10


def test_solvers_side_by_side_do_not_interact():
    alone, first, second = (Solver(10.0, [("up", 1), ("down", 1)], n_iw=100, n_bath=1) for _ in range(3))
    for S in (alone, first, second):
        S.G_iw << gf.SemiCircular(1.0)
    for _ in range(2):
        bethe_step(alone)
    for _ in range(2):
        bethe_step(first)
        bethe_step(second, U=4.0)
    assert distance(first.G_iw, alone.G_iw) == 0
    assert distance(second.G_iw, alone.G_iw) > 0.1


def test_a_new_solve_renews_every_output_and_spares_the_old_self_energy():
    model = anderson()
    S = model.solved()
    old_Sigma, copy_of_old_Sigma, view_of_G = S.Sigma_iw, S.Sigma_iw.copy(), S.G_iw["up"]
    stale = S.density_matrix
    weaker = Model(model.beta, 1, model.h, 0.5 * model.h_int)
    S.solve(h_int=weaker.h_int)
    assert distance(old_Sigma, copy_of_old_Sigma) == 0
    np.testing.assert_allclose(view_of_G.data, weaker.green("iw", S.n_iw)["up"], atol=1e-6)
    assert S.density_matrix is not stale
    value = trace_rho_op(S.density_matrix, model.h_int, S.h_loc_diagonalization)
    assert value == pytest.approx(weaker.expectation(model.h_int), abs=1e-6)


@pytest.mark.parametrize("option", ["perform_post_proc", "measure_G_tau"])
def test_without_post_processing_the_scripts_self_energy_stays(option):
    model = anderson()
    S = model.solver()
    S.Sigma_iw << 0.3
    S.solve(h_int=model.h_int, measure_g_l=True, **{option: False})
    assert np.all(S.Sigma_iw["up"].data == 0.3)
    assert distance(S.G_l, model.green("l", S.n_l)) < 1e-6
