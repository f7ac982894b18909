import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import unitary_group

from support import semicircle
from triqs_vared.model.input.equidistant_levels import fit_levels

OMEGA = np.linspace(-2, 2, 2001)
IW = 1j * np.array([0.08, 0.3, 1.0, 50.0])


def band(z):
    """Half bandwidth 1, weight 1/4."""
    return semicircle(z + 0j) / 4


def hybridization(z, energies, couplings):
    return np.einsum("ik,zk,jk->zij", couplings, 1 / (z[:, None] - energies), couplings.conj())


def fitted(z, *args, **options):
    return hybridization(z, *fit_levels(*args, **options)[:2])


def diagonal(*functions):
    return np.stack(functions, axis=1)[:, :, None] * np.eye(len(functions))


@pytest.mark.parametrize(("n_w", "broadening", "tolerance"), [(401, 0.1, 1e-8), (4001, None, 2e-2)])
def test_recovers_the_papers_broadened_levels(n_w, broadening, tolerance):
    omega, energies = np.linspace(-10, 10, n_w), np.linspace(-10, 10, 100)
    V = np.random.default_rng(0).uniform(0.2, 0.5, (1, 100))
    found, couplings, residual = fit_levels(omega, hybridization(omega + 0.1j, energies, V), broadening=broadening)
    assert_allclose(found, energies)
    assert_allclose(couplings, V, rtol=tolerance)
    assert residual < 1e-6


@pytest.mark.parametrize("eta", [0, 0.004, 0.02])
def test_semicircle_is_right_whatever_its_broadening(eta):
    energies, V, residual = fit_levels(OMEGA, band(OMEGA + 1j * eta))
    assert_allclose(hybridization(IW, energies, V)[:, 0, 0], band(IW), rtol=5e-4)
    assert_allclose(np.sum(V**2), 0.25, rtol=1e-4)
    assert abs(energies).max() < 1.1
    assert residual < 1e-2


def test_a_smooth_band_keeps_its_own_width():
    omega = np.linspace(-20, 20, 2001)
    assert_allclose(fitted(IW[1:3], omega, 1 / (omega + 1j), n_levels=400)[:, 0, 0], 1 / (IW[1:3] + 1j), rtol=2e-3)


def test_broadening_says_how_much_is_removed():
    Delta = band(OMEGA + 0.1j)
    assert_allclose(fitted(IW, OMEGA, Delta, broadening=0.1)[:, 0, 0], band(IW), rtol=1e-3)
    assert_allclose(fitted(IW[:2], OMEGA, Delta, broadening=0)[:, 0, 0], band(IW[:2] + 0.1j), rtol=3e-3)


@pytest.mark.parametrize("eta", [0.005, 0.02])
def test_peaks_between_levels_keep_their_weights(eta):
    poles, V = np.array([-1.213, 0.6]), np.array([[0.5, 0.8]])
    energies, couplings, _ = fit_levels(OMEGA, hybridization(OMEGA + 1j * eta, poles, V))
    assert_allclose([np.sum(couplings[0, abs(energies - pole) < 0.1] ** 2) for pole in poles], V[0] ** 2, rtol=2e-2)


@pytest.mark.parametrize("eta", [0, 0.02])
def test_noise_adds_no_weight(eta):
    noise = [1, 1j] @ np.random.default_rng(1).normal(scale=2e-3, size=(2, len(OMEGA)))
    assert_allclose(fitted(IW, OMEGA, band(OMEGA + 1j * eta) + noise)[:, 0, 0], band(IW), rtol=4e-3)


@pytest.mark.parametrize("eta", [0, 0.02])
def test_uneven_descending_grid(eta):
    omega = 2 * np.sinh(np.linspace(2, -2, 1500)) / np.sinh(2)
    assert_allclose(fitted(IW, omega, band(omega + 1j * eta))[:, 0, 0], band(IW), rtol=1e-3)


def test_energy_unit_and_constant_shift_change_nothing():
    Delta = band(OMEGA + 0.01j)
    energies, V, residual = fit_levels(OMEGA, Delta)
    scaled = fit_levels(1e4 * OMEGA, 1e4 * (Delta + 3))
    assert_allclose(scaled[0], 1e4 * energies)
    assert_allclose(scaled[1], 1e4 * V, rtol=1e-6)
    assert_allclose(scaled[2], residual, rtol=1e-6)


