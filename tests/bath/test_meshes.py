"""A continuum, its fine levels, and the coarse meshes of these."""

import numpy as np
import pytest
from scipy.integrate import quad

from support import semicircle
from triqs_vared.bath.meshes import Mesh
from triqs_vared.model.functions.continuum import Continuum
from triqs_vared.model.input.fine_levels import continuum_of, fine_levels

OMEGA = np.linspace(-2.5, 2.5, 1001)
Z = 1j * np.geomspace(1e-2, 100, 30)


def two_orbitals():
    """Two bands, whose directions in orbital space are complex and not orthogonal."""
    directions = np.array([[1, 0.5j], [0.6, -0.8]])
    bands = np.array([semicircle(OMEGA + 0.3 + 1e-12j), semicircle(OMEGA - 0.5 + 1e-12j, 1.5)])
    return continuum_of(OMEGA, np.einsum("bw,bi,bj->wij", bands, directions, directions.conj()), None)


@pytest.mark.parametrize("z", [0.3 + 0.2j, 1.0 + 1e-2j, -5 + 0j, 300j])
def test_continuum_is_the_integral(z):
    omega, density = np.array([-1.0, -0.2, 0.1, 0.1001, 2.0]), np.array([0.3, 1.0, 0.2, 0.7, 0.0])
    exact = quad(lambda w: np.interp(w, omega, density) / (z - w), -1, 2, points=[*omega[1:-1], 1.0], complex_func=True)
    assert Continuum(omega, density[:, None, None])(np.array([z])).item() == pytest.approx(exact[0], rel=1e-9)


def test_continuum_on_its_own_nodes_has_the_density_as_its_imaginary_part():
    continuum = continuum_of(OMEGA, semicircle(OMEGA + 1e-12j), None)
    assert continuum(OMEGA + 0j).imag == pytest.approx(-np.pi * continuum.density, abs=1e-9)


def test_fine_levels_and_every_shifted_mesh_keep_the_hybridization():
    continuum = two_orbitals()
    fine, exact = fine_levels({"a": continuum}, np.inf)["a"], continuum(Z)
    size = np.abs(exact).max(axis=(1, 2), keepdims=True)
    assert np.abs((fine(Z) - exact) / size).max() < 2e-5
    for shift in (-0.375, 0.125):
        coarse = fine.projected(Mesh(2e-3, 4.0, 1.0, 8.0, shift).orbitals(fine))
        assert coarse.n_levels < 50 and np.abs((coarse(Z) - exact) / size).max() < 5e-3
