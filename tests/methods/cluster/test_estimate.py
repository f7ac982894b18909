"""The error estimate against the true error, and the warning that rests on it."""

import numpy as np
import pytest

from brute_force import BruteForce
from models import paper_model, random_model
from support import KINDS, as_problem, brute_force, distance, green_error, rough, small_model, weiss_field
from triqs_vared import AccuracyWarning, ImpurityProblem, solve


@pytest.fixture(scope="module")
def solved():
    models = [random_model(70 + seed, n_levels=4, beta=(5.0, 20.0, 60.0)[seed % 3]) for seed in range(12)]
    return [(as_problem(model), BruteForce(**model)) for model in models]


@rough
@pytest.mark.parametrize("options", [{"n_bath": 1}, {"n_bath": 2}, {"n_bath": 1, "correction": False}], ids=str)
def test_estimate_follows_the_true_error(options, solved):
    results = [(solve(problem, **options), exact) for problem, exact in solved]
    ratios = np.array([result.error_estimate / green_error(result, exact) for result, exact in results])
    assert ratios.min() > 0.1, ratios
    assert 1 / 3 < np.median(ratios) < 3, ratios


@rough
@pytest.mark.parametrize(
    "options", [{"method": "rhf"}, {"method": "uhf"}, {"n_bath": 0}, {"n_bath": 1, "dynamics": "variational"}], ids=str
)
def test_estimate_of_the_other_routes_is_never_ten_times_too_small(options, solved):
    for problem, exact in solved[:3]:
        result = solve(problem, **options)
        assert result.error_estimate > green_error(result, exact) / 10


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", KINDS)
def test_exact_solution_claims_no_error(kind):
    assert solve(as_problem(small_model(kind))).error_estimate < 1e-5


@rough
@pytest.mark.parametrize("size", [1e-5, 1e-3])
def test_noise_of_the_input_counts_at_its_true_size(size):
    model, rng = small_model("one orbital"), np.random.default_rng(0)
    G0 = {b: g + size * rng.normal(size=(*g.shape, 2)) @ [1, 1j] for b, g in weiss_field(model, 1000).items()}
    result = solve(ImpurityProblem.from_g0(beta=10, G0_iw=G0, h_int=model["h_int"]))
    sigma = brute_force("one orbital").Sigma(1j * result.omega_n)
    error = distance(result.G_iw, {block: 1 / (1 / G0[block] - sigma[block]) for block in G0})
    assert 0.1 < result.error_estimate / error < 10


def test_large_error_is_warned_about_with_its_size_and_the_remedy():
    with pytest.warns(AccuracyWarning, match=r"G may be wrong by about \d.*Raise n_bath") as caught:
        solve(as_problem(paper_model(0.0, V=0.3, beta=20.0)), n_bath=0)
    assert caught[0].filename == __file__
