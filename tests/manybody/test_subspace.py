"""Subspace iteration on a diagonal matrix, whose eigenvalues are known."""

import numpy as np
import pytest
from scipy.special import eval_chebyt

from triqs_vared.linalg.subspace import lowest_states


class Diagonal:
    dtype = np.dtype(float)

    def __init__(self, energies):
        self.energies = energies[:, None]

    def apply(self, vectors):
        return self.energies * vectors

    def polynomial(self, vectors, low, high, degree, *, rough):
        return eval_chebyt(degree, (2 * self.energies - low - high) / (high - low)) * vectors


SPECTRA = {
    "multiplet wider than the block": (np.r_[np.zeros(19), np.linspace(1, 9, 381)], 0.5),
    "block ends in a narrow band": (np.r_[0, 1 + 1e-6 * np.arange(20), np.linspace(2, 9, 379)], 1 + 2.5e-6),
    "wanted states in the upper half": (np.r_[-30, np.linspace(0, 9, 399)], 0.05),
}


def iterated(name, limit):
    energies, ceiling = SPECTRA[name]

    def tolerance(values):
        return np.full(min(np.count_nonzero(values < ceiling) + 1, len(values)), 1e-9)

    block = np.random.default_rng(0).normal(size=(len(energies), 8))
    return lowest_states(Diagonal(energies), block, tolerance, floor=energies[0], top=9.1, rounds=200, limit=limit)


@pytest.mark.parametrize("name", SPECTRA)
def test_every_state_below_the_ceiling_is_found(name):
    (energies, ceiling), found = SPECTRA[name], iterated(name, 100)
    assert found.converged
    assert found.values[found.values < ceiling] == pytest.approx(energies[energies < ceiling], abs=1e-10)


def test_a_block_that_cannot_hold_the_states_is_not_called_converged():
    assert not iterated("multiplet wider than the block", 16).converged
