"""Correlation functions and the entropy in a selected basis, against the exact cluster."""

from functools import partial

import numpy as np
import pytest

from models import number
from support import as_problem, labels, small_model, task_of
from triqs_vared import solve
from triqs_vared.methods.response import ResponseTask
from triqs_vared.methods.selected.response.correlation import _extrapolated, _reshared, selected_correlation
from triqs_vared.methods.selected.response.entropy import selected_entropy
from triqs_vared.methods.selected.response.growth import SelectedGrowth
from triqs_vared.methods.selected.step import Size
from triqs_vared.model.operators import parse_operator
from triqs_vared.results.result import contents
from triqs_vared.runtime.parallel import Scheduler


def measured(result, measure, size):
    method = SelectedGrowth(ResponseTask.of(contents(result)[0], None), task_of(result.problem), measure)
    method.solve(method.first_step(np.inf, None), Scheduler())
    return method.solve(method._chooser.step(size), Scheduler())


def on_adapted(result, *operators):
    record = contents(result)[0]
    return (
        parse_operator(own, record.problem.structure, "A").rotated(record.model.symmetry.basis) for own in operators
    )


@pytest.mark.parametrize("kind", ["two orbitals", "spin-orbit"])
def test_whole_basis_is_exact_for_any_operators(kind):
    """They are complex, not Hermitian, have means, and lead into other sectors and particle numbers."""
    model = small_model(kind)
    result, (i, j, k, l) = solve(as_problem(model)), labels(model)
    A = [([(True, i), (False, j)], 1j), *number(k), *number(i, k), ([(False, k), (False, i)], 0.5)]
    B = [([(True, j), (False, i)], 1.0), *number(l), ([(True, i), (True, k)], 1j)]
    response, exact = (
        measured(result, partial(selected_correlation, *on_adapted(result, A, B), False), Size(1200, 6, 999)),
        result.correlation(A, B),
    )
    assert response.value.susceptibility([0, 1j]) == pytest.approx(exact.susceptibility([0, 1j]), abs=2e-4)
    assert response.value.tau([0, 1.0]) == pytest.approx(exact.tau([0, 1.0]), abs=2e-4)
    assert response.relative_error < 0.01
    values = measured(result, selected_entropy, Size(1200, 6, 12)).value
    assert values == pytest.approx([result.free_energy, result.entropy], abs=1e-3)


def test_few_thermal_states_know_their_error():
    result = solve(as_problem(small_model("two orbitals", beta=4.0)))
    Sz = [(term, 0.5 - (spin == "dn")) for spin in ("up", "dn") for i in (0, 1) for term, _ in number((spin, i))]
    chi = measured(result, partial(selected_correlation, *on_adapted(result, Sz, Sz), False), Size(1200, 1, 12))
    assert abs(chi.value.susceptibility([0]) - result.correlation(Sz, Sz).susceptibility([0])) < 3 * chi.errors[0]
    entropy = measured(result, selected_entropy, Size(1200, 1, 12))
    assert abs(entropy.value[1] - result.entropy) < 3 * entropy.error < 1.5


@pytest.mark.parametrize("beta", [30.0, 3000.0])
def test_transitions_that_lie_too_high_come_down_and_keep_their_weights(beta):
    exact, weights = np.array([1.0, 2.0]), np.array([[0.7, 0.3]] * 3)
    fine, coarse = ([(exact * (1 + lack), weights)] for lack in (0.05, 0.1))
    ((energies, found),) = _extrapolated(fine, coarse, 0.5, np.ones(1), beta)
    assert energies == pytest.approx(exact, rel=0.01) and np.array_equal(found, weights)
    assert np.array_equal(_extrapolated(coarse, fine, 0.5, np.ones(1), beta)[0][0], coarse[0][0])


def moments_of_doublet(mean, slow):
    """Two states with the means ±``mean`` of A = B, and ⟨A²⟩ = 1."""
    return np.array([[sign * mean, sign * mean, 1, 1, 2 * slow] for sign in (1, -1)])


def test_moment_that_is_too_frozen_thaws_and_keeps_its_size():
    fine, coarse = (moments_of_doublet(np.sqrt(frozen), frozen) for frozen in (0.6, 0.7))
    of_curie, of_transitions = _reshared(fine, coarse, 0.5, np.full(2, 0.5), np.ones(2))
    assert [0.6 * of_curie, 0.4 * of_transitions] == pytest.approx([0.5, 0.5])


def test_another_mixture_of_a_doublet_is_no_trend():
    fine, coarse = (moments_of_doublet(mean, 0.6) for mean in (0.7, 0.1))
    assert _reshared(fine, coarse, 0.5, np.full(2, 0.5), np.ones(2)) == pytest.approx([1, 1])
