"""The short search of a default solve finds what the thorough one finds."""

import numpy as np
import pytest

from support import as_problem, one_orbital, pole_model, state_of
from triqs_vared import solve
from triqs_vared.manybody.solver import ClusterSolver
from triqs_vared.methods.variational.ansatz import general_state
from triqs_vared.runtime.parallel import Scheduler

LEVELS = np.sinh(np.linspace(-2.5, 2.6, 12)) / 4


def in_field(model, field):
    return {**model, "h_loc0": {"up": model["h_loc0"]["up"] - field, "dn": model["h_loc0"]["dn"] + field}}


MODELS = {
    "metal": one_orbital(-1.0, LEVELS, [0.15] * 12, U=2.0, beta=30.0),
    "doped": one_orbital(-0.2, LEVELS, [0.15] * 12, U=3.0, beta=30.0),
    "local moment": one_orbital(-2.0, LEVELS, [0.08] * 12, U=4.0, beta=10.0),
    "moment in a field": in_field(one_orbital(-2.0, LEVELS, [0.2] * 12, U=4.0, beta=30.0), 0.02),
}


@pytest.mark.parametrize(("name", "mixing"), [*((name, "all") for name in MODELS), ("doped", "bath")])
def test_short_search_ends_near_the_thorough_one(name, mixing):
    solver = ClusterSolver(pole_model(MODELS[name]), "native", Scheduler())
    short, thorough, smaller = (
        general_state(solver, solver.model.sites(n), mixing, None, short=short)
        for n, short in ((4, True), (4, False), (2, False))
    )
    assert short.converged
    assert short.free_energy - thorough.free_energy < 0.1 * (smaller.free_energy - thorough.free_energy)


def test_default_free_energy_is_a_close_upper_bound():
    problem = as_problem(one_orbital(-0.6, np.linspace(-1, 1.1, 9), [0.15] * 9, U=2.0, beta=30.0))
    default, exact = solve(problem), solve(problem, n_bath=9)
    assert state_of(default).cluster.sites < (9,)
    assert 0 < default.free_energy - exact.free_energy < 1e-4
