"""Which products of four operators a cluster must give, and which of them symmetry makes equal.

Operator 2p annihilates mode p of the impurity and 2p + 1 creates it. The *pair* 2n·a + b applies b to a state, and
then a. An *entry* is the overlap of two pairs.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations, product

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ....manybody.sectors import Sectors
from ....model.arrays import Array
from ....model.model import Model

ORDERS = tuple((order, round(np.linalg.det(np.eye(4)[list(order)]))) for order in permutations(range(4)))
"""The orders in time of four operators, with their signs."""

Copies = tuple[int, int, int, int]
"""The copies of channels that the four indices of ⟨c†_i c_j c†_k c_l⟩ lie in."""


@dataclass(frozen=True)
class Orderings:
    """The entries that are needed, for an impurity of ``n`` modes.

    ``labels[left, right]`` is the same for entries that are equal or each other's adjoint, and −1 for those not needed.
    ``adjoint`` marks those whose adjoint is what is kept. ``groups`` are sets of pairs that are computed together. All
    of a set lead to the same sector. ``pair_labels`` is the same for equivalent pairs.
    """

    n: int
    labels: Array
    adjoint: Array
    groups: tuple[Array, ...]
    pair_labels: Array

    @property
    def count(self) -> int:
        """The number of distinct entries."""
        return int(self.labels.max()) + 1

    def entry(self, entries: Array, operators: Sequence[int]) -> Array:
        """⟨O₁ … O₂ … O₃ … O₄⟩, from the ``entries`` by label."""
        where = _entry(self.n, operators)
        kept = entries[self.labels[where]]
        return kept.T.conj() if self.adjoint[where] else kept


def four_operators(modes: Sequence[int] | Array) -> list[int]:
    """c†_i c_j c†_k c_l."""
    return [2 * mode + creates for mode, creates in zip(modes, (1, 0, 1, 0), strict=True)]


def allowed_copies(atom: Sectors, candidates: Sequence[Sequence[int]]) -> list[Copies]:
    """Those choices of one copy from each of four lists that conserve every quantum number."""
    choices = np.array(list(product(*candidates)), int).reshape(-1, 4)
    i, j, k, l = np.eye(len(atom.copies), dtype=int)[choices.T]
    return [tuple(row) for row in choices[atom.keys(i - j + k - l) == 0].tolist()]


def find_orderings(model: Model, atom: Sectors, wanted: Sequence[Copies]) -> Orderings:
    n, size = model.n_spin_orbitals, 4 * model.n_spin_orbitals**2
    modes = np.array([row for copies in wanted for row in product(*(atom.copies[c] for c in copies))])
    operators, needed = four_operators(modes.T), np.zeros((size, size), bool)
    for order, _ in ORDERS:
        needed[_entry(n, [operators[k] for k in order])] = True
    moved = [(2 * permutation[:, None] + [0, 1]).ravel() for permutation in (np.arange(n), *model.permutations)]
    pairs = [(2 * n * image[:, None] + image).ravel() for image in moved]
    orbits = _orbits([(size * image[:, None] + image).ravel() for image in pairs])
    orbits = orbits.reshape(size, size)
    lower = np.minimum(orbits, orbits.T)
    needed, labels = np.isin(lower, lower[needed]), np.full((size, size), -1)
    labels[needed] = np.unique(lower[needed], return_inverse=True)[1]
    group = connected_components(needed, directed=False)[1]
    groups = tuple(np.flatnonzero(group == g) for g in np.unique(group[needed.any(axis=0)]))
    return Orderings(n, labels, orbits > orbits.T, groups, _orbits(pairs))


def _orbits(images: Sequence[Array]) -> Array:
    """A number for each item, which is the same for those that these permutations connect."""
    sources = np.tile(np.arange(len(images[0])), len(images))
    return connected_components(coo_array((np.ones(len(sources)), (sources, np.ravel(images)))), directed=False)[1]


def _entry(n: int, operators: Sequence[int]) -> tuple[int, int]:
    first, second, third, fourth = operators
    return 2 * n * (second ^ 1) + (first ^ 1), 2 * n * third + fourth
