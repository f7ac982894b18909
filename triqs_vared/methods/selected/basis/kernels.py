"""What is read off each determinant by itself."""

from __future__ import annotations

import numpy as np

from ....linalg.jit import compiled
from ....manybody.signs import count_bits
from ....model.arrays import Array
from .bits import is_set, lowest_bit


@compiled
def diagonal(determinants: Array, local: Array, levels: Array, reference: Array) -> Array:
    """``local`` has the energy of each string of the impurity. The bath's counts from the determinant ``reference``."""
    energies = np.empty(len(determinants))
    for r in range(len(determinants)):
        energy = local[determinants[r, 0] & (len(local) - 1)]
        for w in range(determinants.shape[1]):
            differs = determinants[r, w] ^ reference[w]
            while differs:
                mode = 64 * w + lowest_bit(differs)
                energy += levels[mode] * (2 * is_set(determinants, r, mode) - 1)
                differs &= differs - 1
        energies[r] = energy
    return energies


@compiled
def occupations(determinants: Array, weights: Array, n_modes: int) -> Array:
    """Σ_r weights[r, k]·n_mode(determinant r), as an array (mode, k)."""
    found = np.zeros((n_modes, weights.shape[1]))
    for r in range(len(determinants)):
        for w in range(determinants.shape[1]):
            occupied = determinants[r, w]
            while occupied:
                for k in range(weights.shape[1]):
                    found[64 * w + lowest_bit(occupied), k] += weights[r, k]
                occupied &= occupied - 1
    return found


@compiled
def count_differences(determinants: Array, reference: Array, among: Array) -> Array:
    """The number of modes ``among`` these in which each determinant differs from the ``reference``."""
    counts = np.zeros(len(determinants), np.int64)
    for r in range(len(determinants)):
        for w in range(len(among)):
            counts[r] += count_bits((determinants[r, w] ^ reference[w]) & among[w])
    return counts
