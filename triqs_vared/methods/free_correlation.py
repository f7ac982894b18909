"""Correlation functions of operators such as c†c and c†c† without interaction, by Wick's theorem."""

from __future__ import annotations

import numpy as np
from scipy.linalg import block_diag

from ..model.arrays import Array, dagger, largest
from ..model.functions.fermi import fermi
from ..model.functions.spectrum import Spectrum
from ..model.model import Model
from ..model.operators import OperatorTensors
from ..model.parts import copies_of
from ..results.correlation import Correlation


def free_correlation(model: Model, first: OperatorTensors, second: OperatorTensors) -> Correlation:
    """For terms of two operators on the orbitals of a piece."""
    systems = [np.linalg.eigh(bath.hamiltonian()) for bath in model.baths]
    energies = np.concatenate([systems[c][0] for c, _ in copies_of(model)])
    orbitals = block_diag(*(systems[c][1][: len(copy)] for c, copy in copies_of(model)))
    # The levels that a creator and an annihilator act on, the energy that they add, and the chance that they can.
    acts = {
        True: (orbitals.conj(), energies, fermi(-energies, model.beta)),
        False: (orbitals, -energies, fermi(energies, model.beta)),
    }

    def transitions(left: OperatorTensors, right: OperatorTensors) -> Spectrum:
        found = []
        for creators, (creates, creates_too) in enumerate([(False, False), (True, False), (True, True)]):
            if creators != 1 and not (left.anomalous and right.anomalous):
                continue
            (u, gain, chance), (v, gain_too, chance_too) = acts[creates], acts[creates_too]
            undone = (dagger(v) @ _matrix(left, 2 - creators) @ u.conj()).T
            weights = np.outer(chance, chance_too) * undone * (u.T @ _matrix(right, creators) @ v)
            weights = weights / (1 + (creates == creates_too))  # a pair of one kind is there in both orders
            found.append(np.array([np.add.outer(gain, gain_too)[weights != 0], weights[weights != 0]]))
        gains, weights = np.hstack(found)
        return Spectrum(gains.real, weights)

    a, b = (
        complex(np.einsum("ik,ij,jk,k->", orbitals.conj(), own.one_body, orbitals, acts[False][2]))
        for own in (first, second)
    )
    size = np.prod([max(map(largest, own.tensors)) for own in (first, second)])
    return Correlation(model.beta, transitions(first, second), transitions(second, first), (a, b), float(size))


def _matrix(operator: OperatorTensors, creators: int) -> Array:
    return (
        operator.one_body if creators == 1 else operator.anomalous.get((creators, 2 - creators), 0 * operator.one_body)
    )
