"""Spectra and numbers of whole problems, against closed forms, sum rules and the same problem stated another way."""

from functools import cache

import numpy as np
import pytest
from scipy.integrate import trapezoid
from scipy.special import expit, xlogy

from brute_force import BruteForce
from models import SPINS, number
from support import as_problem, distance, hubbard, in_bands, matsubara, one_orbital, rough, semicircle, small_model
from triqs_vared import ImpurityProblem, kanamori, load, solve

S_Z = [(monomial, sign / 2) for spin, sign in zip(SPINS, (1, -1), strict=True) for monomial, _ in number((spin, 0))]
WIDE = np.linspace(-12, 12, 2401)


def bethe(z):
    return semicircle(z) / 4


def on_matsubara_axis(U, level, beta, delta=bethe, **mesh):
    values = dict.fromkeys(SPINS, delta(matsubara(mesh.get("mesh_beta", beta), 1025)))
    local = {"h_loc0": dict.fromkeys(SPINS, level), "h_int": hubbard(U)}
    return ImpurityProblem.from_delta(beta=beta, Delta_iw=values, **local, **mesh)


def on_real_axis(U, level, beta, delta=bethe, grid=(-3, 3, 1201), field=0.0):
    omega, levels = np.linspace(*grid), {"up": level - field / 2, "dn": level + field / 2}
    values = dict.fromkeys(SPINS, delta(omega + 1e-14j))
    return ImpurityProblem.from_real_axis(beta=beta, omega=omega, Delta_w=values, h_loc0=levels, h_int=hubbard(U))


def spectrum_at(omega):
    return lambda result: -result.G_w(np.atleast_1d(omega))["up"][:, 0, 0].imag / np.pi


def weight_of(result):
    return result.quasiparticle_weight["up"][0]


def assert_agree(first, second, function, most=np.inf):
    """Within three error bars, which are smaller than ``most``."""
    bar = np.hypot(first.error_of(function), second.error_of(function))
    assert np.all(np.abs(function(first) - function(second)) <= 3 * bar + 1e-6) and np.all(bar < most)


@cache
def half_filled_at_zero_temperature():
    return solve(on_real_axis(2.0, -1.0, np.inf))


def test_spectrum_of_matsubara_input_is_that_of_real_axis_input():
    first, second = solve(on_matsubara_axis(2.0, -1.0, 20.0)), solve(on_real_axis(2.0, -1.0, 20.0))
    assert spectrum_at(0)(first) == pytest.approx(0.556, abs=3e-3)
    assert_agree(first, second, spectrum_at(np.linspace(-0.6, 0.6, 7)), 0.03)
    assert_agree(first, second, lambda result: result.entropy, 2e-3)
    assert_agree(first, second, lambda result: result.observables().bath_occupation_change, 2e-3)


@pytest.mark.parametrize(("beta", "most"), [(5.0, 0.2), (20.0, 0.02), (100.0, 0.02)])
def test_free_impurity_has_the_closed_form_within_its_bars(beta, most):
    result, omega = solve(on_matsubara_axis(0.0, 0.1, beta)), np.linspace(-0.6, 0.6, 13)
    exact, bar = -(1 / (omega - 0.1 - bethe(omega + 1e-14j))).imag / np.pi, result.error_of(spectrum_at(omega))
    assert np.all(np.abs(spectrum_at(omega)(result) - exact) < 3 * bar) and bar.max() < most

    edges = np.linspace(-2, 2, 400_001) + 5e-6
    added = np.diff(np.pi - np.angle(edges + 1e-14j - 0.1 - bethe(edges + 1e-14j))) / np.pi  # by the phase shift
    f = expit(-beta * (edges[1:] + edges[:-1]) / 2)
    assert result.entropy == pytest.approx(-2 * added @ (xlogy(f, f) + xlogy(1 - f, 1 - f)), abs=2e-3)
    found = result.observables()
    assert found.occupation + found.bath_occupation_change == pytest.approx(2 * added @ f, abs=2e-3)


@pytest.mark.parametrize("noise", [0.0, 1e-6])
def test_off_diagonal_bath_is_continued_too(noise):
    u = np.array([[0.8, 0.6], [-0.6, 0.8]])

    def delta(z):
        return np.multiply.outer(bethe(z), np.outer(u[0], u[0])) + np.multiply.outer(
            bethe(z / 1.5 - 0.2), np.diag([0, 1])
        )

    z, omega, level = matsubara(40.0, 1025), np.linspace(-0.5, 0.5, 9), np.array([[0.1, 0.2], [0.2, -0.2]])
    values = delta(z) + noise * np.random.default_rng(0).normal(size=(len(z), 1, 1)) * np.ones((2, 2))
    result = solve(ImpurityProblem.from_delta(beta=40.0, Delta_iw={"b": values}, h_loc0={"b": level}, h_int=[]))
    exact = np.linalg.inv(omega[:, None, None] * np.eye(2) - level - delta(omega + 1e-14j))
    errors, bars = np.abs(result.G_w(omega)["b"] - exact), result.error_of(lambda r: r.G_w(omega)["b"])
    assert errors.max() < 0.03 * np.abs(exact).max() and errors.max() < 3 * bars.max()


