"""No switch of method with β or U makes the answer jump."""

import numpy as np
import pytest
from scipy.integrate import trapezoid

from models import SPINS
from support import acausality, distance, hubbard, in_bands, semicircle
from triqs_vared import AccuracyWarning, ImpurityProblem, kanamori, solve

pytestmark = pytest.mark.filterwarnings("error")


def test_scan_in_temperature_near_the_kondo_scale():
    scan = [solve(in_bands(hubbard(8.0), 1, beta, -1.0, {0: 0.1}, 4000)) for beta in (1430, 1490, 1550)]
    first, second, third = (result.G_iw["up"][0].item() for result in scan)
    assert third == pytest.approx(0.230 - 1.258j, abs=6e-3)
    assert third - second == pytest.approx(second - first, abs=6e-3)


def test_scan_in_temperature_in_a_fermi_liquid():
    warmer, colder = (solve(in_bands(hubbard(2.0), 1, beta, -0.7, {0: 0.25}, 2000)) for beta in (5990, 6010))
    assert distance(colder.G_iw, warmer.G_iw) < 0.01 and colder.error_estimate < 1.2 * warmer.error_estimate


def test_scan_to_infinite_interaction():
    scan = {U: solve(in_bands(hubbard(U), 1, 100.0, -0.5, {0: 0.25})) for U in (1e2, 1e3, 5e3, 1e4, 1e6)}
    for U, result in scan.items():
        assert result.G_iw["up"][0].item() == pytest.approx(-0.4882 - 1.3975j, abs=1e-3 + 1 / U)
        assert result.density["up"].item() == pytest.approx(0.3579, abs=1e-3)
        assert acausality(result.Sigma_iw) < 1e-9


def test_two_orbitals_at_infinite_interaction():
    huge = solve(in_bands(kanamori(2, 1e6, 0.0), 2, 20.0, -0.5, {0: 0.1}))
    with pytest.warns(AccuracyWarning, match="loc_n_max remove"):
        limited = solve(in_bands(kanamori(2, 1.0, 0.0), 2, 20.0, -0.5, {0: 0.1}), loc_n_max=1)
    assert distance(huge.G_iw, limited.G_iw) < 3 * limited.error_estimate < 0.01


def test_cold_continuum_has_a_smooth_spectrum_whichever_method_gave_the_matsubara_axis():
    omega = np.linspace(-1.5, 1.5, 1501)
    bath = {"omega": omega, "Delta_w": dict.fromkeys(SPINS, semicircle(omega + 1e-12j) / 4)}
    problem = ImpurityProblem.from_real_axis(beta=1e4, h_loc0=dict.fromkeys(SPINS, -0.2), h_int=hubbard(0.6), **bath)
    result, wide = solve(problem), 2e-3 * np.sinh(np.linspace(-9, 9, 1501))
    A = -result.G_w(wide, 0)["up"][:, 0, 0].imag / np.pi
    assert trapezoid(A[:751], wide[:751]) == pytest.approx(result.density["up"].item(), abs=5e-3)
    assert acausality(result.Sigma_w(wide, 0)) <= 0 < result.spectrum_error_estimate < 0.05


def test_small_basis_owns_up_to_a_temperature_near_the_kondo_scale():
    omega = np.linspace(-1.5, 1.5, 1501)
    bath = {"omega": omega, "Delta_w": dict.fromkeys(SPINS, 0.1 * semicircle(omega + 1e-12j))}
    problem = ImpurityProblem.from_real_axis(beta=1550, h_loc0=dict.fromkeys(SPINS, -1.0), h_int=hubbard(8.0), **bath)
    with pytest.warns(AccuracyWarning, match="G may be wrong|no Fermi liquid"):
        result = solve(problem, n_bath=1, excitations=2)
    assert abs(result.G_iw["up"][0].item() - (0.230 - 1.258j)) < 3 * result.error_estimate
