"""One cluster in other units of energy has the same Σ, error estimate and spectrum."""

from functools import cache

import numpy as np
import pytest

from models import random_model
from support import in_unit, pole_model
from triqs_vared.manybody.solver import ClusterSolver
from triqs_vared.methods.cluster.estimate import WEIGHTS
from triqs_vared.methods.cluster.real_axis import cluster_spectra
from triqs_vared.methods.cluster.self_energy import cluster_green, cluster_self_energy
from triqs_vared.model.cluster import Cluster
from triqs_vared.runtime.parallel import Scheduler

MODELS = {
    "dense": random_model(51, n_levels=3),
    "iterative": random_model(33, n_levels=5, spin_mixing=True, complex_=True, beta=40.0),
}


@cache
def pure_numbers(name, unit):
    """Of the cluster that lacks the last level of each channel, with the correction."""
    model = pole_model(in_unit(MODELS[name], unit))
    baths = tuple(bath.projected(np.eye(bath.n_levels)[:, : -bath.matrix_size]) for bath in model.baths)
    solver, cluster = ClusterSolver(model, "native", Scheduler()), Cluster(baths, model.two_body)
    z = unit * np.array([0.3j, 1j, 0.5 + 0.2j])
    ensemble = solver.solve(cluster)
    green = cluster_green(solver, ensemble)
    found = cluster_self_energy(solver.model, ensemble, green, correct_with=solver.workers)
    spectra = cluster_spectra(solver, cluster, [np.eye(bath.matrix_size) for bath in baths])
    green = model.symmetry.to_user([spectrum(z) for spectrum in spectra])
    error = np.linalg.norm([WEIGHTS[name] * size for name, size in found.evidence.terms.items()])
    return model.symmetry.to_user(found.form(1j * z.imag)) / unit, error * unit, green * unit


@pytest.mark.parametrize("unit", [1e3, 1 / 13.605693, 1e-9], ids=["meV", "Ry", "GeV"])
@pytest.mark.parametrize("name", MODELS)
def test_unit_of_energy_changes_nothing(name, unit):
    (sigma, error, green), expected = pure_numbers(name, unit), pure_numbers(name, 1.0)
    assert sigma == pytest.approx(expected[0], abs=1e-6)
    assert error == pytest.approx(expected[1], rel=1e-2)
    assert green == pytest.approx(expected[2], abs=1e-9)
