"""Excitations of the rest of a discrete bath, against brute force."""

from itertools import pairwise

import numpy as np
import pytest

from brute_force import BruteForce
from models import SPINS
from support import acausality, as_problem, distance, green_error, in_unit, one_orbital, rough, small_model
from triqs_vared import AccuracyWarning, ImpurityProblem, kanamori, load, solve

pytestmark = rough

PAPER = one_orbital(-2.0, np.linspace(-1, 1, 6), np.full(6, 0.9), 4.0, np.inf)
LEVELS = {"one orbital": 4, "complex spin mixing": 4, "two orbitals": 2}


def seeded(seed, n_levels=5, beta=np.inf):
    rng = np.random.default_rng(seed)
    U = rng.uniform(1, 5)
    return one_orbital(
        -U * rng.uniform(0.2, 0.8), rng.uniform(-1.5, 1.5, n_levels), rng.uniform(0.1, 0.5, n_levels), U, beta
    )


def energies(model, mixing, excitations):
    """Above the exact one."""
    problem = as_problem(model)
    found = [solve(problem, 1, mixing=mixing, excitations=p).free_energy for p in excitations]
    return np.array(found) - solve(problem, 9).free_energy


@pytest.mark.parametrize(("mixing", "first"), [("all", 0), ("bath", 1)])
def test_energy_of_the_papers_benchmark_falls_to_the_exact_one(mixing, first):
    excess = energies(PAPER, mixing, range(first, 5))
    assert (np.diff(excess) < 0).all() and -1e-12 < excess[-1] < 2e-5


@pytest.mark.parametrize("seed", range(3))
def test_energy_falls_with_each_excitation_and_stays_above_the_exact_one(seed):
    excess = energies(seeded(seed, 6), "all", range(5))
    assert all(later < earlier + 1e-12 for earlier, later in pairwise(excess)) and -1e-12 < excess[-1] < 2e-5


@pytest.mark.parametrize("kind", LEVELS)
@pytest.mark.parametrize("beta", [np.inf, 60.0])
def test_all_excitations_give_the_exact_answer(kind, beta):
    model = {**small_model(kind, n_levels=LEVELS[kind]), "beta": beta}
    result, exact = solve(as_problem(model), 1, mixing="bath", excitations=20), BruteForce(**model)
    whole = solve(as_problem(model), 9)
    assert result.route == "truncated" and green_error(result, exact) < 1e-6
    assert distance(result.density, exact.density) < 1e-6
    assert result.expectation(model["h_int"]) == pytest.approx(exact.expectation(model["h_int"]), abs=1e-6)
    assert result.observables().as_dict() == pytest.approx(whole.observables().as_dict(), abs=1e-5)
    assert distance(result.Sigma_moments, whole.Sigma_moments) < 1e-6
    omega = np.linspace(-4, 4, 41)
    assert distance(result.G_w(omega, 0.2), exact.G(omega + 0.2j)) < 1e-5


def test_spin_orbit_coupling_between_two_orbitals():
    model = {**small_model("spin-orbit", n_levels=2), "beta": np.inf}
    result = solve(as_problem(model), 1, mixing="bath", excitations=2)
    assert green_error(result, BruteForce(**model)) < min(5e-3, 3 * result.error_estimate)


@pytest.mark.parametrize("seed", range(4))
def test_self_energy_is_causal_and_its_error_is_known(seed):
    model = seeded(seed)
    result = solve(as_problem(model), 1, mixing="bath", excitations=2)
    assert acausality(result.Sigma_w(np.linspace(-9, 9, 2001), 1e-4)) <= 0
    assert green_error(result, BruteForce(**model)) < 5 * result.error_estimate < 0.5


