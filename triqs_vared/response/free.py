"""Correlation functions of one-body operators without interaction, by Wick's theorem."""

from __future__ import annotations

import numpy as np
from scipy.linalg import block_diag

from ..model.arrays import Array, dagger, largest
from ..model.functions.fermi import fermi
from ..model.functions.spectrum import Spectrum
from ..model.model import Model
from ..model.parts import copies_of
from ..results.correlation import Correlation


def free_correlation(model: Model, first: Array, second: Array) -> Correlation:
    """For the operators Σ M[i, j] c†_i c_j on the orbitals of a piece."""
    systems = [np.linalg.eigh(bath.hamiltonian()) for bath in model.baths]
    energies = np.concatenate([systems[c][0] for c, _ in copies_of(model)])
    orbitals = block_diag(*(systems[c][1][: len(copy)] for c, copy in copies_of(model)))
    a, b = (dagger(orbitals) @ operator @ orbitals for operator in (first, second))
    filled = fermi(energies, model.beta)

    def transitions(left: Array, right: Array) -> Spectrum:
        weights = filled[:, None] * fermi(-energies, model.beta) * left * right.T
        return Spectrum((energies - energies[:, None])[weights != 0], weights[weights != 0])

    means = complex(a.diagonal() @ filled), complex(b.diagonal() @ filled)
    return Correlation(model.beta, transitions(a, b), transitions(b, a), means, largest(first) * largest(second))
