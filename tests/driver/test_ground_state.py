"""The ground state is found even where the energy is not convex in the particle number."""

from dataclasses import replace

import numpy as np
import pytest

from brute_force import BruteForce
from models import SPINS
from support import as_problem, distance, green_error, in_bands, one_orbital, rough, whole_cluster
from triqs_vared import kanamori, solve

pytestmark = rough


def test_attraction_that_leaves_the_shell_empty():
    result = solve(in_bands(kanamori(2, -1.0, 0.0), 2, 100.0, 1.56, {1.5: 0.1, -1.5: 0.02}))
    assert np.diag(result.density["up"]) == pytest.approx(0.0024, abs=2e-4)


def test_hund_coupling_that_lets_three_electrons_in_at_once():
    """Two excitations in the whole bath give the same value, and so do two or three fitted sites, within 1e-3."""
    result = solve(in_bands(kanamori(3, 2.0, 1.0), 3, 100.0, 1.0, {1.5: 0.025, -1.5: 0.025}))
    assert np.diag(result.density["up"]) == pytest.approx(0.2455, abs=2e-3)


@pytest.mark.parametrize("level", [1.0, 1.0001, 0.99])
def test_empty_and_full_orbital_that_are_degenerate_or_nearly(level):
    model = one_orbital(level, [-1, -0.5, 0.5, 1], [0.1] * 4, -2.0, np.inf)
    result = solve(as_problem(model), excitations=2, n_bath=1, mixing="bath")
    assert green_error(result, BruteForce(**model)) < 1e-5
    assert result.G_iw["up"][0].item().imag == pytest.approx(-0.0415, abs=2e-3)


def not_convex(seed, n_orbitals, beta):
    """An attraction or a large J in a gapped bath, near the level at which two distant charges are degenerate."""
    rng, n_levels = np.random.default_rng(seed), 2 if n_orbitals > 1 else 5
    if n_orbitals == 1 or seed % 2:
        U, J = -rng.uniform(0.8, 2.5), 0.0
        level = -U * (n_orbitals - 0.5)
    else:
        U = rng.uniform(1.5, 3)
        J = U * rng.uniform(0.45, 0.6)
        level = -(U - 3 * J) / 2
    energies = rng.uniform(0.5, 2, n_levels) * (-1) ** np.arange(n_levels)
    bath = {
        "h_loc0": (level + rng.normal(0, 0.04)) * np.eye(n_orbitals),
        "energies": np.tile(energies, n_orbitals),
        "couplings": np.kron(np.eye(n_orbitals), rng.uniform(0.05, 0.3, n_levels)),
    }
    return {"beta": beta, "h_int": kanamori(n_orbitals, U, J)} | {k: dict.fromkeys(SPINS, x) for k, x in bath.items()}


@pytest.mark.parametrize("seed", range(8))
def test_every_basis_against_brute_force(seed):
    n_orbitals, beta = 1 + (seed % 4 > 0), (100.0, np.inf)[seed // 4]
    model = not_convex(seed, n_orbitals, beta)
    exact, problem = BruteForce(**model), as_problem(model)
    assert green_error(solve(problem, 9), exact) < 1e-6
    for excitations in (2, 3):
        truncated = solve(problem, 1, mixing="bath", excitations=excitations)
        assert truncated.excitations and green_error(truncated, exact) < 10 * truncated.error_estimate + 1e-6
        assert distance(truncated.density, exact.density) < 0.02

    solver, cluster = whole_cluster(model)
    rarity = tuple(np.sign(bath.energies) / (2.5 * n_orbitals) for bath in cluster.baths)
    whole = solver.solve(cluster)
    for smaller in (replace(cluster, rarity=rarity), replace(cluster, charges=(0, 2 * n_orbitals - 1))):
        found = solver.solve(smaller)
        every_sector = [np.linalg.eigvalsh(found.hamiltonian.dense(s))[0] for s in found.hamiltonian.basis.orbits]
        assert whole.ground_energy - 1e-9 < found.ground_energy == pytest.approx(min(every_sector), abs=1e-9)
