"""The names that CTHYB has gained since 3.3."""

import pickle

import numpy as np
import pytest

pytest.importorskip("triqs", reason="the plugin needs TRIQS")

from h5 import HDFArchive
from triqs.operators import c, c_dag, n

from interfaces.exact import anderson, dimer, distance
from triqs_vared import (
    AccuracyWarning,
    ConstrParametersT,
    CRMParams,
    LegendreParams,
    SolveParametersT,
    Solver,
    SolverCore,
    TailFitParams,
    solve_generic,
)
from triqs_vared.interfaces.triqs.compat import gf


@pytest.mark.parametrize("delta_interface", [False, True])
def test_F_is_the_correlator_of_the_commutator(delta_interface):
    model = dimer()
    S = model.solver(delta_interface=delta_interface)
    h_loc0 = model.h_loc0 if delta_interface else None
    S.solve(h_int=model.h_int, h_loc0=h_loc0, measure_F_tau=True, measure_F_l_worm=True, worm_eta=0.1, worm_prob=10.0)
    nodes, node_weights = np.polynomial.legendre.leggauss(40)
    for i, j in [(0, 0), (0, 1), (1, 0)]:
        Q = model.h_int * c("up", i) - c("up", i) * model.h_int
        weights, left, right = model.correlator(Q, c_dag("up", j))

        def F(times, weights=weights, left=left, right=right):
            return np.array([np.sum(weights * np.exp(-(model.beta - t) * left - t * right)) for t in times])

        np.testing.assert_allclose(S.F_tau["up"].data[::200, i, j], F(np.linspace(0, model.beta, 11)), atol=1e-5)
        polynomials = np.polynomial.legendre.legvander(nodes, S.n_l - 1) * np.sqrt(2 * np.arange(S.n_l) + 1)
        F_l = model.beta / 2 * (node_weights * F(model.beta * (nodes + 1) / 2)) @ polynomials
        np.testing.assert_allclose(S.F_l_worm["up"].data[:, i, j], F_l, atol=1e-5)
    assert S.F_tau_partition is None
    S.solve(h_int=model.h_int, h_loc0=h_loc0, measure_F_tau_partition=True)
    assert S.F_tau is None and S.F_tau_partition.mesh == S.G_tau.mesh


def test_densities():
    model = dimer()
    S = model.solved(measure_densities=True)
    for block, values in S.densities.items():
        np.testing.assert_allclose(values, [model.expectation(n(block, i)).real for i in (0, 1)], atol=1e-6)
        assert np.isnan(S.densities_errors[block]).tolist() == [True, True]


def test_a_loop_passes_its_configuration_on(tmp_path):
    model, archive = anderson(), HDFArchive(str(tmp_path / "S.h5"))
    S = model.solver(hybridisation_is_complex=True, local_hamiltonian_is_complex=False)
    automatic = {"length_cycle": -1, "max_length_cycle": 99, "max_warmup_cycles": 9, "target_auto_corr_time": 1.0}
    S.solve(h_int=model.h_int, initial_configuration=S.last_configuration, **automatic)
    archive["configuration"] = S.last_configuration
    S.solve(h_int=model.h_int, initial_configuration=archive["configuration"], continue_after_ncycles_done=False)
    archive["S"] = S
    assert archive["S"].last_solve_parameters.initial_configuration.beta == model.beta
    assert distance(S.G_iw, model.green("iw", S.n_iw)) < 1e-6


def test_parameters_are_dicts_with_attributes(tmp_path):
    model, archive = anderson(), HDFArchive(str(tmp_path / "S.h5"))
    S = model.solver(n_bath=1)
    parameters = SolveParametersT(h_int=model.h_int, n_cycles=7)
    parameters.length_cycle = 3
    S.solve(parameters)
    for last in (S.last_solve_parameters, pickle.loads(pickle.dumps(S)).solve_parameters):
        assert isinstance(last, dict) and (last.length_cycle, last["n_cycles"], last.n_bath) == (3, 7, 1)
        assert vars(last) == last and not hasattr(last, "n_cycle")
    archive["arguments"] = S.constr_parameters
    assert archive["arguments"] == S.constr_parameters
    with pytest.raises(ValueError, match="Did you mean 'n_cycles'"):
        SolveParametersT(n_cycle=1)
    with pytest.raises(TypeError, match=r"solve\(h_int="):
        S.solve(model.h_int)


def test_a_core_comes_back_with_equal_parameters_and_containers(tmp_path):
    model, archive = anderson(), HDFArchive(str(tmp_path / "S.h5"))
    core = SolverCore(ConstrParametersT(beta=model.beta, gf_struct=model.gf_struct, n_iw=200))
    core.G0_iw << model.solver().G0_iw
    core.solve(SolveParametersT(h_int=model.h_int / 3, n_cycles=5, measure_pert_order=True))
    archive["core"] = core
    restored = archive["core"]
    assert isinstance(restored, Solver) and len(restored.G_l.mesh) == 50
    for name in ("last_constr_parameters", "last_solve_parameters", "perturbation_order", "h_loc"):
        assert getattr(restored, name) == getattr(core, name)
    for name in (name for name in dir(restored) if "G" in name or "Delta" in name):
        value = getattr(restored, name)
        if isinstance(value, gf.BlockGf):
            assert distance(value, getattr(core, name)) < 1e-12, name
        else:
            assert isinstance(value, list | None) and value == getattr(core, name), name
    assert restored.G_moments["up"][1] == 1


@pytest.fixture(scope="module")
def generic():
    model = anderson()
    Delta = model.hybridization(gf.MeshImFreq(model.beta, "Fermion", 40))
    return model, lambda postprocess: solve_generic(Delta, model.h_loc0, model.h_int, postprocess)


def test_filters_leave_the_self_energy_and_choose_meshes(generic):
    model, run = generic
    plain, legendre, crm = run(TailFitParams(5, 10)), run(LegendreParams(n_l=7)), run(CRMParams(20.0, 1e-10))
    assert distance(plain.Sigma_iw, legendre.Sigma_iw) == distance(plain.Sigma_iw, crm.Sigma_iw) == 0
    assert distance(legendre.G_l, model.green("l", 7)) < 1e-6
    assert distance(gf.make_gf_imfreq(gf.make_gf_dlr(crm.G_tau_dlr), 40), model.green("iw", 40)) < 1e-5
    assert distance(gf.make_gf_imfreq(gf.make_gf_dlr(crm.Sigma_dlr), 40), plain.Sigma_dynamic) < 1e-4


def test_bad_filters(generic):
    with pytest.warns(AccuracyWarning, match="Raise w_max"):
        generic[1](CRMParams(0.1, 1e-3))
    with pytest.raises(ValueError, match="positive w_max"):
        generic[1](CRMParams(-1.0))
    with pytest.raises(ValueError, match="n_l = 0"):
        generic[1](LegendreParams(0))


def test_solver_and_solver_core_pass_for_each_other():
    arguments = (10.0, [("up", 1)], 10, 21)
    assert isinstance(Solver(*arguments), SolverCore) and isinstance(SolverCore(*arguments), Solver)
    assert not isinstance(object(), SolverCore)
