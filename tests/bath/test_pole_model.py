"""The pole model of Matsubara data, and the fit of a small bath."""

import numpy as np
import pytest
from scipy.optimize import least_squares

from support import hybridization, matsubara, random_unitary, semicircle, small_model
from triqs_vared import ImpurityProblem, solve
from triqs_vared.bath.fit import fit_bath
from triqs_vared.bath.pole_model import fit_pole_model, residuals
from triqs_vared.model.functions.poles import Poles
from triqs_vared.model.input.samples import condense

Z = matsubara(40, 1000)


def fitted(values, z=Z, **options):
    values = values.reshape(len(z), *values.shape[1:] or (1, 1))
    real = np.allclose(values, values.swapaxes(1, 2))
    return fit_pole_model(condense(z.imag, values), **{"real": real, "level": None, **options})


def relative_error(poles, values, z=Z):
    return np.abs(poles(z) - values.reshape(poles(z).shape)).max() / np.abs(values - values[-1]).max()


@pytest.mark.parametrize(("beta", "most"), [(2, 4), (40, 8), (1000, 17)])
@pytest.mark.parametrize("shift", [0.0, 0.3])
def test_band_needs_few_poles(beta, most, shift):
    z = matsubara(beta, 2000)
    poles = fitted(values := semicircle(z + shift) / 4 - 27, z)
    assert poles.n_levels <= most and relative_error(poles, values, z) < 2e-4
    assert poles.constant[0, 0] == pytest.approx(-27, abs=1e-4)
    if not shift:
        assert poles.energies == pytest.approx(-poles.energies[::-1], abs=1e-12)


@pytest.mark.parametrize("complex_", [False, True])
@pytest.mark.parametrize("n", [2, 3])
def test_matrix_of_bands_that_no_basis_makes_diagonal(n, complex_):
    bands = [(semicircle(Z - 0.4 * k, 1 + 0.3 * k), random_unitary(k + 1, n, complex_)[:, :2]) for k in (-1, 0, 1)]
    values = sum(g[:, None, None] * (u @ u.conj().T) / 8 for g, u in bands)
    poles = fitted(values)
    assert poles.n_levels <= 8 * n and relative_error(poles, values) < 5e-4


@pytest.mark.parametrize("kind", ["one orbital", "off-diagonal", "spin-orbit"])
def test_discrete_bath_comes_back_level_by_level(kind):
    model = small_model(kind)
    block, delta = next(iter(hybridization(model, Z).items()))
    assert fitted(delta).energies == pytest.approx(np.sort(model["energies"][block]), abs=1e-6)


@pytest.mark.parametrize("size", [1e-4, 1e-2])
def test_noise_is_measured_and_not_fitted(size):
    clean = semicircle(Z + 0.3) / 4
    noisy = clean + size * np.random.default_rng(0).normal(size=(len(Z), 2)) @ [1, 1j]
    samples, poles = condense(Z.imag, noisy[:, None, None]), fitted(noisy)
    assert np.median(samples.noise * np.sqrt(samples.counts)) == pytest.approx(size * np.sqrt(2), rel=0.3)
    assert poles.n_levels < fitted(clean).n_levels and np.abs(poles(Z)[:, 0, 0] - clean).max() < 4 * size
    assert residuals(poles, samples)[1] < size / 5 < residuals(poles, samples)[0]


def test_hybridization_that_never_decays():
    assert np.abs(fitted(np.full(len(Z), -0.5j))(Z[:100]) + 0.5j).max() < 1e-3


@pytest.mark.parametrize("power", [0, 1, 2])
@pytest.mark.parametrize("n_levels", [1, 2])
def test_small_bath_is_the_best_of_many_plain_least_squares_fits(n_levels, power):
    bath = Poles(np.zeros((1, 1)), np.array([-2.0, -0.6, -0.05, 0.3, 1.5]), np.array([[0.6, 0.3, 0.1, 0.4, 0.5]]))
    z = Z[:200]

    def misses(x):
        small = Poles(bath.constant, x[:n_levels], x[None, n_levels:])
        return ((small(z) - bath(z))[:, 0, 0] * z.imag ** (-power / 2)).view(float)

    starts = np.random.default_rng(0).normal(size=(8, 2 * n_levels))
    found = fit_bath(bath, n_levels, z.imag, np.ones(len(z)), power, search=True)
    cost = np.sum(misses(np.concatenate([found.energies, found.couplings[0]])) ** 2) / 2
    assert cost == pytest.approx(min(least_squares(misses, x).cost for x in starts), rel=1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_fewer_levels_than_orbitals_are_found(seed):
    rng, z = np.random.default_rng(seed), matsubara(5.0, 200)
    h, V = (0.25 * rng.normal(size=(*shape, 2)) @ [1, 1j] for shape in ((4, 4), (4, 2)))
    whole = np.block([[h + h.conj().T, V], [V.conj().T, np.diag([-0.3, 0.4])]])
    G0 = np.linalg.inv(z[:, None, None] * np.eye(6) - whole)[:, :4, :4]
    found = solve(ImpurityProblem.from_g0(beta=5.0, G0_iw={"ud": G0}, h_int=[])).pole_model
    assert np.sort(found.energies["ud"]) == pytest.approx([-0.3, 0.4], abs=1e-8)
