"""The reference solver itself, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import entr, expit

from brute_force import BruteForce
from models import number, paper_model, random_model

Z = np.array([0.1j, 2j, -0.7j, 0.4 + 0.05j])
UP, DN = ("up", 0), ("dn", 0)


def hubbard_atom(beta, up, dn, U):
    return BruteForce(
        beta=beta,
        h_loc0={"up": [[up]], "dn": [[dn]]},
        energies={"up": [], "dn": []},
        couplings={"up": [], "dn": []},
        h_int=[(number(UP, DN)[0][0], U)],
    )


def test_hubbard_atom_in_a_field():
    beta, up, dn, U = 3.0, -0.9, -0.5, 1.7
    atom = hubbard_atom(beta, up, dn, U)
    E = np.array([0, up, dn, up + dn + U])
    weights = np.exp(-beta * E)
    p = weights / weights.sum()
    n_dn = p[2] + p[3]
    assert_allclose(atom.free_energy, -np.log(weights.sum()) / beta)
    assert_allclose([atom.energy, atom.entropy], [p @ E, entr(p).sum()])
    assert_allclose(atom.density["dn"], [[n_dn]])
    assert_allclose(atom.expectation(number(UP, DN)), p[3])
    assert_allclose(atom.G(Z)["up"][:, 0, 0], (1 - n_dn) / (Z - up) + n_dn / (Z - up - U))
    assert_allclose(atom.Sigma(Z)["up"][:, 0, 0], U * n_dn + U**2 * n_dn * (1 - n_dn) / (Z - up - U * (1 - n_dn)))

    taus = np.linspace(0, beta, 5)
    lower, raise_ = [([(True, DN), (False, UP)], 1)], [([(True, UP), (False, DN)], 1)]
    assert_allclose(atom.correlation_tau(lower, raise_, taus), p[2] * np.exp(-taus * (up - dn)))


def test_zero_temperature_averages_over_the_doublet():
    atom = hubbard_atom(np.inf, -1.0, -1.0, 3.0)
    assert_allclose([atom.free_energy, atom.energy, atom.entropy], [-1, -1, np.log(2)])
    assert_allclose(atom.G(Z)["up"][:, 0, 0], 0.5 / (Z + 1) + 0.5 / (Z - 2))
    assert_allclose(atom.correlation_tau(number(UP), number(UP), [0, 7]), 0.5)


@pytest.mark.parametrize("beta", [0.5, 200.0, np.inf])
def test_free_complex_model_follows_from_its_one_body_matrix(beta):
    model = random_model(1, complex_=True, spin_mixing=True, beta=beta) | {"h_int": []}
    exact = BruteForce(**model)
    levels, V = model["energies"]["ud"], model["couplings"]["ud"]
    h = np.block([[model["h_loc0"]["ud"], V], [V.conj().T, np.diag(levels)]])
    E, u = np.linalg.eigh(h)
    f = expit(-beta * E)
    rho = (u * f) @ u.conj().T

    def potential(e):
        return np.minimum(e, 0).sum() - np.log1p(np.exp(-beta * abs(e))).sum() / beta

    assert_allclose(exact.free_energy, potential(E) - potential(levels))
    assert_allclose([exact.energy, exact.entropy], [f @ E, (entr(f) + entr(1 - f)).sum()], atol=1e-10)
    assert_allclose(exact.density["ud"], rho[:2, :2], atol=1e-12)
    assert_allclose(exact.bath_occupation, np.trace(rho[2:, 2:]).real)
    assert_allclose(exact.hybridization_energy, 2 * np.trace(V @ rho[2:, :2]).real)
    assert_allclose(exact.G(Z)["ud"], np.linalg.inv(Z[:, None, None] * np.eye(6) - h)[:, :2, :2], atol=1e-12)
    assert_allclose(exact.Sigma(Z)["ud"], 0, atol=1e-10)

    taus = np.linspace(0, min(beta, 200.0), 7)
    propagator = np.exp(-taus[:, None] * E - np.logaddexp(0, -beta * E)) @ (u[0] * u[1].conj())
    c_0, c_dag_1 = [([(False, ("ud", 0))], 1)], [([(True, ("ud", 1))], 1)]
    assert_allclose(exact.correlation_tau(c_0, c_dag_1, taus), propagator, atol=1e-12)


def test_two_site_model_at_half_filling():
    U, V = 4.0, 0.6
    model = paper_model(0, beta=np.inf) | {"energies": {"up": [0], "dn": [0]}, "couplings": {"up": [V], "dn": [V]}}
    exact = BruteForce(**model)
    assert_allclose(exact.free_energy, -U / 4 - np.sqrt(U**2 / 16 + 4 * V**2))
    assert_allclose(exact.Sigma(Z)["dn"][:, 0, 0], U / 2 + U**2 / 8 * (1 / (Z - 3 * V) + 1 / (Z + 3 * V)))


@pytest.mark.parametrize(
    ("eps_b", "free_energy", "n", "double_occupancy"),
    [
        (-3, -3.233399, 0.619490, 0.061113),
        (0, -4.691088, 1.000000, 0.191515),
        (0.3, -4.792755, 1.031861, 0.208144),
        (1, -4.758034, 1.090034, 0.239936),
        (2, -3.923042, 1.238530, 0.335842),
    ],
)
def test_paper_benchmark(eps_b, free_energy, n, double_occupancy):
    exact = BruteForce(**paper_model(eps_b))
    found = [exact.free_energy, exact.expectation(number(UP) + number(DN)), exact.expectation(number(UP, DN))]
    assert_allclose(found, [free_energy, n, double_occupancy], rtol=0, atol=1e-6)


def test_random_model_has_the_structure_asked_for():
    def G(**options):
        return BruteForce(**random_model(3, n_orbitals=2, n_levels=1, **options)).G([1j])

    diagonal = G()
    assert_allclose(diagonal["up"], diagonal["dn"], atol=1e-12)
    assert abs(diagonal["up"][0, 0, 1]) < 1e-12
    real, complex_ = G(off_diagonal=True)["up"][0], G(complex_=True)["up"][0]
    assert abs(real[0, 1] - real[1, 0]) < 1e-12 < 1e-4 < abs(real[0, 1])
    assert abs(complex_[0, 1] - complex_[1, 0]) > 1e-4
    mixed = G(spin_mixing=True)["ud"][0]
    assert abs(mixed[0, 1]) < 1e-12 < 1e-4 < abs(mixed[0, 2])
