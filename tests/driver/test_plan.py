"""A step is planned, and its cost known, without solving anything. Taking it does nothing twice."""

import logging
import re
from collections import Counter

import pytest

from support import as_problem, bethe, rough, small_model, step_of
from triqs_vared import embed, solve
from triqs_vared.bath import build
from triqs_vared.manybody.sectors import Sectors
from triqs_vared.manybody.solver import ClusterSolver
from triqs_vared.runtime.machine import MemoryLimit


def test_cost_is_known_beforehand_and_grows_with_the_step(monkeypatch):
    monkeypatch.delattr(ClusterSolver, "solve")
    problem = as_problem(small_model("one orbital", n_levels=10))
    plain, larger, corrected = (step_of(problem, n, correction=c).cost for n, c in ((6, False), (8, False), (6, True)))
    for more in (larger, corrected):
        assert more.seconds > 2 * plain.seconds and more.memory.peak(1) > plain.memory.peak(1)


def test_threads_give_way_to_memory():
    memory = step_of(as_problem(small_model("one orbital", n_levels=9)), 9).cost.memory
    assert memory.threads(8, MemoryLimit(memory.peak(3), "")) == 3
    assert memory.threads(8, MemoryLimit(memory.peak(99), "")) == 8


def test_log_says_how_long_each_step_will_take(caplog):
    with caplog.at_level(logging.INFO, logger="triqs_vared"):
        solve(bethe(), n_bath=3, threads=2)
    assert re.search(r"next: 8 spin-orbitals.* takes about [\d.]+ s on one core, shared among 2", caplog.text)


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