def test_line_keeps_its_weight_on_the_grid_and_an_insulator_has_no_quasiparticles():
    result = solve(on_matsubara_axis(5.0, -2.0, 40.0, lambda z: semicircle(z + 4)))
    for omega in (WIDE, WIDE[::7] + 0.003, 12 * np.sinh(np.linspace(-2, 2, 500)) / np.sinh(2)):
        A = spectrum_at(omega)(result)
        assert trapezoid(A, omega) == pytest.approx(1, abs=5e-3) and A.min() >= 0
        assert trapezoid(A * (omega > 0), omega) == pytest.approx(1 - result.density["up"].item(), abs=3e-3)
    assert np.array_equal(spectrum_at(WIDE[::-1])(result), spectrum_at(WIDE)(result)[::-1])
    assert weight_of(result) == 0


def test_lines_of_a_few_levels_have_their_weights_and_their_centre():
    model = small_model("one orbital", n_levels=2)
    result, exact = solve(as_problem(model)), BruteForce(**model)
    A = spectrum_at(WIDE)(result)
    assert trapezoid(A, WIDE) == pytest.approx(1, abs=3e-3)
    assert trapezoid(A / (0.5j - WIDE), WIDE) == pytest.approx(exact.G(np.array([0.5j]))["up"].item(), abs=5e-3)


def test_warm_free_energy_does_not_depend_on_how_the_bath_is_given():
    levels = np.cos(np.pi * np.arange(1, 201) / 201)
    chain = as_problem(one_orbital(-0.7, levels, np.sqrt((1 - levels**2) / 402), 2.0, 20.0))
    for problem in (on_real_axis(2.0, -0.7, 20.0), on_matsubara_axis(2.0, -0.7, 20.0), chain):
        result = solve(problem)
        assert result.free_energy == pytest.approx(-1.0135, abs=2e-4)
        assert result.error_of(lambda r: r.free_energy) < 2e-4


def test_static_susceptibility_at_zero_temperature_is_the_slope_of_the_magnetization():
    polarized = solve(on_real_axis(2.0, -1.0, np.inf, field=2e-3))
    slope = (polarized.density["up"] - polarized.density["dn"]).item() / 4e-3
    response = half_filled_at_zero_temperature().correlation(S_Z, S_Z)
    assert response.susceptibility([0]).item() == pytest.approx(slope, rel=0.01) and response.error_estimate < 0.1


def test_quasiparticle_weight_at_zero_temperature_does_not_depend_on_the_grid():
    other = solve(on_real_axis(2.0, -1.0, np.inf, grid=(-1, 1, 2001)))
    assert_agree(half_filled_at_zero_temperature(), other, weight_of, 0.01)


def test_matsubara_input_at_zero_temperature(tmp_path):
    result = solve(on_matsubara_axis(2.0, -1.0, np.inf, mesh_beta=200))
    assert result.omega_n[0] == pytest.approx(np.pi / 200)
    assert spectrum_at(0)(result) == pytest.approx(2 / np.pi, rel=5e-3)  # by Friedel's sum rule
    for function in (weight_of, lambda r: r.interaction_energy, lambda r: r.free_energy):
        assert_agree(half_filled_at_zero_temperature(), result, function, 0.01)
    result.save(tmp_path / "cold.h5")
    assert load(tmp_path / "cold.h5").error_of(weight_of) == result.error_of(weight_of)


def test_matsubara_input_at_zero_temperature_needs_its_mesh():
    with pytest.raises(ValueError, match="Pass mesh_beta"):
        ImpurityProblem.from_g0(beta=np.inf, G0_iw={"up": 1 / matsubara(10.0, 50)}, h_int=[])
    with pytest.raises(ValueError, match="mesh_beta is for beta=inf only"):
        on_matsubara_axis(2.0, -1.0, 20.0, mesh_beta=200)


def test_gapped_doublet_at_zero_temperature_knows_its_density():
    result = solve(on_real_axis(4.0, -2.0, np.inf, lambda z: (bethe(z - 2) + bethe(z + 2)) / 2, (-4, 4, 1601)))
    assert result.density["up"].item() == pytest.approx(0.5) and result.error_of(lambda r: r.density["up"]) < 1e-3


@rough
@pytest.mark.parametrize("excitations", [1, 2])
def test_free_energy_of_a_selected_basis_at_zero_temperature_has_a_true_bar(excitations):
    rng = np.random.default_rng(0)
    bath = {"energies": dict.fromkeys(SPINS, rng.uniform(-1, 1, 8)), "h_loc0": dict.fromkeys(SPINS, -1.8 * np.eye(2))}
    couplings = dict.fromkeys(SPINS, np.kron(np.eye(2), np.full(4, 0.3)))
    problem = ImpurityProblem.from_poles(beta=np.inf, couplings=couplings, h_int=kanamori(2, 2.0, 0.3), **bath)
    result, exact = solve(problem, excitations=excitations), solve(problem, n_bath=4)
    assert (result.route, exact.route) == ("truncated", "exact")
    assert 0.3 < result.error_of(lambda r: r.free_energy) / (result.free_energy - exact.free_energy) < 3


