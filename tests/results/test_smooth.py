"""Σ(ω) without a broadening, and the numbers that are read from it."""

from functools import cache

import numpy as np
import pytest
from scipy.integrate import trapezoid

from brute_force import BruteForce
from models import SPINS
from support import (
    acausality,
    as_problem,
    bethe,
    distance,
    hubbard,
    in_bands,
    join,
    matsubara,
    one_orbital,
    random_unitary,
    rotated,
    rough,
    semicircle,
    small_model,
)
from triqs_vared import AccuracyWarning, ImpurityProblem, kanamori, solve

OMEGA = np.linspace(-6, 6, 2401)


@cache
def doped():
    return solve(bethe(2.0, 40.0, 0.3), n_bath=3, correction=True)


def second_order(U, beta):
    """−Im Σ of a half-filled orbital in the Bethe lattice's bath."""
    A, f, step = np.sqrt(np.maximum(1 - OMEGA**2, 0)) * 2 / np.pi, (1 - np.tanh(beta * OMEGA / 2)) / 2, 0.005
    particles = np.convolve(np.convolve(A * (1 - f), A * (1 - f), "same"), A * (1 - f), "same") * step**2
    return np.pi * U**2 * (particles + particles[::-1])


def test_weak_interaction_follows_the_second_order_diagram():
    result, near = solve(bethe(0.3, 40.0)), (OMEGA >= 0) & (OMEGA <= 0.8)
    exact = second_order(0.3, 40.0)
    assert -result.Sigma_w(OMEGA[near])["up"].ravel().imag == pytest.approx(exact[near], rel=0.2)
    assert result.scattering_rate["up"] == pytest.approx([exact[1200]], rel=0.2)
    slope = trapezoid((exact - exact[1200]) / (OMEGA**2 + 1e-30), OMEGA) / np.pi - exact[1200] / (3 * np.pi)
    assert 1 / result.quasiparticle_weight["dn"] - 1 == pytest.approx([slope], rel=0.05)


def test_it_is_the_matsubara_function_with_its_correction_and_its_moments():
    result = doped()
    rho = -result.Sigma_w(OMEGA)["up"].ravel().imag / np.pi
    (static, first), z = result.Sigma_moments["up"].ravel(), 1j * result.omega_n[:30]
    back = static + trapezoid(rho / (z[:, None] - OMEGA), OMEGA)
    change = (back - result.Sigma_iw["up"].ravel()[:30]) * result.G_iw["up"].ravel()[:30] ** 2
    assert rho.min() >= 0 and trapezoid(rho, OMEGA) == pytest.approx(first, rel=2e-3)
    assert np.abs(change).max() < max(2 * result.error_estimate, 5e-4)
    assert distance(result.Sigma_w(OMEGA, 0), result.Sigma_w(OMEGA)) == 0


def test_spectrum_of_matsubara_input_is_smooth_and_has_the_density():
    A = -doped().G_w(OMEGA)["up"].ravel().imag / np.pi
    assert trapezoid(A, OMEGA) == pytest.approx(1, abs=5e-3) and np.abs(np.diff(A)).sum() < 4 * A.max()
    assert trapezoid(A * (1 - np.tanh(20 * OMEGA)) / 2, OMEGA) == pytest.approx(doped().density["up"].item(), abs=3e-3)


def test_mott_insulator_keeps_its_gap():
    z = matsubara(40.0, 600)
    delta = (semicircle(z - 2) + semicircle(z + 2)) / 8
    local = {"h_loc0": dict.fromkeys(SPINS, -2.0), "h_int": hubbard(4.0)}
    result = solve(ImpurityProblem.from_delta(beta=40.0, Delta_iw=dict.fromkeys(SPINS, delta), **local))
    A = -result.G_w(OMEGA)["up"].ravel().imag / np.pi
    assert A[np.abs(OMEGA) < 0.5].max() < 1e-3 and trapezoid(A, OMEGA) == pytest.approx(1, abs=0.02)
    assert result.quasiparticle_weight["up"] == pytest.approx([0], abs=1e-3)


