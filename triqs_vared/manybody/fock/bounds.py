"""Energies below which a sector has no state. They hold in every basis, as leaving out states only raises energies."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import eigsh

from ...model.arrays import ROUNDING, Array
from ...model.functions.poles import Poles
from ..sectors import Sectors
from .space import Strings

_DENSE_ATOM = 2**10
"""Up to a d shell the impurity's whole matrix is small, and slicing it is quicker dense than sparse."""
_LARGEST_EXACT_GROUP = 300
"""Larger groups of strings get Gershgorin's bound, as a bound is not worth their diagonalization."""
_ENERGY_TOLERANCE = 1e-6
"""The relative one of `atom_energies`, which only shift states that have no weight."""
_NEAREST_STEPS = 4
"""The best μ of `sector_bounds` is sought among this many of the atom's charging energies nearest to zero."""
_TRIAL_LEVELS = 8
"""And on this many points across them. Every μ gives a true bound, so more would only tighten it."""


def atom_bounds(impurity: csr_array, strings: Strings) -> Array:
    """The lowest energy of the bare impurity for each number of electrons; for an f shell, a lower bound on it.

    It is infinite for the charges that ``strings`` leave out.
    """
    return _by_charge(impurity, strings, _gershgorin)


def atom_energies(impurity: csr_array, strings: Strings) -> Array:
    """The energies themselves. Unlike their bounds, they can be compared from one charge to another."""
    return _by_charge(impurity, strings, _lowest_eigenvalue)


def _gershgorin(matrix: csr_array) -> float:
    diagonal = matrix.diagonal().real
    return float(np.min(diagonal + np.abs(diagonal) - abs(matrix).sum(axis=1)))


def _lowest_eigenvalue(matrix: csr_array) -> float:
    start = np.random.default_rng(0).normal(size=matrix.shape[0])
    return float(eigsh(matrix, 1, which="SA", v0=start, tol=_ENERGY_TOLERANCE, return_eigenvectors=False)[0].real)


def _by_charge(impurity: csr_array, strings: Strings, of_large_group: Callable[[csr_array], float]) -> Array:
    atom = np.full(impurity.shape[0].bit_length(), np.inf)
    by_group = impurity[strings.sorted][:, strings.sorted]
    whole = by_group.toarray() if impurity.shape[0] <= _DENSE_ATOM else None
    for group, electrons in enumerate(strings.examples.sum(axis=1)):
        rows = slice(*strings.group_start[group : group + 2])
        if strings.sizes[group] <= _LARGEST_EXACT_GROUP:
            lowest = np.linalg.eigvalsh(by_group[rows, rows].toarray() if whole is None else whole[rows, rows])[0]
        else:
            lowest = of_large_group(by_group[rows, rows])
        atom[electrons] = min(atom[electrons], lowest)
    return atom


def sector_bounds(
    atom: Array,
    baths: Sequence[Poles],
    lowest_free: Callable[[list[Array]], Array],
    norm: float,
    possible: Array | bool = True,
) -> Array:
    """Split H into the atom less μN, and the free ``baths`` with the impurity at the level μ.

    The sum of their lowest energies is a bound for every μ. ``lowest_free`` gives the second in each sector, from the
    rising levels of each channel. ``possible[s, N]`` says whether sector s has states with N electrons on the impurity.
    """
    steps = np.diff(atom[np.isfinite(atom)]) if np.isfinite(atom).sum() > 1 else np.zeros(1)
    nearest = np.sort(steps[np.argsort(np.abs(steps))[:_NEAREST_STEPS]])
    bounds = []
    for mu in np.concatenate([[0], nearest, np.linspace(nearest[0], nearest[-1], _TRIAL_LEVELS)[1:-1]]):
        levels = [np.linalg.eigvalsh(b.with_constant(mu * np.eye(b.matrix_size)).hamiltonian()) for b in baths]
        bounds.append(lowest_free(levels) + np.where(possible, atom - mu * np.arange(len(atom)), np.inf).min(axis=-1))
    return np.max(bounds, axis=0) - ROUNDING * norm


def lowest_by_pool(sectors: Sectors, fillings: Array, levels: Sequence[Array]) -> Array:
    """The least energy of free electrons on the ``levels`` of each channel, given only their number in each pool."""
    lowest = np.zeros(len(fillings))
    for pool in sectors.pools:
        merged = np.sort(np.concatenate([levels[c] for c in sectors.channel_of[pool]]))
        lowest += np.concatenate([[0], np.cumsum(merged)])[fillings[:, pool].sum(axis=1)]
    return lowest
