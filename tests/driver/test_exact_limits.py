"""Where the answer must be exact: the whole bath in the cluster, or no interaction. Run over both engines."""

import numpy as np
import pytest

from brute_force import BruteForce
from models import SPINS, number
from support import (
    ENGINES,
    KINDS,
    as_problem,
    brute_force,
    distance,
    green_error,
    labels,
    needs_triqs,
    one_orbital,
    rough,
    small_model,
)
from triqs_vared import solve


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("kind", KINDS)
def test_whole_bath_gives_the_exact_state_and_functions(kind, engine):
    model, exact = small_model(kind), brute_force(kind)
    result = solve(as_problem(model), engine=engine)
    z, omega = 1j * result.omega_n, np.linspace(-6, 6, 41)
    assert result.route == "exact" and result.converged and not result.corrected
    assert result.free_energy == pytest.approx(exact.free_energy, abs=1e-10)
    assert distance(result.density, exact.density) < 1e-9
    assert green_error(result, exact) < 1e-9
    assert distance(result.Sigma_iw, exact.Sigma(z)) < 1e-7
    for source in ("state", "dyson"):
        assert distance(result.G_w(omega, 0.1, source=source), exact.G(omega + 0.1j)) < 1e-7
    assert distance(result.Sigma_w(omega, 0.1), exact.Sigma(omega + 0.1j)) < 1e-6
    a, *_, b = labels(model)
    hop = [([(True, a), (False, labels(model)[1])], 1.0)]
    for operator in (model["h_int"], number(a, b), hop, [([(False, b), (True, b)], 2j), ([], 3)]):
        assert result.expectation(operator) == pytest.approx(exact.expectation(operator), abs=1e-9)


@pytest.mark.parametrize("form", ["g0", "delta"])
@pytest.mark.parametrize("kind", KINDS)
def test_discrete_bath_is_recovered_from_matsubara_data(kind, form):
    changes = {"n_levels": 2} if "spin mixing" in kind else {}
    result, exact = solve(as_problem(small_model(kind, **changes), form)), brute_force(kind, **changes)
    assert result.route == "exact"
    assert green_error(result, exact) < 1e-7
    assert result.free_energy == pytest.approx(exact.free_energy, abs=1e-6)


@rough
@pytest.mark.parametrize(
    "options",
    [
        {"n_bath": 0},
        {"n_bath": 1},
        {"n_bath": 1, "mixing": "bath", "dynamics": "variational", "correction": True},
        {"n_bath": 1, "dynamics": "variational"},
        {"n_bath": 1, "method": "fit"},
        {"method": "rhf"},
        {"method": "uhf"},
    ],
    ids=str,
)
@pytest.mark.parametrize("kind", ["one orbital", "complex spin mixing"])
def test_without_interaction_every_method_gives_the_free_green_function(kind, options):
    model = {**small_model(kind), "h_int": []}
    result, exact = solve(as_problem(model), **options), BruteForce(**model)
    assert green_error(result, exact) < 1e-9
    if options.get("mixing") != "bath" and options.get("method") != "fit":
        assert result.free_energy == pytest.approx(exact.free_energy, abs=1e-8)
        assert distance(result.density, exact.density) < 1e-5


def test_without_interaction_the_search_of_the_paper_finds_the_exact_free_energy():
    model = {**small_model("one orbital"), "h_int": []}
    result = solve(as_problem(model), n_bath=1, ansatz="paper")
    assert result.free_energy == pytest.approx(BruteForce(**model).free_energy, abs=1e-6)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("beta", [0.5, 40.0, 1000.0])
@pytest.mark.parametrize("form", ["poles", "g0", "delta"])
def test_hubbard_atom_has_its_closed_form(form, beta, engine):
    level, U = -0.8, 3.0
    result = solve(as_problem(one_orbital(level, [], [], U, beta), form), engine=engine)
    energies = np.array([0, level, level, 2 * level + U])
    weights = np.exp(-beta * (energies - level))
    n, z = (weights[1] + weights[3]) / weights.sum(), 1j * result.omega_n
    assert result.free_energy == pytest.approx(level - np.log(weights.sum()) / beta, abs=1e-9)
    for spin in SPINS:
        assert result.G_iw[spin][:, 0, 0] == pytest.approx((1 - n) / (z - level) + n / (z - level - U), abs=1e-9)
        assert result.Sigma_moments[spin][:, 0, 0] == pytest.approx([U * n, U**2 * n * (1 - n)], abs=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_moments_are_those_of_the_exact_functions(kind):
    result, exact = solve(as_problem(small_model(kind))), brute_force(kind)
    z = 60 * np.exp(2j * np.pi * (np.arange(16) + 0.5) / 16)  # a contour around the whole spectrum
    for moments, function in ((result.Sigma_moments, exact.Sigma(z)), (result.G_moments, exact.G(z))):
        powers = z ** np.arange(len(next(iter(moments.values()))))[:, None] / len(z)
        assert distance(moments, {block: np.tensordot(powers, F, 1) for block, F in function.items()}) < 1e-7


@needs_triqs
@rough
@pytest.mark.parametrize(
    ("kind", "options"), [("complex spin mixing", {}), ("one orbital", {"method": "fit"})], ids=str
)
def test_engines_agree_where_the_cluster_is_not_the_whole_model(kind, options):
    problem = as_problem(small_model(kind, n_levels=2))
    engines = ("native", "atom_diag")
    native, other = (solve(problem, n_bath=1, engine=engine, correction=False, **options) for engine in engines)
    assert other.free_energy == pytest.approx(native.free_energy, abs=1e-7)
    assert distance(other.G_iw, native.G_iw) < 1e-8
    # The causal projection of a corrected matrix finds its minimum to the root of the rounding error only.
    native, other = (solve(problem, n_bath=1, engine=engine, correction=True, **options) for engine in engines)
    assert distance(other.G_iw, native.G_iw) < 1e-7
