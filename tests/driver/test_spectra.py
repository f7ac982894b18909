"""Smooth spectra of a continuous bath at T = 0."""

import warnings
from functools import cache

import numpy as np
import pytest
from scipy.integrate import trapezoid

from models import SPINS
from support import acausality, distance, hubbard, matsubara, needs_triqs, rough, semicircle
from triqs_vared import AccuracyWarning, ImpurityProblem, load, solve

pytestmark = rough

OMEGA = np.linspace(-1.5, 1.5, 1501)
WIDE = 2e-3 * np.sinh(np.linspace(-9, 9, 1501))


def anderson(U, level, weight=0.25, **changes):
    delta = dict.fromkeys(SPINS, weight * semicircle(OMEGA + 1e-12j))
    local = {"omega": OMEGA, "beta": np.inf, "h_loc0": dict.fromkeys(SPINS, level), "h_int": hubbard(U)}
    return ImpurityProblem.from_real_axis(Delta_w=delta, **local | changes)


@cache
def doped():
    return solve(anderson(2.0, -0.5), excitations=2)


def spectrum(result):
    return -result.G_w(WIDE, 0)["up"][:, 0, 0].imag / np.pi


def test_spectrum_is_smooth_causal_and_has_the_weight_and_density_of_the_state():
    result, A = doped(), spectrum(doped())
    assert acausality(result.Sigma_w(WIDE, 0)) <= 0
    assert trapezoid(A, WIDE) == pytest.approx(1, abs=1e-3)
    assert trapezoid(A[:751], WIDE[:751]) == pytest.approx(result.density["up"].item(), abs=5e-3)
    assert trapezoid(np.abs(np.gradient(A, WIDE)), WIDE) < 4.5 * A.max()  # two peaks have 4, and a comb dozens
    assert 0 < result.spectrum_error_estimate < 0.05


def test_friedel_sum_rule():
    """U is ten times Γ = −Im Δ(0). The phase shift counts the electrons that the impurity adds to the bath too."""
    result = solve(anderson(1.0, -0.15, weight=0.05), excitations=2)
    observables = result.observables()
    phase = np.pi * (observables.occupation + observables.bath_occupation_change) / 2
    assert -0.1 * result.G_w([0], 0)["up"].item().imag == pytest.approx(np.sin(phase) ** 2, rel=0.03)
    assert np.sin(phase) ** 2 < 0.95


@pytest.mark.parametrize("U", [0.0, 1e-4])
def test_weak_interaction_leaves_the_spectrum_of_the_input(U):
    omega = np.linspace(-0.95, 0.95, 77)
    found = solve(anderson(U, 0.1), excitations=2).G_w(omega, 0)["up"][:, 0, 0]
    assert found == pytest.approx(1 / (omega - 0.1 - semicircle(omega + 1e-12j) / 4), abs=2e-3)


def test_weak_interaction_gives_the_second_order_diagram():
    U, x = 0.1, np.linspace(0, 1, 2001)
    result, half = solve(anderson(U, -U / 2), excitations=3), 2 / np.pi * np.sqrt(1 - x**2)
    three = np.convolve(np.convolve(half, half), half) * x[1] ** 2
    omega = np.array([0.3, 0.6, 1.0, 1.5, 2.0])
    expected = -np.pi * U**2 * np.interp(omega, x[1] * np.arange(len(three)), three)
    assert result.Sigma_w(omega, 0)["up"][:, 0, 0].imag == pytest.approx(expected, abs=0.03 * np.abs(expected).max())


def test_free_energy_is_a_close_bound():
    problem = anderson(1e-6, 0.1)
    assert 0 < solve(problem, excitations=1).free_energy - solve(problem, method="rhf").free_energy < 1e-3


def test_very_low_temperature_agrees_with_zero():
    cold = solve(anderson(2.0, -0.5, beta=1e4), excitations=2)
    assert trapezoid(np.abs(spectrum(cold) - spectrum(doped())), WIDE) < 0.01


def test_stored_result_has_the_same_spectrum_and_starts_the_next(tmp_path):
    doped().save(tmp_path / "doped.h5")
    loaded = load(tmp_path / "doped.h5")
    assert np.array_equal(spectrum(loaded), spectrum(doped()))
    assert (loaded.route, loaded.excitations, loaded.free_energy) == ("truncated", 2, doped().free_energy)
    again = solve(loaded.problem, excitations=2, start=loaded, threads=2)
    assert distance(again.G_iw, loaded.G_iw) < loaded.error_estimate