def test_degenerate_ground_state_is_averaged_whole():
    """Hund's coupling makes a triplet, which a gapped bath does not screen."""
    blocks, U, J = [f"{spin}_{i}" for spin in SPINS for i in range(2)], 4.0, 0.6
    bath = {
        "energies": dict.fromkeys(blocks, np.array([-1.0, 1.3])),
        "couplings": dict.fromkeys(blocks, np.array([[0.3, 0.2]])),
    }
    model = {"beta": np.inf, "h_loc0": dict.fromkeys(blocks, -4.0), "h_int": kanamori(2, U, J, off_diag=False), **bath}
    result = solve(as_problem(model), 1, mixing="bath", excitations=2)
    assert result.observables().entropy == pytest.approx(np.log(3))
    assert green_error(result, BruteForce(**model)) < 1e-5


def test_default_at_zero_temperature_and_far_below_every_level():
    cold, zero = (solve(as_problem(seeded(0, 12, beta))) for beta in (1e5, np.inf))
    assert zero.excitations > 0 and max(cold.error_estimate, zero.error_estimate) < 1e-3
    assert cold.free_energy == pytest.approx(zero.free_energy, abs=2e-5)
    assert zero.bath_sites["up"] == len(zero.effective_model.energies["up"]) == zero.n_bath
    assert solve(as_problem(seeded(0, 12, 40.0)), 2).excitations == solve(zero.problem, 1).excitations == 0


def test_units_and_threads_change_nothing():
    model = seeded(2, 9)
    first, threaded = (solve(as_problem(model), excitations=2, threads=threads) for threads in (1, 2))
    scaled = solve(as_problem(in_unit(model, 1000.0)), excitations=2)
    assert distance(first.G_iw, threaded.G_iw) == 0
    assert distance(first.G_iw, {block: 1000 * G for block, G in scaled.G_iw.items()}) < 1e-7


def test_independent_parts_and_stored_result(tmp_path):
    first, second = seeded(0), seeded(1)
    both = {
        key: {f"{s}_{i}": m[key][s] for i, m in enumerate((first, second)) for s in SPINS}
        for key in ("h_loc0", "energies", "couplings")
    }
    h_int = [
        ([(dagger, (f"{s}_{i}", 0)) for dagger, (s, _) in monomial], U)
        for i, m in enumerate((first, second))
        for monomial, U in m["h_int"]
    ]
    result = solve(ImpurityProblem.from_poles(beta=np.inf, h_int=h_int, **both), excitations=2)
    result.save(tmp_path / "parts.h5")
    omega, alone = np.linspace(-3, 3, 31), solve(as_problem(second), excitations=2)
    for each in (result, load(tmp_path / "parts.h5")):
        assert each.excitations == 2 and each.G_w(omega, 0.3)["up_1"] == pytest.approx(
            alone.G_w(omega, 0.3)["up"], abs=1e-4
        )


def test_tolerance_is_reached_or_named():
    problem = as_problem(seeded(3, 10))
    assert solve(problem, tolerance=1e-6).error_estimate < 1e-6
    with pytest.warns(AccuracyWarning, match="tolerance = 1e-12 was not met"):
        assert not solve(problem, excitations=1, tolerance=1e-12).converged


def test_oversized_request_ends_with_the_best_that_fits():
    problem = as_problem(small_model("two orbitals", n_levels=5, beta=np.inf))
    with pytest.warns(AccuracyWarning, match=r"no larger one fits into 0\.41 GB.*Raise max_memory"):
        small = solve(problem, excitations=30, max_memory=4.1e8)
    assert distance(small.G_iw, solve(problem).G_iw) < 3 * small.error_estimate < 0.03


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"excitations": -1}, ValueError, "excitations is -1"),
        ({"excitations": 1.5}, TypeError, "excitations must be an integer"),
        ({"excitations": 2, "method": "uhf"}, ValueError, 'cannot be combined with method="uhf"'),
        ({"excitations": 2, "dynamics": "fit"}, ValueError, 'dynamics="fit"'),
        ({"excitations": 2, "loc_n_max": 1}, ValueError, "loc_n_max"),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        solve(as_problem(PAPER), **options)
