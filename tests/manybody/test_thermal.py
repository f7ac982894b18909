"""The Krylov and the sampled thermal state, and their Green's functions, against dense diagonalization."""

from functools import cache

import numpy as np
import pytest

from models import SPINS, paper_model, random_model
from support import matsubara, needs_triqs, whole_cluster
from triqs_vared import kanamori
from triqs_vared.manybody.engine import NativeEngine
from triqs_vared.manybody.fock.hamiltonian import FockHamiltonian
from triqs_vared.manybody.thermal import search as thermal
from triqs_vared.manybody.thermal.densities import channel_densities, cluster_pair_density
from triqs_vared.manybody.thermal.search import Precision, thermal_state
from triqs_vared.manybody.thermal.transitions import Resolution, green_functions

MODELS = {
    "one orbital": random_model(31, n_levels=5),
    "half filled": paper_model(0.0, V=0.3)
    | {"energies": dict.fromkeys(SPINS, np.array([-1, -0.1, -0.1, 0.1, 0.1, 1]))},
    "off-diagonal": random_model(32, n_orbitals=2, n_levels=2, off_diagonal=True),
    "complex": random_model(33, n_levels=4, spin_mixing=True, complex_=True),
    "quartet": {
        "h_loc0": dict.fromkeys(SPINS, -9.0 * np.eye(3)),
        "energies": dict.fromkeys(SPINS, np.array([2.0, -2.5, 3.0])),
        "couplings": dict.fromkeys(SPINS, 0.3 * np.eye(3) + 0.1 * np.tri(3)),
        "h_int": kanamori(3, U=5.0, J=0.6),
    },
}


class AllDense(NativeEngine):
    def has(self, sector):
        return True


class MostlyKrylov(NativeEngine):
    def has(self, sector):
        return self._hamiltonian.basis.dimensions[sector] <= 50


def ensemble_of(name, beta, engine, precision):
    solver, cluster = whole_cluster({**MODELS[name], "beta": beta})
    hamiltonian = FockHamiltonian(cluster, solver.space(cluster.sites), solver.workers)
    return thermal_state(hamiltonian, engine(hamiltonian), beta, precision)


def measure(ensemble):
    """The free energy and entropy, the densities and G."""
    z = matsubara(min(ensemble.beta, 100), 20)
    sizes = [bath.matrix_size for bath in ensemble.hamiltonian.cluster.baths]
    green = [g(z) for g in green_functions(ensemble, sizes, Resolution(z[0].imag, 1e-11))]
    densities = [*channel_densities(ensemble), *ensemble.impurity.densities()]
    return [np.hstack([x.ravel() for x in part]) for part in (np.array([ensemble.free_energy]), densities, green)]


@cache
def dense(name, beta):
    ensemble = ensemble_of(name, beta, AllDense, Precision(1e-13))
    return ensemble, measure(ensemble)


def errors(ensemble, name):
    return [np.abs(a - b).max() for a, b in zip(measure(ensemble), dense(name, ensemble.beta)[1], strict=True)]


@pytest.mark.parametrize("beta", [40.0, 1000.0, np.inf])
@pytest.mark.parametrize("name", MODELS)
def test_krylov_states_match_dense_ones(name, beta, monkeypatch):
    found = []
    search = thermal.lowest_states
    monkeypatch.setattr(thermal, "lowest_states", lambda *a, **k: found.append(search(*a, **k)) or found[-1])
    ensemble = ensemble_of(name, beta, MostlyKrylov, Precision(1e-10))
    assert any(states.converged for states in found)
    assert max(errors(ensemble, name)) < 1e-7
    assert ensemble.entropy == pytest.approx(dense(name, beta)[0].entropy, abs=1e-6)


def test_every_member_of_a_multiplet_is_found():
    assert ensemble_of("quartet", np.inf, MostlyKrylov, Precision(1e-4)).entropy == pytest.approx(np.log(4))


@pytest.mark.parametrize("name", ["one orbital", "complex"])
def test_weight_that_is_left_out_is_reported(name):
    ensemble, exact = ensemble_of(name, 10.0, AllDense, Precision(1e-3)), dense(name, 10.0)[0]
    lost = 1 - np.exp(-10 * (ensemble.free_energy - exact.free_energy))
    assert 1e-6 < lost < 1e-3 and ensemble.lost_weight == pytest.approx(lost, rel=0.2)


@pytest.mark.parametrize("beta", [0.5, 3.0])
@pytest.mark.parametrize("name", ["one orbital", "off-diagonal", "complex"])
def test_sampled_trace_matches_dense_within_its_noise(name, beta, monkeypatch):
    monkeypatch.setattr(thermal, "LARGEST_DENSE", 150)
    ensemble = ensemble_of(name, beta, NativeEngine, Precision(1e-10, numbers=1e4))
    assert ensemble.is_sampled and 0 < ensemble.noise < 0.03
    free_energy, densities, green = errors(ensemble, name)
    assert beta * free_energy < 4 * ensemble.noise + 1e-5
    assert densities < 0.02 and green < 0.02 * np.abs(dense(name, beta)[1][2]).max()
    again = ensemble_of(name, beta, NativeEngine, Precision(1e-10, numbers=1e4))
    assert again.free_energy == ensemble.free_energy


@pytest.mark.parametrize("name", ["one orbital", "complex"])
def test_pair_density_of_the_cluster_contains_that_of_the_impurity(name):
    ensemble = dense(name, 1000.0)[0]
    n = ensemble.hamiltonian.basis.numbering.n
    assert cluster_pair_density(ensemble)[:n, :n, :n, :n] == pytest.approx(ensemble.impurity.densities()[1])


@needs_triqs
@pytest.mark.parametrize("name", ["half filled", "complex"])
def test_atom_diag_gives_the_same_cluster(name):
    solver, cluster = whole_cluster({**MODELS[name], "beta": 40.0}, "atom_diag")
    assert max(errors(solver.solve(cluster), name)) < 1e-8
