"""Self-consistency loops on the Bethe lattice of half bandwidth 1, and starting from an earlier result."""

import numpy as np
import pytest

from models import SPINS, paper_model
from support import (
    acausality,
    as_problem,
    bethe,
    distance,
    hubbard,
    matsubara,
    rough,
    semicircle,
    small_model,
    state_of,
)
from triqs_vared import ImpurityProblem, solve

pytestmark = rough


def iterate(U, beta, mu, iterations, **options):
    """Yield each undamped iteration's result, and how much it changed G."""
    z, result = matsubara(beta, 500), None
    G = dict.fromkeys(SPINS, semicircle(z)[:, None, None])
    for _ in range(iterations):
        G0 = {spin: 1 / (z[:, None, None] + mu - g / 4) for spin, g in G.items()}
        result = solve(ImpurityProblem.from_g0(beta=beta, G0_iw=G0, h_int=hubbard(U)), start=result, **options)
        yield result, distance(result.G_iw, G)
        G = result.G_iw


@pytest.mark.filterwarnings("error:.*causal")
def test_half_filled_metal_converges_and_stays_half_filled():
    *_, (result, change) = iterate(2.0, 40.0, 1.0, 30)
    assert change < 1e-4
    assert np.abs(result.G_iw["up"].real).max() < 1e-8 and acausality(result.Sigma_iw) <= 0
    assert [result.density[spin][0, 0] for spin in SPINS] == pytest.approx([0.5, 0.5], abs=1e-6)
    assert -2 < result.G_iw["up"][0, 0, 0].imag < -1.3


@pytest.mark.filterwarnings("error:.*causal")
@pytest.mark.parametrize(
    ("U", "mu", "metal"), [(2.0, 1.0, True), (2.5, 0.4, True), (4.0, 2.0, False)], ids=["metal", "doped", "insulator"]
)
def test_loops_with_the_correction_converge(U, mu, metal):
    result = next((result for result, change in iterate(U, 30.0, mu, 30, n_bath=2) if change < 1e-4), None)
    assert result is not None
    assert (abs(result.G_iw["up"][0, 0, 0]) > 1) == metal


@pytest.fixture(scope="module")
def cold():
    return solve(bethe(doping=0.3), n_bath=1, lazy=False)


def test_start_leads_to_the_same_state_with_fewer_cluster_solutions(cold):
    earlier = solve(bethe(U=2.02, doping=0.31), n_bath=1, lazy=False)
    warm = solve(cold.problem, n_bath=1, start=earlier, lazy=False)
    assert distance(warm.G_iw, cold.G_iw) < 1e-4
    assert warm.free_energy == pytest.approx(cold.free_energy, abs=1e-5)
    assert state_of(warm).solutions < state_of(cold).solutions / 3


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (small_model("complex"), {}),
        (small_model("complex spin mixing"), {"n_bath": 0}),
        (paper_model(0.3), {"n_bath": 0}),
        (paper_model(0.3), {"method": "uhf"}),
        (paper_model(0.3), {"method": "rhf"}),
        (paper_model(0.3), {"n_bath": 1, "mixing": "bath", "correction": False}),
        (paper_model(-3.0, beta=np.inf), {"n_bath": 1}),
    ],
)
def test_start_that_does_not_fit_does_no_harm(cold, model, options):
    start = solve(as_problem(model), lazy=False, **options)
    warm = solve(cold.problem, n_bath=1, start=start)
    assert distance(warm.G_iw, cold.G_iw) < 1e-4
    assert warm.free_energy == pytest.approx(cold.free_energy, abs=1e-5)