@pytest.mark.parametrize("form", ["poles", "g0"])
def test_a_few_levels_keep_their_poles(form):
    model, omega = small_model("one orbital", n_levels=2), np.linspace(-3.01, 3, 7)
    result, exact = solve(as_problem(model, form)), BruteForce(**model)
    assert distance(result.Sigma_w(omega), exact.Sigma(omega + 1e-12j)) < 1e-4
    assert distance(result.G_w(omega), exact.G(omega + 1e-12j)) < 1e-4


def test_atom_has_the_weight_of_its_pole():
    """Σ = U n + U² n (1 − n) / (ω − ε − U (1 − n))."""
    result = solve(as_problem(one_orbital(-0.3, [], [], 2.0, 5.0)))
    n = result.density["up"].item()
    assert result.quasiparticle_weight["up"] == pytest.approx(
        [1 / (1 + 4 * n * (1 - n) / (1.7 - 2 * n) ** 2)], rel=1e-4
    )


@rough
def test_a_rotation_of_the_orbitals_rotates_it():
    model, u = small_model("complex", n_levels=3), random_unitary(3, 4, True)
    plain, turned = (solve(as_problem(m), n_bath=1, correction=False) for m in (model, rotated(model, u)))
    sigma = join(plain.Sigma_w(OMEGA[::40]))
    assert np.abs(sigma[:, 0, 1]).max() > 0.01 and acausality(plain.Sigma_w(OMEGA)) < 1e-9
    assert np.abs(turned.Sigma_w(OMEGA[::40])["all"] - u @ sigma @ u.conj().T).max() < 0.01 * np.abs(sigma).max()


def test_independent_orbitals_are_continued_apart():
    z, omega = matsubara(40.0, 300), OMEGA[::100]
    G0 = 1 / (z + 1.3 - semicircle(z + 0.3) / 4)[:, None, None] * np.eye(2)
    problem = ImpurityProblem.from_g0(beta=40.0, G0_iw=dict.fromkeys(SPINS, G0), h_int=hubbard(2.0))
    sigma = solve(problem, n_bath=3, correction=True).Sigma_w(omega)["up"]
    assert sigma[:, :1, :1] == pytest.approx(doped().Sigma_w(omega)["up"], abs=0.02) and not sigma[:, 1].any()


def test_loop_on_the_real_axis_reaches_that_on_the_imaginary_one():
    omega, z = np.linspace(-5, 5, 1001), matsubara(20.0, 300)
    local = {"beta": 20.0, "h_loc0": dict.fromkeys(SPINS, -0.75), "h_int": hubbard(1.5)}
    real, imaginary = semicircle(omega + 1e-9j), semicircle(z)
    for _ in range(5):
        one = solve(ImpurityProblem.from_real_axis(omega=omega, Delta_w=dict.fromkeys(SPINS, real / 4), **local), 4)
        other = solve(ImpurityProblem.from_delta(Delta_iw=dict.fromkeys(SPINS, imaginary / 4), **local), 4)
        real = semicircle(omega + 0.75 + 1e-9j - one.Sigma_w(omega)["up"].ravel())
        imaginary = semicircle(z + 0.75 - other.Sigma_iw["up"].ravel())
    assert one.G_iw["up"][:20] == pytest.approx(other.G_iw["up"][:20], abs=3e-3)


def test_moment_in_a_metal_has_no_quasiparticles():
    result = solve(in_bands(kanamori(1, 4.0, 0.0), 1, 3.0, -2.0, {0: 0.02}, n_iw=200))
    with pytest.warns(AccuracyWarning, match="no quasiparticles"):
        assert result.quasiparticle_weight["up"].item() < 0
    assert result.scattering_rate["up"].item() > 5
