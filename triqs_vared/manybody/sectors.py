"""The conserved quantum numbers of a cluster, read off its interaction.

Hopping keeps the number of electrons in each copy of a channel, impurity and bath together. Each term of the
interaction changes these numbers by an integer vector. Two states belong to one sector if their numbers differ by a sum
of such vectors. This finds N, S_z, orbital parities and L_z alike, whatever the blocks are called.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.special import comb

from ..model.arrays import Array
from ..model.model import Model
from .numbering import Numbering

_SALT_SEED = 5
"""Any fixed seed does. Another would renumber the sectors, and so change their random vectors."""
_SALT_RANGE = 2**56
"""Keys are random sums of fillings: wide enough that two sectors all but never share one in 64 bits."""
_RARITY_UNIT = 2**20
"""Rarities are added as integers, so that their order cannot keep a string and drop its image under a symmetry."""


class Sectors(Numbering):
    """The sectors of the Fock space of those modes. Counting them is far cheaper than building the space.

    With the ``rarity`` of a `Cluster`, the space has only the strings ``kept`` of the bath. Without, ``fillings`` has
    every way to put electrons into the copies.
    """

    def __init__(self, model: Model, sites: Sequence[int], rarity: Sequence[Array] | None = None) -> None:
        super().__init__(model, sites)
        self._lattice = _transfer_lattice(model.two_body, self.copy_of, len(self.copies))
        self._salt = np.random.default_rng(_SALT_SEED).integers(1, _SALT_RANGE, len(self.copies))
        self.permutations = [self._on_all_modes(p) for p in model.permutations]
        self.rarity = rarity
        self.kept = (
            None if rarity is None else likely_strings(np.concatenate([rarity[c] for c in self.channel_of.tolist()]))
        )
        self.fillings, ways = self._all_fillings() if self.kept is None else self._kept_fillings(self.kept)
        self._keys, first, self.sector_of_filling = np.unique(self.keys(self.fillings), True, True)
        self.examples = self.fillings[first].astype(np.int64)
        self.dimensions = np.rint(np.bincount(self.sector_of_filling, ways)).astype(np.int64)
        self.electrons = self.examples.sum(axis=1)

    def _all_fillings(self) -> tuple[Array, Array]:
        """Fillings of the copies, and the number of states that each stands for."""
        sizes = np.bincount(self.copy_of)
        fillings = np.indices((sizes + 1).tolist(), np.int8).reshape(len(sizes), -1).T
        ways = np.ones(len(fillings))
        for size, filling in zip(sizes, fillings.T, strict=True):
            ways *= comb(size, np.arange(size + 1))[filling]
        return fillings, ways

    def _kept_fillings(self, kept: Array) -> tuple[Array, Array]:
        """The same with one filling for each pair of quantum numbers of the impurity and of the bath."""
        sides = []
        for fillings in (self.fillings_of(np.arange(1 << self.n), 0), self.fillings_of(kept, self.n)):
            _, first, counts = np.unique(self.keys(fillings), return_index=True, return_counts=True)
            sides.append((fillings[first], counts))
        (impurity, strings), (bath, partners) = sides
        return (impurity[:, None] + bath).reshape(-1, len(self.copies)), np.outer(strings, partners).ravel()

    def fillings_of(self, strings: Array, first_mode: int) -> Array:
        """The electrons in each copy, of bit strings whose lowest bit is that mode."""
        fillings = np.zeros((len(strings), len(self.copies)), np.int8)
        for bit in range(int(strings.max()).bit_length()):
            fillings[:, self.copy_of[first_mode + bit]] += ((strings >> bit) & 1).astype(np.int8)
        return fillings

    def keys(self, fillings: Array) -> Array:
        """One integer for each filling, equal for the fillings of one sector."""
        reduced = fillings.astype(np.int64)
        for row in self._lattice:
            pivot = np.flatnonzero(row)[0]
            reduced -= (reduced[..., pivot] // row[pivot])[..., None] * row
        return reduced @ self._salt

    def find(self, fillings: Array) -> Array:
        """The sector of each filling; −1 if the cluster has no such states."""
        return lookup(self._keys, self.keys(fillings))

    @cached_property
    def neighbours(self) -> Array:
        """neighbours[creates, copy, s] is the sector reached from s by c or c† in that copy, or −1."""
        steps = np.eye(len(self.copies), dtype=np.int64)
        return np.array([[self.find(self.examples + sign * step) for step in steps] for sign in (-1, 1)])

    @cached_property
    def orbits(self) -> dict[int, list[tuple[int, Array]]]:
        """For one sector of each set of equivalent ones, the others, with the permutations that lead there."""
        moves = []
        for permutation in self.permutations:
            moved = np.empty_like(self.examples)
            moved[:, self.copy_of[permutation[[copy[0] for copy in self.copies]]]] = self.examples
            moves.append((self.find(moved).tolist(), permutation))
        orbits, seen = {}, set()
        for leader in range(len(self.dimensions)):
            if leader in seen:
                continue
            orbit: list[tuple[int, Array]] = [(leader, np.arange(self.n_modes))]
            seen.add(leader)
            for sector, path in orbit:
                for image, permutation in moves:
                    if image[sector] not in seen:
                        seen.add(image[sector])
                        orbit.append((image[sector], permutation[path]))
            orbits[leader] = orbit[1:]
        return orbits

    def _on_all_modes(self, permutation: Array) -> Array:
        full = np.empty(self.n_modes, np.int64)
        for copy, orbitals in enumerate(self.copies):
            full[self.modes(copy)] = self.modes(self.copy_of[permutation[orbitals[0]]])
        return full


def likely_strings(rarity: Array) -> Array:
    """In rising order, the bit strings that `Cluster` keeps of modes with this rarity."""
    strings, costs = np.zeros(1, np.int64), np.zeros(1, np.int64)
    for bit, cost in enumerate(np.rint(np.minimum(np.abs(rarity), 2) * _RARITY_UNIT).astype(np.int64)):
        strings = np.concatenate([strings, strings | (1 << bit)])
        costs = np.concatenate([costs + cost, costs] if rarity[bit] < 0 else [costs, costs + cost])
        strings, costs = strings[costs <= _RARITY_UNIT], costs[costs <= _RARITY_UNIT]
    return strings


def lookup(sorted_keys: Array, keys: Array) -> Array:
    """The position of each key, or −1."""
    at = np.minimum(np.searchsorted(sorted_keys, keys), len(sorted_keys) - 1)
    return np.where(sorted_keys[at] == keys, at, -1)


def _transfer_lattice(two_body: Array, copy_of: Array, n_copies: int) -> list[Array]:
    """An echelon basis, with positive pivots, of the integer vectors by which the interaction moves electrons."""
    i, j, k, l = np.eye(n_copies, dtype=np.int64)[copy_of[np.array(np.nonzero(two_body))]]
    rows = np.unique(i + j - k - l, axis=0)
    basis = []
    for column in range(n_copies):
        while len(active := np.flatnonzero(rows[:, column])):
            best = active[np.abs(rows[active, column]).argmin()]
            pivot = rows[best] * np.sign(rows[best, column])
            rows = rows - (rows[:, column] // pivot[column])[:, None] * pivot
            if rows[:, column].any():
                rows = np.vstack([rows, pivot])
            else:
                basis.append(pivot)
    return basis
