"""One suite over every basis: each route to the thermal state, and all that is read from it, against brute force."""

from functools import cache

import numpy as np
import pytest
from manybody.sparse_basis import SparseBasis, SparseHamiltonian

from brute_force import BruteForce
from models import random_model
from support import join, labels, matsubara, whole_cluster
from triqs_vared.manybody.engine import NativeEngine
from triqs_vared.manybody.fock.hamiltonian import FockHamiltonian
from triqs_vared.manybody.hamiltonian import impurity_matrix
from triqs_vared.manybody.thermal import search as thermal
from triqs_vared.manybody.thermal import transitions
from triqs_vared.manybody.thermal.correlation import correlation
from triqs_vared.manybody.thermal.densities import channel_densities, cluster_pair_density
from triqs_vared.manybody.thermal.search import Precision, thermal_state
from triqs_vared.manybody.thermal.transitions import Resolution, green_functions
from triqs_vared.model.operators import pair_energy

MODELS = {
    "real": random_model(31, n_levels=4),
    "complex": random_model(33, n_levels=4, spin_mixing=True, complex_=True),
    "two orbitals": random_model(32, n_orbitals=2, n_levels=1, off_diagonal=True),
}
BASES = {
    "fock": lambda solver, cluster: FockHamiltonian(cluster, solver.space(cluster.sites), solver.workers),
    "sparse": lambda solver, cluster: SparseHamiltonian(cluster, SparseBasis(solver.model, cluster), solver.workers),
}
DENSE_UP_TO = {"dense": np.inf, "iterative": 30, "sampled": 50}
CASES = [
    *((name, "dense", 10.0) for name in MODELS),
    *((name, "iterative", beta) for name in ("real", "complex") for beta in (40.0, np.inf)),
    ("real", "sampled", 1.0),
    ("complex", "sampled", 1.0),
]


class DenseUpTo(NativeEngine):
    def __init__(self, hamiltonian, dimension):
        super().__init__(hamiltonian)
        self.small = hamiltonian.basis.dimensions <= dimension

    def has(self, sector):
        return self.small[sector]


@cache
def reference(name, beta):
    return BruteForce(**{**MODELS[name], "beta": beta})


class Case:
    """A thermal state by one route, with the error that it may have."""

    def __init__(self, basis, name, route, beta):
        solver, cluster = whole_cluster({**MODELS[name], "beta": beta})
        self.model, self.symmetry, self.exact = MODELS[name], solver.model.symmetry, reference(name, beta)
        self.route, self.error, self.iterated = route, 0.02 if route == "sampled" else 1e-7, []
        hamiltonian, search = BASES[basis](solver, cluster), thermal.lowest_states

        def recorded(*args, **kwargs):
            self.iterated.append(search(*args, **kwargs))
            return self.iterated[-1]

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(thermal, "lowest_states", recorded)
            if route == "sampled":
                patch.setattr(thermal, "LARGEST_DENSE", 0)
            engine = DenseUpTo(hamiltonian, DENSE_UP_TO[route])
            self.ensemble = thermal_state(hamiltonian, engine, beta, Precision(1e-11, numbers=1.5e4))


@pytest.fixture(scope="module", params=[(basis, *case) for basis in BASES for case in CASES], ids=str)
def case(request):
    return Case(*request.param)


def test_thermal_state(case):
    ensemble, exact = case.ensemble, case.exact
    assert ensemble.is_sampled == (case.route == "sampled")
    assert any(found.converged for found in case.iterated) == (case.route == "iterative")
    assert ensemble.free_energy == pytest.approx(exact.energy - exact.entropy / exact.beta, abs=case.error)
    assert ensemble.entropy == pytest.approx(exact.entropy, abs=2 * case.error)


def test_green_function(case):
    z, baths = matsubara(min(case.exact.beta, 100), 10), case.ensemble.hamiltonian.cluster.baths
    green = green_functions(case.ensemble, [bath.matrix_size for bath in baths], Resolution(z[0].imag, 1e-11))
    expected = join(case.exact.G(z))
    assert np.abs(case.symmetry.to_user([g(z) for g in green]) - expected).max() < case.error * np.abs(expected).max()


def test_densities(case):
    ensemble, exact, symmetry = case.ensemble, case.exact, case.symmetry
    cluster, (one, two) = ensemble.hamiltonian.cluster, ensemble.impurity.densities()
    assert symmetry.to_user(symmetry.split(one)) == pytest.approx(join(exact.density), abs=case.error)
    interaction = pair_energy(cluster.two_body, two)
    assert interaction == pytest.approx(exact.expectation(case.model["h_int"]), abs=case.error)
    by_channel = list(zip(symmetry.copies, cluster.baths, channel_densities(ensemble), strict=True))
    in_bath = sum(copies * n.diagonal()[bath.matrix_size :].sum() for copies, bath, n in by_channel)
    assert in_bath == pytest.approx(exact.bath_occupation, abs=2 * case.error)
    one_body = sum(copies * np.vdot(n, bath.hamiltonian()) for copies, bath, n in by_channel)
    assert one_body + interaction == pytest.approx(exact.energy, abs=2 * case.error)
    assert cluster_pair_density(ensemble)[(slice(len(one)),) * 4] == pytest.approx(two)


def test_correlation_function(case, monkeypatch):
    if case.route == "sampled":  # imaginary time needs no fine structure, which is costly here
        monkeypatch.setattr(transitions, "_REAL_AXIS_STEPS", 12)
    modes, axes = labels(case.model), case.symmetry.basis
    n, taus = len(modes), min(case.exact.beta, 20) * np.array([0, 0.1, 0.5])
    A, B = np.random.default_rng(0).uniform(-1, 1, (2, n, n)) / n  # they flip spins, and so leave Fock sectors
    matrices = [impurity_matrix(axes.conj().T @ x @ axes, np.zeros((n,) * 4)) for x in (A, B)]
    terms = [[([(True, modes[i]), (False, modes[j])], value) for (i, j), value in np.ndenumerate(x)] for x in (A, B)]
    found = correlation(case.ensemble, *matrices, np.pi / min(case.exact.beta, 100)).tau(taus)
    assert found == pytest.approx(case.exact.correlation_tau(*terms, taus), abs=case.error / 4)


def truncated(excitations):
    solver, cluster = whole_cluster({**MODELS["real"], "beta": np.inf})
    hamiltonian = SparseHamiltonian(cluster, SparseBasis(solver.model, cluster, excitations), solver.workers)
    return thermal_state(hamiltonian, DenseUpTo(hamiltonian, 30), np.inf, Precision(1e-11))


def test_truncated_basis_is_variational_and_keeps_the_sum_rules():
    ensembles = [truncated(excitations) for excitations in (0, 1, 2, 3, 8)]
    energies = [ensemble.energy for ensemble in ensembles]
    assert (np.diff(energies) < 0).all() and energies[-1] == pytest.approx(reference("real", np.inf).energy)
    for ensemble in ensembles:
        (green,) = green_functions(ensemble, [1], Resolution(0.1, 1e-11, real_axis=True))
        assert green.residues.sum() == pytest.approx(1)
        assert ensemble.impurity.matrix().trace() == pytest.approx(1)


@pytest.mark.parametrize("density", [channel_densities, cluster_pair_density])
def test_truncated_basis_gives_no_wrong_density_of_the_bath(density):
    with pytest.raises(ValueError, match="complete basis"):
        density(truncated(1))
