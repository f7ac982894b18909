"""The free energy is an upper bound, falls as the set of states grows, and meets the paper's benchmark."""

from itertools import pairwise

import numpy as np
import pytest

from brute_force import BruteForce
from models import number, paper_model, random_model
from support import ENGINES, as_problem, distance, one_orbital, rough
from triqs_vared import embed, solve

pytestmark = [rough, pytest.mark.filterwarnings("error:.*converge")]

MODELS = {
    "cold": random_model(11, n_levels=4, beta=200.0),
    "hot": random_model(12, n_levels=3, beta=0.5),
    "zero temperature": random_model(13, n_levels=3, beta=np.inf),
    "spin mixing": random_model(14, n_levels=3, spin_mixing=True),
    "complex": random_model(15, n_levels=2, spin_mixing=True, complex_=True, beta=30.0),
    "attractive": one_orbital(1.2, [-1.0, -0.1, 0.7], [0.5, 0.3, 0.6], -2.0, 20.0),
}


def free_energy(problem, **options):
    return solve(problem, correction=False, **options).free_energy


def assert_falling(*values):
    assert all(later <= earlier + 1e-9 for earlier, later in pairwise(values)), values


@pytest.mark.parametrize("name", MODELS)
def test_free_energy_falls_towards_the_exact_one(name):
    problem, exact = as_problem(MODELS[name], n_iw=100), BruteForce(**MODELS[name]).free_energy
    sizes = range(3 if len(problem.gf_struct) == 2 else 2)
    fixed, mixed = ([free_energy(problem, n_bath=n, mixing=mixing) for n in sizes] for mixing in ("bath", "all"))
    assert_falling(*fixed, exact)
    assert_falling(free_energy(problem, method="rhf"), *mixed, exact)
    assert_falling(free_energy(problem, method="rhf"), free_energy(problem, method="uhf"), exact)
    for pair in zip(fixed, mixed, strict=True):
        assert_falling(*pair)
    assert mixed[-1] - exact < 0.1 * (fixed[0] - exact)


@pytest.mark.parametrize(
    ("name", "mixing"), [("cold", "all"), ("hot", "bath"), ("zero temperature", "all"), ("spin mixing", "bath")]
)
def test_general_ansatz_contains_the_papers_which_contains_the_fits(name, mixing):
    problem, options = as_problem(MODELS[name], n_iw=100), {"n_bath": 1, "mixing": mixing}
    fits = min(free_energy(problem, method="fit", fit_weight=p, **options) for p in (0, 1, 2))
    assert_falling(fits, free_energy(problem, ansatz="paper", **options), free_energy(problem, **options))


def test_two_orbitals_with_off_diagonal_bath():
    model = random_model(16, n_orbitals=2, n_levels=2, off_diagonal=True, beta=50.0)
    for key in ("energies", "couplings"):
        model[key] = {block: values[..., :3] for block, values in model[key].items()}
    problem = as_problem(model, n_iw=100)
    choices = [(0, "bath"), (1, "bath"), (1, "all")]
    values = [free_energy(problem, n_bath=n_bath, mixing=mixing) for n_bath, mixing in choices]
    assert_falling(*values, BruteForce(**model).free_energy)


# ε_b, then the exact free energy, occupation and double occupancy, and the allowed excess in meV for "bath" and "all"
BENCHMARK = [
    (-3.0, -3.233399, 0.619490, 0.061113, 0.96, 0.02),
    (0.0, -4.691088, 1.000000, 0.191515, 3.67, 1.3),
    (0.3, -4.792755, 1.031861, 0.208144, 2.44, 0.08),
    (1.0, -4.758034, 1.090034, 0.239936, 2.84, 0.04),
    (2.0, -3.923042, 1.238530, 0.335842, 1.78, 0.02),
]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("eps_b", "exact", "n", "double", "bath", "everything"), BENCHMARK)
def test_benchmark_of_the_paper(eps_b, exact, n, double, bath, everything, engine):
    problem, options = as_problem(paper_model(eps_b)), {"n_bath": 1, "correction": False, "engine": engine}
    assert 0 < 1e3 * (solve(problem, mixing="bath", **options).free_energy - exact) < bath
    result = solve(problem, **options)
    assert 0 < 1e3 * (result.free_energy - exact) < everything
    assert result.observables().occupation == pytest.approx(n, abs=1e-3 if eps_b else 1e-12)
    assert result.observables().double_occupancy == pytest.approx(double, abs=1e-3)


