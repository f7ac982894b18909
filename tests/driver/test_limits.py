"""Solving to a tolerance, and within limits of time and memory. Time is counted in checkpoints, never by a clock."""

import warnings
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest

from models import SPINS, paper_model, random_model
from support import acausality, as_problem, bethe, distance, hubbard, rough, semicircle, small_model, step_of
from triqs_vared import AccuracyWarning, ImpurityProblem, solve
from triqs_vared.driver import loop
from triqs_vared.runtime import parallel
from triqs_vared.runtime.machine import MemoryLimit

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def converged():
    return solve(bethe(doping=0.2))


@pytest.fixture
def run_out_after(monkeypatch):
    """Make every time limit pass, and every grace too, after this many looks at the clock."""

    def arm(looks):
        seen, perf_counter = count(), parallel.time.perf_counter
        clock = SimpleNamespace(monotonic=lambda: 1e4 * max(next(seen) - looks, 0), perf_counter=perf_counter)
        monkeypatch.setattr(parallel, "time", clock)

    return arm


def test_bath_grows_until_the_tolerance_is_met_and_no_further():
    problem = bethe(doping=0.2, beta=120.0, n_iw=600)
    *results, finest = (solve(problem, tolerance=tolerance) for tolerance in (0.1, 1e-4, 1e-5))
    for result, tolerance in zip(results, (0.1, 1e-4), strict=True):
        assert result.converged and result.error_estimate <= tolerance
        assert distance(result.G_iw, finest.G_iw) < 3 * tolerance
    assert results[0].n_bath < results[1].n_bath <= finest.n_bath


def test_tolerance_below_the_accuracy_of_the_pole_model(converged):
    with pytest.warns(AccuracyWarning, match="tolerance = 1e-14 was not met.*whole pole model"):
        result = solve(converged.problem, n_bath=4, tolerance=1e-14)
    assert not result.converged and "NOT converged" in str(result)
    assert distance(result.G_iw, converged.G_iw) < 1e-4


def test_tolerance_stopped_by_memory(converged):
    limit = step_of(converged.problem, 2).cost.memory.peak(1)
    with pytest.warns(AccuracyWarning, match=r"n_bath = \d would need .* GB.*max_memory"):
        result = solve(converged.problem, tolerance=1e-9, max_memory=limit)
    assert 2 <= result.n_bath < converged.n_bath and not result.converged


def test_threads_give_way_to_memory():
    memory = step_of(as_problem(small_model("one orbital", n_levels=9)), 9).cost.memory
    assert memory.threads(8, MemoryLimit(memory.peak(3), "")) == 3
    assert memory.threads(8, MemoryLimit(memory.peak(99), "")) == 8


def test_memory_that_fits_nothing():
    with pytest.raises(ValueError, match=r"max_memory.*not even n_bath = 0"):
        solve(bethe(), max_memory=4)


@rough
@pytest.mark.parametrize("looks", [0, 3, 30])
@pytest.mark.parametrize(
    "options",
    [
        {"n_bath": 3},
        {"n_bath": 2, "dynamics": "variational"},
        {"n_bath": 2, "correction": True, "method": "fit"},
    ],
    ids=str,
)
def test_time_limit_returns_a_usable_result_marked_as_not_converged(
    options, looks, converged, run_out_after, monkeypatch
):
    monkeypatch.setattr(loop, "QUICK", 0.03)
    run_out_after(looks)
    with pytest.warns(AccuracyWarning) as caught:
        result = solve(converged.problem, max_time=100, **options)
    assert any("max_time" in str(warning.message) for warning in caught), [str(w.message) for w in caught]
    assert not result.converged and acausality(result.Sigma_iw) < 1e-10
    assert distance(result.G_iw, converged.G_iw) < 0.3 and result.n_bath >= 1
    assert len(result.cluster.energies["up"]) == result.n_bath


@pytest.mark.parametrize("looks", [0, 4])
@pytest.mark.parametrize("options", [{}, {"ansatz": "paper"}], ids=str)
def test_search_that_is_cut_short_still_gives_a_bound(options, looks, run_out_after):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "G may be wrong")
        result = solve(as_problem(paper_model(0.3)), n_bath=1, correction=False, max_time=100, **options)
    run_out_after(looks)
    with pytest.warns(AccuracyWarning, match="stopped before it converged"):
        assert -4.792755 < result.free_energy < (-4.79 if looks else 0)
    assert len(result.effective_model.energies["up"]) == 1
    assert not result.converged


def test_generous_limits_change_nothing():
    problem = as_problem(small_model("one orbital"))
    limited = solve(problem, n_bath=2, max_time=np.inf, max_memory=1e12)
    assert limited.converged and distance(limited.G_iw, solve(problem, n_bath=2).G_iw) == 0


def test_growth_to_a_tolerance_ends_with_the_time(run_out_after):
    problem = as_problem(random_model(3, n_orbitals=2, n_levels=5, beta=60.0))
    run_out_after(0)
    with pytest.warns(AccuracyWarning, match="was not met: time ran out"):
        result = solve(problem, n_bath=2, tolerance=1e-9, max_time=1)
    assert 3 <= result.n_bath < 5 and not result.converged


def test_time_limit_of_a_monte_carlo_script_does_not_touch_a_quick_solve(converged, run_out_after):
    run_out_after(0)
    hurried = solve(converged.problem, max_time=1e-3)
    assert hurried.converged and distance(hurried.G_iw, converged.G_iw) == 0


def test_large_cluster_out_of_time_falls_back_to_what_seconds_give(run_out_after):
    problem = as_problem(random_model(3, n_orbitals=2, n_levels=6, beta=60.0))
    quick = solve(problem, n_bath=3, correction=False)
    run_out_after(0)
    with pytest.warns(AccuracyWarning, match="max_time ran out.*n_bath = [345]"):
        result = solve(problem, n_bath=6, max_time=1)
    assert not result.converged and distance(result.G_iw, quick.G_iw) < 3 * quick.error_estimate


def test_loose_tolerance_does_not_silence_the_warning():
    with pytest.warns(AccuracyWarning, match=r"G may be wrong by about .*Set tolerance=\d"):
        result = solve(bethe(U=2.5, beta=200.0), n_bath=1, tolerance=50)
    assert result.converged


def test_rough_solve_that_happens_to_meet_the_tolerance_is_not_called_converged(run_out_after):
    """The step after the rough one is too long to be sure of its end, as the bath is put on four meshes."""
    omega = np.linspace(-1.5, 1.5, 301)
    bath = {"omega": omega, "Delta_w": dict.fromkeys(SPINS, semicircle(omega + 1e-12j) / 4)}
    problem = ImpurityProblem.from_real_axis(beta=np.inf, h_loc0=dict.fromkeys(SPINS, -0.7), h_int=hubbard(2.0), **bath)
    run_out_after(0)
    with pytest.warns(AccuracyWarning, match="max_time ran out"):
        assert not solve(problem, excitations=4, tolerance=1.0, max_time=5).converged


def test_unequal_sites_grow_to_the_whole_bath():
    problem = as_problem(small_model("one orbital", n_levels=2))
    result = solve(problem, n_bath={"up": 2, "dn": 1}, dynamics="fit", tolerance=1e-8)
    assert result.converged and distance(result.G_iw, solve(problem).G_iw) < 1e-8
