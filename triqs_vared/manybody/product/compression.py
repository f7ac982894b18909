"""A bath of many levels, on the few orbitals that the impurity can tell apart."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from ...bath.reduce import UNIMPORTANT, log_frequencies, principal_orbitals
from ...model.arrays import Array
from ...model.functions.poles import Poles
from ...model.model import Model, Sites

_MANY_LEVELS = 40
"""Levels per orbital up to which a bath is searched as it is: compressing would leave about as many."""
_BELOW_NEAREST = 3
"""At β = ∞ the frequencies start this factor below the level nearest to the Fermi energy, to resolve it."""
_LOWEST_FREQUENCY = 1e-5
"""They start no lower than this, over the model's scale, since a level may lie at the Fermi energy."""


def with_impurity(bath: Poles, bath_orbitals: Array) -> Array:
    """The cluster orbitals that are the impurity itself and these orbitals of the bath."""
    return block_diag(np.eye(bath.matrix_size), bath_orbitals).astype(bath.couplings.dtype)


def compressed(model: Model, sites: Sites, cutoff: float = UNIMPORTANT) -> tuple[Model, list[Array] | None]:
    """The model on the few dozen bath orbitals that the impurity can tell apart at this temperature, and their basis.

    The search then costs the same for any number of levels.
    """
    if all(bath.n_levels <= _MANY_LEVELS * bath.matrix_size for bath in model.baths):
        return model, None
    nearest = min(np.abs(bath.energies).min(initial=np.inf) for bath in model.baths)
    lowest = max(nearest / _BELOW_NEAREST, _LOWEST_FREQUENCY * model.scale)
    beta = np.pi / lowest if np.isinf(model.beta) else model.beta
    omega, _ = log_frequencies(model.baths, beta)
    baths, bases = [], []
    for bath, count in zip(model.baths, sites, strict=True):
        orbitals, importance = principal_orbitals(bath, omega, omega)
        orbitals = orbitals[:, : max(np.count_nonzero(importance > cutoff * importance.max(initial=0)), count + 1)]
        orbitals = orbitals @ np.linalg.eigh(orbitals.conj().T @ (bath.energies[:, None] * orbitals))[1]
        baths.append(Poles(bath.constant, bath.energies @ np.abs(orbitals) ** 2, bath.couplings @ orbitals))
        bases.append(with_impurity(bath, orbitals))
    return replace(model, baths=tuple(baths)), bases
