"""Fock spaces with a range of charges, or with the likely strings of the bath, against projected brute force."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from brute_force import BruteForce, charges_between
from models import random_model
from support import join, labels, matsubara, needs_triqs, one_orbital, small_model, whole_cluster
from triqs_vared.manybody.hamiltonian import impurity_matrix
from triqs_vared.manybody.sectors import Sectors
from triqs_vared.manybody.solver import ClusterSolver
from triqs_vared.manybody.thermal.correlation import correlation
from triqs_vared.manybody.thermal.transitions import Resolution, green_functions
from triqs_vared.model.operators import pair_energy
from triqs_vared.runtime.parallel import Scheduler

MODELS = {kind: small_model(kind) for kind in ("one orbital", "complex spin mixing", "off-diagonal", "spin-orbit")}
MODELS["two orbitals"] = random_model(4, n_orbitals=2, n_levels=1)
CASES = [
    ("one orbital", (0, 1), None),
    ("one orbital", (1, 1), None),
    ("complex spin mixing", (1, 2), None),
    ("two orbitals", (2, 3), None),
    ("off-diagonal", (1, 2), None),
    ("spin-orbit", (1, 3), None),
    ("one orbital", None, 2.5),
    ("complex spin mixing", None, 2.5),
    ("off-diagonal", None, 2.5),
    ("spin-orbit", None, 3.0),
    ("two orbitals", (1, 2), 3.0),
]


def restricted(model, charges, reach):
    """A solver, and the whole cluster with the bath's states up to the excitation energy ``reach``."""
    solver, cluster = whole_cluster(model)
    rarity = None if reach is None else tuple(bath.energies / reach for bath in cluster.baths)
    return solver, replace(cluster, rarity=rarity, charges=charges)


@cache
def solved(name, charges, reach):
    model = MODELS[name]
    levels = np.concatenate(list(model["energies"].values()))

    def keep(impurity, bath):
        likely = (bath != (levels < 0)) @ np.abs(levels) <= (reach or np.inf)
        return likely & charges_between(*(charges or (0, np.inf)))(impurity, bath)

    solver, cluster = restricted(model, charges, reach)
    n = len(labels(model))
    occupations = (np.arange(2 ** (n + len(levels)))[:, None] >> np.arange(n + len(levels))) & 1
    count = keep(occupations[:, :n], occupations[:, n:]).sum()
    assert count < len(occupations)
    return solver.model, solver.solve(cluster), BruteForce(**model, keep=keep), count


def green(model, ensemble, z):
    spectra = green_functions(ensemble, [bath.matrix_size for bath in model.baths], Resolution(z[0].imag, 1e-11))
    return model.symmetry.to_user([g(z) for g in spectra])


@pytest.mark.parametrize("case", CASES, ids=str)
def test_thermal_state_and_green_function(case):
    model, ensemble, exact, count = solved(*case)
    assert ensemble.hamiltonian.basis.dimensions.sum() == count
    assert ensemble.free_energy == pytest.approx(exact.energy - exact.entropy / exact.beta, abs=1e-9)
    z = matsubara(exact.beta, 10)
    assert green(model, ensemble, z) == pytest.approx(join(exact.G(z)), abs=1e-7)
    one, two = ensemble.impurity.densities()
    assert model.symmetry.to_user(model.symmetry.split(one)) == pytest.approx(join(exact.density), abs=1e-8)
    assert pair_energy(model.two_body, two) == pytest.approx(exact.expectation(MODELS[case[0]]["h_int"]), abs=1e-8)


@pytest.mark.parametrize("case", CASES, ids=str)
def test_lower_bounds_and_equivalent_sectors(case):
    hamiltonian = solved(*case)[1].hamiltonian
    basis, bounds = hamiltonian.basis, hamiltonian.lower_bounds()
    assert np.isfinite(bounds).all()
    for leader, images in basis.orbits.items():
        energies, vectors = np.linalg.eigh(hamiltonian.dense(leader))
        assert bounds[leader] <= energies[0]
        for image, path in images:
            moved = basis.permute(leader, vectors, path, image)
            assert hamiltonian.apply(image, moved) == pytest.approx(moved * energies, abs=1e-10)
    assert sum(1 + len(images) for images in basis.orbits.values()) == len(basis.dimensions)


@pytest.mark.parametrize("case", [CASES[1], CASES[3], CASES[-1]], ids=str)
def test_operators_that_change_the_sector(case):
    model, ensemble, exact, _ = solved(*case)
    modes, axes, taus = labels(MODELS[case[0]]), model.symmetry.basis, np.array([0, 1.0, 5.0])
    n = len(modes)
    A = np.random.default_rng(0).uniform(-1, 1, (n, n))
    matrix = impurity_matrix(axes.conj().T @ A @ axes, np.zeros((n,) * 4))
    terms = [([(True, modes[i]), (False, modes[j])], value) for (i, j), value in np.ndenumerate(A)]
    found = correlation(ensemble, matrix, matrix, np.pi / exact.beta).tau(taus)
    assert found == pytest.approx(exact.correlation_tau(terms, terms, taus), abs=1e-7)


def test_green_function_converges_as_more_strings_are_kept():
    model, z = MODELS["one orbital"], matsubara(10.0, 10)
    exact, errors = join(BruteForce(**model).G(z)), []
    for reach in (1.0, 2.0, 4.0, 100.0):
        solver, cluster = restricted(model, None, reach)
        errors.append(np.abs(green(solver.model, solver.solve(cluster), z) - exact).max())
    assert (np.diff(errors) < 0).all() and errors[-1] < 1e-7


def test_forty_four_modes_of_the_bath():
    """With one excitation at most, the state is one of perturbation theory in the weak coupling."""
    levels, V = np.linspace(-2, 2, 22), 1e-3
    solver, cluster = whole_cluster(one_orbital(-3.0, levels, np.full(22, V), 7.0, np.inf))
    ensemble = solver.solve(replace(cluster, rarity=(0.9 * np.sign(cluster.baths[0].energies),)))
    assert ensemble.hamiltonian.basis.dimensions.sum() == 4 * 45
    gain = V**2 * np.sum(1 / np.where(levels > 0, levels + 3, 4 - levels))
    assert ensemble.ground_energy - 2 * levels[levels < 0].sum() + 3 == pytest.approx(-gain, rel=1e-4)


def test_counted_sectors_are_reused_only_for_their_own_cluster():
    solver, cluster = restricted(MODELS["two orbitals"], (1, 2), 3.0)
    counted = Sectors(solver.model, cluster.sites, [r.copy() for r in cluster.rarity], (1, 2))
    solver = ClusterSolver(solver.model, "native", Scheduler(), counted)
    assert solver.solve(cluster).hamiltonian.basis.sectors is counted
    assert solver.space(cluster.sites, cluster.rarity, (1, 3)).sectors is not counted
    assert solver.space(cluster.sites, None, (1, 2)).sectors is not counted
    assert solver.space(cluster.sites).is_complete


def test_impossible_spaces_are_refused():
    solver, cluster = restricted(MODELS["one orbital"], (3, 4), None)
    with pytest.raises(ValueError, match="leaves no state"):
        solver.solve(cluster)
    with pytest.raises(ValueError, match="62 spin-orbitals"):
        Sectors(solver.model, [31], [np.ones(31)])


@needs_triqs
def test_atom_diag_refuses():
    solver, cluster = whole_cluster(MODELS["one orbital"], "atom_diag")
    with pytest.raises(ValueError, match='engine="native"'):
        solver.solve(replace(cluster, charges=(0, 1)))
