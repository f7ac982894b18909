"""G, Σ and χ at a resolution, and the lines of the smooth spectrum."""

import numpy as np
import pytest
from scipy.signal import find_peaks

from brute_force import BruteForce, fock_matrix
from models import SPINS, random_model
from support import acausality, as_problem, distance, in_bands, join, matsubara, semicircle
from triqs_vared import ImpurityProblem, kanamori, solve
from triqs_vared.linalg.fractions import block_fraction, first_column, fractions

OMEGA = np.linspace(-6, 6, 121)


def test_continued_fractions_are_elements_of_the_inverse():
    rng, z = np.random.default_rng(0), OMEGA[::3] + 0.1j
    diagonals, links = rng.normal(size=(2, 6, 3, 3, 2)) @ [1, 1j]
    diagonals = diagonals[:5] + diagonals[:5].conj().swapaxes(1, 2)
    matrix = sum(np.kron(np.diag(np.eye(5)[k]), diagonals[k] / 2) for k in range(5))
    matrix = matrix + sum(np.kron(np.diag(np.eye(4)[k], -1), links[k + 1]) for k in range(4))
    inverse = np.linalg.inv(z[:, None, None] * np.eye(15) - matrix - matrix.conj().T)
    assert block_fraction(diagonals, links, z) == pytest.approx(inverse[:, :3, :3])
    alpha, beta = rng.normal(size=5), rng.normal(size=6)
    matrix = np.diag(alpha) + np.diag(beta[1:5], 1) + np.diag(beta[1:5], -1)
    assert fractions(alpha[:, None], beta[:, None], z)[:, 0] == pytest.approx(first_column(alpha, beta, z)[0])
    assert first_column(alpha, beta, z).T == pytest.approx(np.linalg.inv(z[:, None, None] * np.eye(5) - matrix)[:, 0])


@pytest.fixture(scope="module")
def sampled():
    """Diagrams know nothing of the real axis."""
    model = random_model(4, n_orbitals=2, n_levels=1, off_diagonal=True, beta=20.0)
    result = solve(as_problem(model), sampling=True, tolerance=0.02)
    assert result.route == "sampled"
    return result, BruteForce(**model)


def test_the_spectrum_is_right_whichever_method_gave_sigma(sampled):
    result, exact = sampled
    assert distance(result.G_w(OMEGA, 0.1), exact.G(OMEGA + 0.1j)) < 2e-3
    assert distance(result.Sigma_w(OMEGA, 0.5), exact.Sigma(OMEGA + 0.5j)) < 2e-3
    assert join(result.error_of(lambda r: r.G_w(OMEGA, 0.1))).real.max() < 0.02


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ([(("up", 0), ("up", 0), 0.5), (("dn", 0), ("dn", 0), -0.5)], None),
        ([(("up", 0), ("up", 1), 1j), (("up", 1), ("up", 0), -1j)], None),
        ([(("up", 0), ("dn", 1), 1.0)], [(("dn", 0), ("up", 0), 1.0)]),
    ],
    ids=["spin", "orbital moment", "spin flip"],
)
@pytest.mark.filterwarnings("ignore:The susceptibility may be wrong")
def test_the_susceptibility_has_the_true_transitions(sampled, first, second):
    result, exact = sampled
    A, B = ([([(True, i), (False, j)], x) for i, j, x in terms] for terms in (first, second or first))
    energies, vectors = np.linalg.eigh(exact._H.toarray())
    a, b = (vectors.conj().T @ fock_matrix(own, exact._c) @ vectors for own in (A, B))
    weights, z = np.exp(-exact.beta * (energies - energies[0])), OMEGA + 0.2j
    residues, gaps = (weights[:, None] - weights) * a * b.T / weights.sum(), energies - energies[:, None]
    chi = (1 / (gaps.ravel() - z[:, None])) @ residues.ravel()
    found = result.correlation(A, B)
    assert found.susceptibility(z) == pytest.approx(chi, abs=2e-3 * np.abs(chi).max())
    with pytest.raises(ValueError, match="positive imaginary part"):
        found.susceptibility([0.3])


def test_the_susceptibility_of_a_metal_is_the_bubble_within_its_bar():
    result, z = solve(in_bands(kanamori(1, 0.0, 0.0), 1, 20.0, 0.1, {0.0: 0.25})), OMEGA[60:90] + 0.2j
    x = np.linspace(-1, 1, 801)
    weights = -(1 / (x - 0.1 - semicircle(x + 1e-14j) / 4)).imag / np.pi * (x[1] - x[0])
    f = 1 / (1 + np.exp(20 * x))
    bubble = np.array([weights @ ((f[:, None] - f) / (x - x[:, None] - own)) @ weights for own in z])
    n = [([(True, ("up", 0)), (False, ("up", 0))], 1.0)]
    error = np.abs(result.correlation(n, n).susceptibility(z) - bubble).sum()
    bar = result.error_of(lambda r: r.correlation(n, n).susceptibility(z)).sum()
    assert error < min(3 * bar, 0.03 * np.abs(bubble).sum()) and bar < 0.1 * np.abs(bubble).sum()


def test_a_free_metal_has_no_comb_of_levels():
    result, z = solve(in_bands(kanamori(1, 0.0, 0.0), 1, 40.0, 0.1, {0.0: 0.25})), OMEGA[53:68] + 0.05j
    assert result.G_w(z.real, 0.05)["up"].ravel() == pytest.approx(1 / (z - 0.1 - semicircle(z) / 4), abs=0.02)


def test_single_frequencies_of_a_continuum_grow_no_basis(caplog):
    result = solve(in_bands(kanamori(1, 2.0, 0.0), 1, 10.0, -1.0, {0.0: 0.25}))
    with caplog.at_level("INFO", "triqs_vared"):
        sigma = result.Sigma_w([0.0], result.omega_n[0])
    assert not caplog.records and sigma["up"][0] == pytest.approx(result.Sigma_iw["up"][0], rel=1e-3)


def test_the_smooth_spectrum_keeps_the_multiplets():
    """The second electron joins the first in a triplet at U − 3J, or in the singlets at U − J and U + J."""
    z, omega = matsubara(20, 500), np.linspace(0.5, 5, 451)
    delta = (0.02 / np.pi * np.log((z + 5) / (z - 5)))[:, None, None] * np.eye(2)
    local = {"h_loc0": dict.fromkeys(SPINS, -0.8 * np.eye(2)), "h_int": kanamori(2, 4.0, 0.6)}
    result = solve(ImpurityProblem.from_delta(beta=20, Delta_iw=dict.fromkeys(SPINS, delta), **local))
    spectrum = -result.G_w(omega)["up"][:, 0, 0].imag / np.pi
    assert omega[find_peaks(spectrum, prominence=0.05)[0]] == pytest.approx([1.4, 2.6, 3.8], abs=0.1)
    assert acausality(result.Sigma_w(omega)) <= 0
    wide = np.linspace(-15, 15, 6001)
    first = (
        -result.Sigma_w(wide)["up"][:, 0, 0].imag / np.pi @ (0.005 / (z[0] - wide))
        + result.Sigma_moments["up"][0, 0, 0]
    )
    assert first == pytest.approx(result.Sigma_iw["up"][0, 0, 0], rel=0.01)
