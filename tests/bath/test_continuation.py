"""Functions with known spectra are recovered from their values on the Matsubara axis."""

import numpy as np
import pytest

from support import acausality, matsubara, random_unitary
from triqs_vared.bath.continuation.matrix import DRAWS, continued_self_energy
from triqs_vared.model.functions.continuum import Continuum
from triqs_vared.model.input.samples import thinned

OMEGA, BETA = np.linspace(-6, 6, 1201), 30.0
NODES = matsubara(BETA, 600)[thinned(600)]


def liquid(centre, width):
    """It vanishes as ω² + (πT)² at the Fermi level."""
    return (OMEGA**2 + (np.pi / BETA) ** 2) * np.exp(-(((OMEGA - centre) / width) ** 2))


def mixed(seed, n):
    """Matrices that do not commute."""
    rng = np.random.default_rng(seed)
    axes = [random_unitary(seed + k, n, True)[:, 0] for k in range(2 * n)]
    return sum(liquid(*rng.uniform([-0.7, 0.7], [0.7, 1.2]))[:, None, None] * np.outer(v, v.conj()) for v in axes)


def fitted(density, error=1e-4, extra=lambda z: 0, weight=0.0):
    values = Continuum(OMEGA, density)(NODES) + extra(NODES[:, None, None])
    return continued_self_energy(NODES.imag, values, density.sum(axis=0) * 0.01 + weight, error)


@pytest.mark.parametrize(("seed", "n"), [(0, 1), (1, 1), (2, 2), (3, 4)])
def test_smooth_matrix_is_recovered_causal_and_with_its_weight(seed, n):
    density = mixed(seed, n)
    exact, found, near = Continuum(OMEGA, density), fitted(density), OMEGA[np.abs(OMEGA) < 0.5] + 0j
    assert np.abs(found(NODES) - exact(NODES)).max() < 5e-4 * np.abs(exact(NODES)).max()
    assert np.abs(found(near) - exact(near)).max() < 0.05 * np.abs(exact(near)).max()
    assert np.abs(found(OMEGA + 0j) - exact(OMEGA + 0j)).max() < 0.2 * np.abs(exact(OMEGA + 0j)).max()
    assert acausality({0: found(OMEGA + 0j)}) < 1e-9
    assert 1e7j * found(np.array([1e7j]))[0] == pytest.approx(density.sum(axis=0) * 0.01, abs=1e-6)


def test_rotation_and_unit_carry_over():
    density, u, z = mixed(4, 3), random_unitary(9, 3, True), OMEGA[::20] + 0j
    found = fitted(density)(z)
    assert np.abs(fitted(u @ density @ u.conj().T)(z) - u @ found @ u.conj().T).max() < 1e-5
    values, weight = Continuum(OMEGA, density)(NODES), density.sum(axis=0) * 0.01
    scaled = continued_self_energy(1e3 * NODES.imag, 1e3 * values, 1e6 * weight, 1e-4)
    assert np.abs(scaled(1e3 * z) / 1e3 - found).max() < 1e-4


@pytest.mark.parametrize("energy", [0.0, 0.5])
def test_pole_in_a_gap_stays_a_pole(energy):
    density = 0.1 * np.sqrt(np.maximum(1 - (np.abs(OMEGA) - 2.5) ** 2, 0))[:, None, None]
    found = fitted(density, extra=lambda z: 3 / (z - energy), weight=3.0)
    assert (found.fits[0].weight, found.fits[0].energy) == pytest.approx((3, energy), abs=0.03)
    assert -found(np.array([-0.3 + 0j])).item().imag < 0.01


def test_a_change_of_the_data_is_followed_and_looser_data_are_less_certain():
    density, z = liquid(0.3, 1.0)[:, None, None], np.array([0.4 + 0j])
    found, change = fitted(density), 0.02 * liquid(-0.2, 0.8)[:, None, None]
    followed = found.change(Continuum(OMEGA, change)(NODES), change.sum(axis=0) * 0.01, z)
    assert followed == pytest.approx(Continuum(OMEGA, change)(z), rel=0.4)
    tight, loose = (np.linalg.norm([f(z, k) - f(z) for k in range(DRAWS)]) for f in (found, fitted(density, 1e-2)))
    assert 0 < tight < loose / 1.5


def test_directions_without_weight_stay_empty():
    v = random_unitary(1, 3, False)[:, 0]
    found = fitted(liquid(0, 1.0)[:, None, None] * np.outer(v, v))(np.array([0.7 + 0j]))[0]
    assert found == pytest.approx(v @ found @ v * np.outer(v, v), abs=1e-12)
    assert continued_self_energy(NODES.imag, np.zeros((len(NODES), 1, 1)), np.zeros((1, 1)), 1e-4) is None