def superconductor(z):
    """A BCS band from −1 to 1 with the gap 0.2: Δ and its anomalous part."""
    root = np.sqrt(0.04 - z**2)
    flat = 0.3 / np.pi * np.arctan(1 / root) / root
    return -z * flat, 0.2 * flat


def paired(U, beta, **mesh):
    normal, anomalous = superconductor(matsubara(mesh.get("mesh_beta", beta), 1025))
    bath = {"Delta_iw": dict.fromkeys(SPINS, normal), "Delta_an_iw": {SPINS: anomalous}}
    return ImpurityProblem.from_delta(beta=beta, h_loc0=dict.fromkeys(SPINS, -U / 2), h_int=hubbard(U), **bath, **mesh)


def test_superconductor_has_no_false_peaks_beyond_its_gap():
    omega = np.linspace(0.3, 0.85, 56)
    normal, anomalous = superconductor(omega + 1e-9j)
    exact = -((omega - normal) / ((omega - normal) ** 2 - anomalous**2)).imag / np.pi
    free, interacting = solve(paired(0.0, 40.0)), spectrum_at(omega)(solve(paired(0.5, 40.0)))
    assert np.all(np.abs(spectrum_at(omega)(free) - exact) < 3 * free.error_of(spectrum_at(omega)))
    assert spectrum_at(omega[10:])(free) == pytest.approx(exact[10:], abs=0.1 * exact.max())
    assert np.diff(interacting).clip(0).sum() < 0.1 * interacting.max()


def test_paired_bath_at_zero_temperature_is_that_far_below_its_gap():
    cold, zero = solve(paired(0.3, 800.0)), solve(paired(0.3, np.inf, mesh_beta=800))
    allowed = 3 * np.hypot(cold.error_estimate, zero.error_estimate)
    assert max(distance(cold.G_iw, zero.G_iw), distance(cold.G_an_iw, zero.G_an_iw)) < allowed < 0.03


@rough
@pytest.mark.parametrize("n_bath", [1, 2])
def test_level_crossing_in_a_gapped_bath_shows_in_the_estimate(n_bath):
    for level in np.linspace(-0.2, 0.1, 7):
        model = one_orbital(level, [-1.7, -0.4, 0.35, 2.2], [0.4, 0.2, 0.3, 0.45], 3.0, 300.0)
        result, exact = (solve(as_problem(model), n_bath=n) for n in (n_bath, 4))
        assert distance(result.G_iw, exact.G_iw) < 5 * result.error_estimate


@rough
@pytest.mark.parametrize("n_orbitals", [1, 2, 3])
def test_small_cluster_agrees_with_a_larger_one_within_its_bars(n_orbitals):
    problem = in_bands(kanamori(n_orbitals, 1.5, 0.2), n_orbitals, 8.0, -0.6 * n_orbitals, {0.1: 0.25})
    small, large = solve(problem, n_bath=1), solve(problem, n_bath=5 - n_orbitals, correction=n_orbitals < 3)
    readings = (lambda r: r.density["up"], lambda r: r.interaction_energy, lambda r: r.valence_histogram, weight_of)
    for function in (*readings, spectrum_at([-0.5, 0, 0.5])):
        assert_agree(small, large, function, 0.15)


@pytest.mark.parametrize("kind", ["one orbital", "off-diagonal", "spin-orbit"])
def test_valence_histogram_has_the_moments_of_the_charge(kind):
    model = small_model(kind)
    histogram, exact = solve(as_problem(model)).valence_histogram, BruteForce(**model)
    modes = [(block, i) for block, h in model["h_loc0"].items() for i in range(len(h))]
    charges = np.arange(len(modes) + 1)
    assert histogram.sum() == pytest.approx(1) and not histogram.flags.writeable
    assert histogram @ charges == pytest.approx(sum(exact.expectation(number(a)) for a in modes))
    assert histogram @ charges**2 == pytest.approx(sum(exact.expectation(number(a, b)) for a in modes for b in modes))


def test_valence_histogram_counts_electrons_with_pairing_and_without_interaction():
    result = solve(paired(0.3, 10.0))
    n, double = result.density["up"].item().real, result.expectation(number(("up", 0), ("dn", 0)))
    assert result.valence_histogram == pytest.approx([1 - 2 * n + double, 2 * (n - double), double], abs=1e-4)
    free = solve(on_matsubara_axis(0.0, 0.3, 10.0))
    n = free.density["up"].item()
    assert free.valence_histogram == pytest.approx([(1 - n) ** 2, 2 * n * (1 - n), n**2])


def test_a_moment_takes_no_solve_for_the_entropy(caplog):
    result = solve(on_matsubara_axis(2.0, -0.7, 200.0))
    found = result.observables()
    with caplog.at_level("INFO", "triqs_vared"):
        assert result.error_of(lambda r: r.observables().spin) < 0.01 and "entropy are not computed" in str(found)
    assert "response" not in caplog.text
    assert f"{found.entropy:.6f}" in str(found)
