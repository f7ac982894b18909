"""A plan is made, and can be read, without solving anything. Carrying it out does nothing twice."""

from collections import Counter

import pytest

from support import as_problem, bethe, plan_of, rough, small_model
from triqs_vared import embed, solve
from triqs_vared.bath import build
from triqs_vared.manybody.sectors import Sectors
from triqs_vared.manybody.solver import ClusterSolver
from triqs_vared.runtime.machine import MemoryLimit


@pytest.mark.parametrize(
    ("options", "n_bath", "expected"),
    [
        ({}, 2, (2, 6, "fit", True)),
        ({}, 4, (4, 10, "fit", False)),
        ({}, 99, (5, 12, "exact", False)),
        ({"method": "fit"}, 1, (1, 4, "fit", False)),
        ({"dynamics": "variational"}, 1, (1, 4, "variational", False)),
        ({"method": "rhf"}, 3, (0, 2, "mean field", False)),
    ],
)
def test_plan(options, n_bath, expected, monkeypatch):
    monkeypatch.delattr(ClusterSolver, "solve")
    plan = plan_of(as_problem(small_model("one orbital", n_levels=5)), n_bath, **options)
    assert (plan.n_bath, plan.n_modes, plan.route, plan.correct) == expected


def test_threads_give_way_to_memory():
    plan = plan_of(as_problem(small_model("one orbital", n_levels=9)), 9)
    assert plan.threads(8, MemoryLimit(plan.memory.peak(3), "")) == 3
    assert plan.threads(8, MemoryLimit(plan.memory.peak(99), "")) == 8


@pytest.fixture
def calls(monkeypatch):
    counts = Counter()

    def count(owner, name):
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, **k: counts.update([name]) or original(*a, **k))

    count(ClusterSolver, "solve"), count(Sectors, "__init__"), count(build, "fit_pole_model")
    return counts


def test_exact_cluster_is_built_and_solved_once(calls):
    result = solve(as_problem(small_model("one orbital", n_levels=5)))
    assert result.route == "exact" and result.free_energy < 0
    assert calls == {"solve": 1, "__init__": 1}


@rough
def test_embedding_fits_the_pole_model_once(calls):
    spins = ("up", "dn")
    embed(bethe(), energies=dict.fromkeys(spins, 0.0), couplings=dict.fromkeys(spins, 0.5))
    assert calls["fit_pole_model"] == 1
