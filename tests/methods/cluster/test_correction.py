"""The first-order correction: its order of convergence, and what the corrected Σ must keep."""

import numpy as np
import pytest

from brute_force import BruteForce
from models import paper_model, random_model
from support import (
    acausality,
    as_problem,
    bethe,
    brute_force,
    distance,
    green_error,
    matsubara,
    pole_model,
    rough,
    small_model,
    whole_cluster,
)
from triqs_vared import solve
from triqs_vared.bath.imaginary_time import TimeGrid
from triqs_vared.bath.reduce import log_frequencies
from triqs_vared.manybody.solver import ClusterSolver
from triqs_vared.manybody.thermal.transitions import Resolution, green_functions
from triqs_vared.methods.cluster.correction import first_order as correction
from triqs_vared.methods.cluster.correction.first_order import first_order
from triqs_vared.methods.cluster.correction.seeds import trace_seeds
from triqs_vared.model.cluster import Cluster
from triqs_vared.model.functions.poles import Poles
from triqs_vared.model.problem import data_of
from triqs_vared.results.result import occupations
from triqs_vared.runtime.parallel import Scheduler

pytestmark = rough


def with_extra_level(model, energy, strength):
    """One more level in each block, which couples to all of its orbitals."""
    V = next(iter(model["couplings"].values()))
    column = strength * np.array([1.0, 0.6j if np.iscomplexobj(V) else -0.6, 0.3, 0.8])[: len(V), None]
    return {
        **model,
        "energies": {b: np.append(e, energy) for b, e in model["energies"].items()},
        "couplings": {b: np.hstack([V, column]) for b, V in model["couplings"].items()},
    }


@pytest.mark.parametrize(
    ("kind", "changes", "energy"),
    [
        *(("one orbital", {"n_levels": 2, "beta": b}, e) for b in (1.0, 10.0, 100.0) for e in (-0.9, 0.05, 0.4)),
        *(("complex spin mixing", {"n_levels": 1}, e) for e in (-0.9, 0.05, 0.4)),
        ("off-diagonal", {}, 0.4),
        ("complex", {}, -0.9),
        ("spin-orbit", {}, 0.05),
    ],
    ids=str,
)
def test_response_is_the_effect_of_a_weakly_coupled_level(kind, changes, energy):
    small = small_model(kind, **changes)
    large = with_extra_level(small, energy, 1e-3)
    model, baths = pole_model(large), []
    for bath in model.baths:
        kept = bath.energies != energy
        baths.append(Poles(bath.constant, bath.energies[kept], bath.couplings[:, kept]))
    cluster = Cluster(tuple(baths), model.two_body)
    ensemble = ClusterSolver(model, "native", Scheduler()).solve(cluster)
    omega = log_frequencies(model.baths, model.beta, model.scale)[0]
    green = green_functions(ensemble, [bath.matrix_size for bath in baths], Resolution(omega[0], 1e-12))
    on_mesh = [g(1j * omega) for g in green]
    state, grid = ensemble.impurity, TimeGrid(model.beta, model.scale)
    found = model.symmetry.to_user(first_order(model, ensemble, state, grid, omega, on_mesh, Scheduler())[0])
    z, blocks = 1j * omega[:12], data_of(as_problem(small)).structure
    before, after = (blocks.join(BruteForce(**m).Sigma(z)) for m in (small, large))
    assert model.symmetry.to_user(cluster.self_energy(green, z)) == pytest.approx(before, abs=1e-9)
    # When it is cold, the longest lines need exponentials that grow faster than the propagator can follow.
    accuracy = 0.02 if model.beta < 100 else 0.12
    assert np.abs(found[:12] - (after - before)).max() < accuracy * np.abs(after - before).max()


@pytest.mark.parametrize("kind", ["one orbital", "complex spin mixing", "off-diagonal"])
def test_correction_removes_the_first_order_in_the_left_over_hybridization(kind):
    errors = {}
    for strength in (0.1, 0.05):
        model = with_extra_level(small_model(kind, n_levels=1, seed=51), 0.3, strength)
        for correct in (False, True):
            result = solve(as_problem(model), n_bath=1, correction=correct)
            errors[strength, correct] = green_error(result, BruteForce(**model))
    assert errors[0.1, False] / errors[0.05, False] == pytest.approx(4, rel=0.3)
    assert all(errors[strength, True] < 0.015 * errors[strength, False] for strength in (0.1, 0.05))
    if kind == "one orbital":  # for the others the response's own error, below 1 % of it, is all that is left
        assert errors[0.1, True] / errors[0.05, True] > 8


