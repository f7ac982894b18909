"""The parts of the selected basis, against their plain twin and dense linear algebra."""

from functools import cache

import numpy as np
import plain_selected as plain
import pytest

from support import pole_model, small_model
from triqs_vared.linalg.lanes import WIDTH
from triqs_vared.methods.selected.basis.bits import distinct, own_signs
from triqs_vared.methods.selected.basis.block_lanczos import Resolution, block_poles
from triqs_vared.methods.selected.basis.hamiltonian import SelectedHamiltonian, heaviest
from triqs_vared.methods.selected.basis.seeds import Quasiparticles, first_determinants
from triqs_vared.methods.selected.basis.shell import Shell
from triqs_vared.methods.selected.basis.spectrum import eigenstates
from triqs_vared.runtime.parallel import Scheduler

LEVELS = {"two orbitals": 3, "spin-orbit": 2, "one orbital": 70, "complex": 17}
"""The last two need three and two words for a determinant."""
ALL = 10**6


@cache
def basis(kind, size=40):
    """H, and that many determinants of one sector, drawn from all over the bath."""
    shell, rng = Shell(pole_model(small_model(kind, n_levels=LEVELS[kind]))), np.random.default_rng(0)
    quasiparticles = Quasiparticles(shell, [(1 - 0.1j) * np.eye(bath.matrix_size) for bath in shell.model.baths], 0.3)
    h = SelectedHamiltonian(shell, quasiparticles.orbitals(quasiparticles.fillings[:1], warm=True), None)
    determinants = first_determinants(h, quasiparticles.fillings[:1], 4)
    while len(determinants) < size:
        outer = h.leaving(determinants, np.ones((len(determinants), 1)), ALL)[0]
        determinants = np.vstack([determinants, rng.permutation(outer)[: len(determinants)]])
    return h, determinants[:size]


def random_vectors(h, rows, columns):
    real, imaginary = np.random.default_rng(1).normal(size=(2, rows, columns))
    vectors = real + 1j * imaginary if h.dtype == complex else real
    return vectors / np.linalg.norm(vectors, axis=0)


def as_state(determinants, column):
    return dict(zip(plain.integers(determinants), column[:, 0], strict=True))


def assert_same(found, expected, tolerance):
    assert max(map(abs, expected.values())) > 1e-2
    assert max(abs(found.get(bits, 0) - expected.get(bits, 0)) for bits in {*found, *expected}) < tolerance


@pytest.mark.parametrize("kind", LEVELS)
def test_matrix_and_the_terms_that_leave_it(kind):
    (h, determinants), terms = basis(kind), plain.terms_of(basis(kind)[0])
    inside, vector = plain.integers(determinants), random_vectors(h, len(determinants), 1)
    assert determinants.shape[1] == {"one orbital": 3, "complex": 2}.get(kind, 1)
    assert np.abs(h.matrix(determinants, Scheduler()).dense() - plain.matrix(terms, inside)).max() < 1e-11
    image = plain.applied(terms, as_state(determinants, vector))
    outside = {bits: amplitude for bits, amplitude in image.items() if bits not in inside}
    assert_same(as_state(*h.leaving(determinants, vector, ALL)), outside, 1e-6)


def test_a_limited_number_of_terms_takes_the_largest():
    h, determinants = basis("complex")
    vector = random_vectors(h, len(determinants), 1)
    few, every = (as_state(*h.leaving(determinants, vector, terms)) for terms in (300, ALL))
    assert len(few) < 400 < len(every) and set(sorted(every, key=lambda bits: -abs(every[bits]))[:100]) <= set(few)


@pytest.mark.parametrize("kind", ["spin-orbit", "complex"])
@pytest.mark.parametrize("creates", [False, True])
def test_ladder_operators_and_their_commutators_with_the_interaction(kind, creates):
    h, determinants = basis(kind)
    vector, model = random_vectors(h, len(determinants), 1), h.shell.model
    state, ladder, h_int = as_state(determinants, vector), [(1.0, [(creates, 2)])], plain.interaction_of(model)
    sign = (1 if creates else -1) / model.scale
    commutator = [(sign * value, factors + ladder[0][1]) for value, factors in h_int]
    commutator += [(-sign * value, ladder[0][1] + factors) for value, factors in h_int]
    for operator, terms in zip(h.shell.ladders(2, creates), (ladder, commutator), strict=True):
        assert_same(as_state(*h.acted(operator, determinants, vector, ALL)), plain.applied(terms, state), 1e-12)


def test_natural_orbitals_are_those_of_the_baths_density_matrix():
    h, determinants = basis("spin-orbit")
    vector, (modes,) = random_vectors(h, len(determinants), 1), h.shell.modes
    state, bath = as_state(determinants, vector), modes[4:].tolist()

    def mean(i, j):
        image = plain.applied([(1.0, [(True, j), (False, i)])], state)
        return sum(np.conj(amplitude) * image.get(bits, 0) for bits, amplitude in state.items())

    (old,), (new,) = h.orbitals, h.natural(determinants, vector)
    density = old.columns @ np.array([[mean(i, j) for j in bath] for i in bath]) @ old.columns.conj().T
    assert new.occupations == pytest.approx(np.linalg.eigvalsh(density)[::-1], abs=1e-10)
    assert np.diag(new.columns.conj().T @ density @ new.columns).real == pytest.approx(new.occupations, abs=0.05)


def test_determinants_are_told_apart_by_any_word_and_keep_their_random_signs():
    rows = np.random.default_rng(2).integers(-2, 2, (500, 3)) << 62
    kept, numbers = distinct(rows)
    assert np.array_equal(kept[numbers], rows) and len(kept) == len(np.unique(rows, axis=0))
    assert np.array_equal(own_signs(kept, 64, 0)[numbers], own_signs(rows, 64, 0))
    assert abs(own_signs(kept, 64, 0).mean()) < 0.05


def test_a_tie_is_not_cut():
    assert heaviest(np.array([1.0, 0.5, 0.1, 0.5 - 1e-9]), 2).tolist() == [0, 1, 3]


@cache
def diagonalized(kind):
    h, determinants = basis(kind, 400)
    matrix = h.matrix(determinants, Scheduler())
    return h, determinants, matrix, *np.linalg.eigh(matrix.dense())


@pytest.mark.parametrize("kind", ["two orbitals", "spin-orbit"])
def test_lowest_eigenstates(kind):
    _, determinants, matrix, energies, _ = diagonalized(kind)
    low = eigenstates(matrix, own_signs(determinants, WIDTH, 0), lambda e: np.full(4, 1e-8))
    assert low.energies[:4] == pytest.approx(energies[:4], abs=1e-10) and matrix.top >= energies[-1]


@pytest.mark.parametrize("kind", ["two orbitals", "spin-orbit"])
def test_block_lanczos_gives_the_resolvent_even_of_dependent_columns(kind):
    h, _, matrix, energies, vectors = diagonalized(kind)
    columns, z = random_vectors(h, len(matrix), 2 if h.dtype == float else 8), energies[0] + 0.2j
    columns[:, -1] = 2 * columns[:, 0]

    def resolvent(poles, amplitudes):
        return amplitudes / (z - poles) @ amplitudes.conj().T

    found = block_poles(matrix, columns, energies[0], Resolution(z.imag, 1e-9, 1, real_axis=False))
    assert np.abs(resolvent(*found) - resolvent(energies, columns.conj().T @ vectors)).max() < 1e-7