@pytest.mark.parametrize("eta", [0, 0.02])
def test_covariant_under_a_complex_rotation(eta):
    def bath(z):
        bands = diagonal(band(z - 0.5), band(2 * z + 1), band(z))
        V = np.array([[1, 0.3j, 0.1], [0.2, 0.8, -0.4], [0, 0.5, 0.6j]])
        return V @ bands @ V.conj().T

    u, Delta = unitary_group.rvs(3, random_state=2), bath(OMEGA + 1j * eta)
    found = fitted(IW, OMEGA, Delta)
    assert_allclose(found, bath(IW), atol=2e-3)
    assert_allclose(fitted(IW, OMEGA, u @ Delta @ u.conj().T), u @ found @ u.conj().T, atol=1e-9)


def test_identical_orbitals_get_identical_real_levels():
    z = OMEGA + 0.02j
    Delta = diagonal(band(z), band(z - 0.4), band(z), 0 * z) + 1e-17j
    energies, V, _ = fit_levels(OMEGA, Delta)
    assert np.isrealobj(V)
    assert_array_equal(np.count_nonzero(V, axis=0), 1)
    assert_array_equal(energies[V[0] != 0], energies[V[2] != 0])
    assert_allclose(V[0][V[0] != 0], V[2][V[2] != 0], rtol=1e-10)
    assert not V[3].any()


def test_rank_one_and_empty_baths_get_no_spare_levels():
    Delta, v = band(OMEGA + 0.02j), np.array([0.6, 0.8j])
    assert_allclose(fit_levels(OMEGA, Delta[:, None, None] * np.outer(v, v.conj()))[0], fit_levels(OMEGA, Delta)[0])
    energies, V, residual = fit_levels([0, 1, 2], np.zeros((3, 2, 2), int))
    assert (energies.shape, V.shape, residual) == ((0,), (2, 0), 0)


def test_window():
    energies, _, residual = fit_levels(OMEGA, band(OMEGA), n_levels=21, window=(0, 1))
    assert_allclose(energies, np.linspace(0, 1, 21))
    assert 0.6 < residual < 0.8  # half of the band is missing

    flat = np.full(len(OMEGA), -1j * np.pi)
    energies, V, _ = fit_levels(OMEGA, flat, window=(-10, 10))
    assert_allclose(np.sum(V**2), 4)
    assert abs(energies).max() < 2.2


GOOD = band(OMEGA)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"Delta_w": GOOD.conj()}, ValueError, "wrong sign"),
        ({"Delta_w": diagonal(GOOD, -0.02 * GOOD)}, ValueError, "wrong sign"),
        ({"Delta_w": GOOD.imag}, ValueError, "no imaginary part"),
        ({"Delta_w": np.append(GOOD[1:], np.nan)}, ValueError, "Delta_w holds NaN"),
        ({"Delta_w": GOOD[1:]}, ValueError, "Delta_w has shape"),
        ({"Delta_w": np.zeros((len(OMEGA), 2, 3))}, ValueError, "Delta_w has shape"),
        ({"Delta_w": {"up": GOOD}}, TypeError, "Delta_w"),
        ({"omega": np.append(OMEGA[1:], np.nan)}, ValueError, "omega holds NaN"),
        ({"omega": np.append(OMEGA[1:], OMEGA[7])}, ValueError, "repeated"),
        ({"omega": OMEGA + 0.1j}, ValueError, "omega is complex"),
        ({"n_levels": 1}, ValueError, "n_levels"),
        ({"n_levels": 10.5}, TypeError, "n_levels"),
        ({"window": (1, -1)}, ValueError, "no interval"),
        ({"window": (3, 4)}, ValueError, "no weight"),
        ({"broadening": np.nan}, ValueError, "broadening"),
    ],
)
def test_bad_input(change, error, message):
    with pytest.raises(error, match=message):
        fit_levels(**{"omega": OMEGA, "Delta_w": GOOD} | change)