@pytest.mark.parametrize("n_bath", [0, 1])
@pytest.mark.parametrize(
    "model",
    [
        paper_model(0.0, V=0.3, beta=200.0),
        paper_model(0.3, beta=0.5),
        random_model(52, n_levels=6, beta=80.0),
        small_model("complex spin mixing", beta=40.0),
        small_model("complex", n_levels=3),
    ],
    ids=["half filled", "hot", "cold", "spin mixing", "complex"],
)
def test_corrected_sigma_is_causal_and_has_the_moments_that_are_reported(model, n_bath):
    result = solve(as_problem(model, n_iw=20_000), n_bath=n_bath, correction=True)
    assert result.corrected
    assert acausality(result.Sigma_iw) < 1e-12 and acausality(result.G_iw) < 0
    z = 1j * result.omega_n[-1]
    for block, (constant, first) in result.Sigma_moments.items():
        last = result.Sigma_iw[block][-1]
        assert (last + last.conj().T) / 2 == pytest.approx(constant, abs=2e-4)
        assert (last - last.conj().T) / 2 * z == pytest.approx(first, abs=5e-3)


def test_corrected_moments_are_those_of_the_corrected_density():
    model = small_model("one orbital")
    result, U = solve(as_problem(model), n_bath=1), model["h_int"][0][1]
    n = occupations(result)["dn"][0, 0]
    assert result.Sigma_moments["up"][:, 0, 0] == pytest.approx([U * n, U**2 * n * (1 - n)], abs=1e-10)


@pytest.mark.parametrize("n_bath", [1, 2])
def test_corrected_sigma_is_smooth_in_the_input(n_bath):
    dopings = np.linspace(-0.02, 0.04, 7)  # through particle-hole symmetry
    sigma = np.array([solve(bethe(doping=d), n_bath=n_bath).Sigma_iw["up"][:10, 0, 0] for d in dopings])
    assert np.abs(np.diff(sigma, 3, axis=0)).max() < 0.03 * np.abs(np.diff(sigma, axis=0)).max()


@pytest.mark.parametrize("kind", ["one orbital", "spin mixing", "complex spin mixing"])
def test_default_beats_every_plain_fit(kind):
    problem, exact = as_problem(small_model(kind)), brute_force(kind)
    fits = [green_error(solve(problem, n_bath=1, method="fit", fit_weight=p), exact) for p in (0, 1, 2)]
    assert green_error(solve(problem, n_bath=1), exact) < min(fits) / 2


def test_variational_cluster_can_be_corrected_too():
    problem, exact = as_problem(small_model("one orbital")), brute_force("one orbital")
    options = {"n_bath": 1, "mixing": "bath", "dynamics": "variational"}
    plain, corrected = (green_error(solve(problem, correction=c, **options), exact) for c in (False, True))
    assert corrected < plain / 2


def test_plain_fit_has_the_self_energy_of_its_cluster():
    model = small_model("complex spin mixing")
    result = solve(as_problem(model), n_bath=1, method="fit")
    cluster = BruteForce(**{**model, **vars(result.cluster)})
    assert distance(result.Sigma_iw, cluster.Sigma(matsubara(10, 300))) < 1e-8
    assert distance(result.Sigma_w([-1.0, 0.2], 0.1), cluster.Sigma(np.array([-1.0, 0.2]) + 0.1j)) < 1e-7


def test_random_seeds_add_up_to_the_thermal_state():
    solver, cluster = whole_cluster(small_model("off-diagonal", beta=1.5))
    ensemble = solver.solve(cluster)
    seeds = trace_seeds(ensemble, 3e-3, 1e-9, np.inf)
    assert len(seeds) < sum(state.amplitudes.shape[1] for state in ensemble.states) / 1.5
    amplitudes = {state.sector: state.amplitudes for state in ensemble.states}
    assert sum(np.linalg.norm(amplitudes[s].conj().T @ seed) ** 2 for s, seed in seeds) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("kind", ["off-diagonal", "complex"])
def test_correction_with_random_vectors_removes_most_of_the_error_and_counts_its_noise(kind, monkeypatch):
    model = with_extra_level(small_model(kind, beta=4.0), 0.3, 0.1)
    problem, exact = as_problem(model), BruteForce(**model)
    plain, careful = (solve(problem, n_bath=1, correction=correct) for correct in (False, True))
    monkeypatch.setattr(correction, "effort_for", lambda sectors: correction._RANDOM_TRACE)
    result = solve(problem, n_bath=1, correction=True)
    assert green_error(careful, exact) < green_error(result, exact) < 0.25 * green_error(plain, exact)
    assert result.error_estimate > max(careful.error_estimate, green_error(result, exact) / 5)