def test_eta_for_each_frequency():
    omega, eta = np.array([-0.4, 0.0, 0.7]), np.array([0.1, 0.0, 0.3])
    one_by_one = np.concatenate([doped().Sigma_w([w], e)["up"] for w, e in zip(omega, eta, strict=True)])
    assert doped().Sigma_w(omega, eta)["up"] == pytest.approx(one_by_one)
    with pytest.raises(ValueError, match="eta has 2 values for 3 frequencies"):
        doped().G_w(omega, eta[:2])
    with pytest.raises(ValueError, match=r"eta is -0\.3 at its least"):
        doped().G_w(omega, -eta)
    warm = solve(anderson(2.0, -0.5, beta=20), 3, correction=False)
    assert warm.Sigma_w(omega, eta)["up"][eta == 0] == pytest.approx(warm.Sigma_w(omega[eta == 0])["up"])


def test_levels_keep_the_hybridization_at_low_frequency():
    z = matsubara(1000.0, 1025)
    found = solve(anderson(0.0, 0.0, beta=1000.0), method="rhf").pole_model.hybridization(z)["up"][:, 0, 0]
    assert found == pytest.approx(semicircle(z) / 4, rel=2e-4)


@needs_triqs
def test_real_mesh_of_triqs_in_and_out():
    from triqs.operators import n

    from triqs_vared import solve_generic
    from triqs_vared.interfaces.triqs.compat import gf

    g = gf.Gf(mesh=gf.MeshReFreq(-1.5, 1.5, len(OMEGA)), target_shape=(1, 1))
    g.data[:, 0, 0] = semicircle(OMEGA + 1e-12j) / 4
    Delta = gf.BlockGf(name_list=list(SPINS), block_list=[g, g], make_copies=True)
    h_loc0, h_int = -0.5 * (n("up", 0) + n("dn", 0)), 2.0 * n("up", 0) * n("dn", 0)
    found = solve_generic(Delta, h_loc0, h_int, excitations=2, start=doped())
    assert found.Sigma_w.mesh == g.mesh and found.result.excitations == 2
    assert np.abs(found.G_w["dn"].data - doped().G_w(OMEGA, 0)["dn"]).max() < 0.02
    assert found.Sigma_HartreeFock[0].item() == pytest.approx(2 * found.result.density["dn"].item())
    with pytest.raises(ValueError, match=r"no option 'exitations'\. Did you mean 'excitations'"):
        solve_generic(Delta, h_loc0, h_int, exitations=2)


def test_rounding_of_a_level_at_the_fermi_energy_changes_nothing():
    """One excitation leaves a basis that is taken whole. Rounding could tip the choice of a determinant."""
    grids = OMEGA, OMEGA + 1e-15 * np.cos(99 * OMEGA)
    assert distance(*(solve(anderson(2.0, -0.5, omega=grid), excitations=1).G_iw for grid in grids)) < 1e-6


def test_kondo_scale_below_the_mesh_gets_a_warning():
    """U / Γ = 100, which puts it at 1e-17."""
    with pytest.warns(AccuracyWarning, match="no Fermi liquid yet.*Do not use A"):
        solve(anderson(4.0, -2.0, weight=0.02), n_bath=1, excitations=1)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*no Fermi liquid")
        screened = solve(anderson(1.0, -0.5), n_bath=1, excitations=1)
    assert screened.G_w([0], 0)["up"].item() == pytest.approx(-2j, rel=0.01)


def test_interaction_that_dwarfs_the_bath_gets_a_warning():
    with pytest.warns(AccuracyWarning, match="no Fermi liquid yet at 15"):
        solve(anderson(1e6, -0.5), n_bath=1, excitations=1)


@needs_triqs
def test_real_mesh_at_a_low_temperature_is_not_broadened():
    from triqs.operators import n

    from triqs_vared import solve_generic
    from triqs_vared.interfaces.triqs.compat import gf

    g = gf.Gf(mesh=gf.MeshReFreq(-1.5, 1.5, len(OMEGA)), target_shape=(1, 1))
    g.data[:, 0, 0] = semicircle(OMEGA + 1e-12j) / 4
    Delta = gf.BlockGf(name_list=list(SPINS), block_list=[g, g], make_copies=True)
    found = solve_generic(Delta, -0.01 * (n("up", 0) + n("dn", 0)), 0.02 * n("up", 0) * n("dn", 0), beta=1e4)
    assert found.result.excitations and np.array_equal(found.G_w["up"].data, found.result.G_w(g.mesh, 0)["up"])