@pytest.mark.parametrize(("beta", "row"), [(3200, BENCHMARK[2]), (np.inf, BENCHMARK[2])])
def test_whole_bath_of_the_benchmark_gives_the_exact_values(beta, row):
    result = solve(as_problem(paper_model(row[0], beta=beta)))
    found = result.free_energy, 2 * result.density["up"][0, 0], result.expectation(number(("up", 0), ("dn", 0)))
    assert found == pytest.approx(row[1:4], abs=1e-6)


@pytest.mark.parametrize("options", [{"method": "fit", "fit_weight": 0}, {"ansatz": "paper"}], ids=str)
def test_effective_impurity_of_the_paper_lies_on_the_true_one(options):
    result = solve(as_problem(paper_model(-0.3)), n_bath=1, correction=False, **options)
    assert abs(result.effective_model.basis["up"][0, 0]) > 0.9


def test_poor_fit_is_embedded_as_well_as_its_mirror_image():
    above, below = (free_energy(as_problem(paper_model(eps_b)), n_bath=1, method="fit") for eps_b in (0.5, -0.5))
    assert above == pytest.approx(below, abs=1e-6)


def test_chebyshev_expansion_approaches_the_free_orbitals():
    problem, options = as_problem(paper_model(0.3)), {"n_bath": 1, "method": "fit"}
    values = [free_energy(problem, chebyshev=order, **options) for order in (1, 2, 4)]
    assert values[0] > values[1] > values[2] == pytest.approx(free_energy(problem, **options), abs=1e-8)


def test_many_levels_give_the_result_of_the_few_that_they_repeat():
    model = MODELS["cold"]
    offsets = np.linspace(-1e-4, 1e-4, 30)
    many = {
        **model,
        "energies": {b: (e[:, None] + offsets).ravel() for b, e in model["energies"].items()},
        "couplings": {b: np.repeat(V, 30, axis=1) / np.sqrt(30) for b, V in model["couplings"].items()},
    }
    for options in ({"n_bath": 1}, {"n_bath": 1, "method": "fit"}, {"method": "rhf"}, {"method": "uhf"}):
        few = free_energy(as_problem(model), **options)
        assert free_energy(as_problem(many), **options) == pytest.approx(few, abs=1e-6)


@pytest.mark.parametrize("mixing", ["bath", "all"])
@pytest.mark.parametrize("name", ["cold", "complex"])
def test_embedding_a_fit_reproduces_the_fit_method(name, mixing):
    problem = as_problem(MODELS[name])
    fit = solve(problem, n_bath=1, method="fit", mixing=mixing)
    result = embed(problem, energies=fit.cluster.energies, couplings=fit.cluster.couplings, mixing=mixing)
    assert result.free_energy == pytest.approx(fit.free_energy, abs=1e-8)
    assert distance(result.Sigma_iw, fit.Sigma_iw) < 1e-8


@pytest.mark.parametrize("name", ["cold", "complex"])
def test_embedding_the_whole_bath_is_exact(name):
    model = MODELS[name]
    result = embed(as_problem(model), **{key: model[key] for key in ("energies", "couplings", "h_loc0")})
    assert result.free_energy == pytest.approx(BruteForce(**model).free_energy, abs=1e-8)


def test_embedded_bath_may_have_less_symmetry_than_the_problem():
    small = {
        "h_loc0": {"up": np.array([[-1.9]]), "dn": np.array([[-2.2]])},
        "energies": {"up": [0.1], "dn": [-0.3]},
        "couplings": {"up": [2.0], "dn": [2.1]},
    }
    result = embed(as_problem(paper_model(0.0, beta=20)), **small)
    expected = BruteForce(**{**paper_model(0.0, beta=20), **small})
    assert distance(result.Sigma_iw, expected.Sigma(1j * result.omega_n)) < 1e-7
    assert result.free_energy > solve(result.problem, n_bath=2, correction=False).free_energy


def test_more_levels_than_the_bath_has_cannot_be_embedded():
    larger = paper_model(0.0)
    with pytest.raises(ValueError, match="energies has more levels"):
        embed(as_problem(MODELS["hot"]), energies=larger["energies"], couplings=larger["couplings"])
