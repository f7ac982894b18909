"""The conserved quantum numbers of a cluster, read off its interaction.

Hopping keeps the number of electrons in each copy of a channel, impurity and bath together. Each term of the
interaction changes these numbers by an integer vector. Two states belong to one sector if their numbers differ by a sum
of such vectors. This finds N, S_z, orbital parities and L_z alike, whatever the blocks are called.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components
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
_COUNTING_BINS = 1000
"""Rarities are rounded down to this many steps when strings are only counted."""
MOST_MODES = 62
"""A state is a bit string in a signed 64-bit integer, in which the bit above the last mode must fit too."""


class TooManyFillings(Exception):
    """Even counting the sectors would take long."""


class Sectors(Numbering):
    """The sectors of the Fock space of those modes. Counting them is far cheaper than building the space.

    With the ``rarity`` of a `Cluster`, the space has only the strings ``kept`` of the bath, and with its ``charges``
    only some ``impurity_strings``. With neither it ``is_complete``. ``examples`` has one filling of the copies for
    each sector. If more than ``most_fillings`` would have to be listed for that, `TooManyFillings` is raised.
    """

    def __init__(
        self,
        model: Model,
        sites: Sequence[int],
        rarity: Sequence[Array] | None = None,
        charges: tuple[int, int] | None = None,
        most_fillings: float = np.inf,
    ) -> None:
        super().__init__(model, sites)
        self._most_fillings = most_fillings
        if self.n_modes > MOST_MODES:
            raise ValueError(f"A cluster can have {MOST_MODES} spin-orbitals, not {self.n_modes}. Lower n_bath.")
        self._lattice = _transfer_lattice(model.two_body, self.copy_of, len(self.copies))
        self._salt = np.random.default_rng(_SALT_SEED).integers(1, _SALT_RANGE, len(self.copies))
        self.permutations = [self._on_all_modes(p) for p in model.permutations]
        self.rarity, self.charges = rarity, charge_range(self.n, charges)
        self.impurity_strings = strings_with_charges(self.n, *self.charges)
        self.is_complete = rarity is None and self.charges == (0, self.n)
        self.kept = (
            None if rarity is None else likely_strings(np.concatenate([rarity[c] for c in self.channel_of.tolist()]))
        )
        fillings, ways = self._with_all_states(np.bincount(self.copy_of)) if self.is_complete else self._kept_fillings()
        self._keys, first, which = np.unique(self.keys(fillings), True, True)
        self.examples = fillings[first].astype(np.int64)
        self.dimensions = np.rint(np.bincount(which, ways)).astype(np.int64)
        self.electrons = self.examples.sum(axis=1)

    def describes(self, sites: Sequence[int], rarity: Sequence[Array] | None, charges: tuple[int, int] | None) -> bool:
        """Whether these arguments would give the same sectors."""
        if self.sites != tuple(sites) or self.charges != charge_range(self.n, charges):
            return False
        if self.rarity is None or rarity is None:
            return self.rarity is rarity
        return all(map(np.array_equal, self.rarity, rarity))

    @cached_property
    def all_fillings(self) -> tuple[Array, Array]:
        """Every way to put electrons into the copies of a complete basis, and its sector."""
        sizes = np.bincount(self.copy_of)
        fillings = np.indices((sizes + 1).tolist(), np.int8).reshape(len(sizes), -1).T
        return fillings, self.find(fillings)

    def _with_all_states(self, sizes: Array) -> tuple[Array, Array]:
        """`_merged` for all states of that many modes in each copy."""
        found = np.zeros((1, len(self.copies)), np.int8), np.ones(1)
        for step, size in zip(np.eye(len(self.copies), dtype=np.int8), sizes, strict=True):
            counts = np.arange(size + 1, dtype=np.int8)
            found = self._merged(*self._pairs(found, (counts[:, None] * step, comb(size, counts))))
        return found

    def _kept_fillings(self) -> tuple[Array, Array]:
        """One filling for each pair of quantum numbers of the impurity and of the bath, and its number of states."""
        if self.kept is None:
            bath = self._with_all_states(np.diff(self.first_bath_mode))
        else:
            bath = self._merged(self.fillings_of(self.kept, self.n))
        return self._pairs(self._merged(self.fillings_of(self.impurity_strings, 0)), bath)

    def _pairs(self, first: tuple[Array, Array], second: tuple[Array, Array]) -> tuple[Array, Array]:
        """The fillings of two parts together, and their numbers of states, from those of each."""
        if len(first[0]) * len(second[0]) > self._most_fillings:
            raise TooManyFillings
        return (first[0][:, None] + second[0]).reshape(-1, first[0].shape[1]), np.outer(first[1], second[1]).ravel()

    def _merged(self, fillings: Array, ways: Array | None = None) -> tuple[Array, Array]:
        """One of the fillings for each set of quantum numbers, and the number of states that have these."""
        _, first, which = np.unique(self.keys(fillings), True, True)
        return fillings[first], np.bincount(which, ways)

    def fillings_of(self, strings: Array, first_mode: int) -> Array:
        """The electrons in each copy, of bit strings whose lowest bit is that mode."""
        fillings = np.zeros((len(self.copies), len(strings)), np.int8)
        for bit in range(int(strings.max(initial=0)).bit_length()):
            fillings[self.copy_of[first_mode + bit]] += (strings >> bit).astype(np.int8) & 1
        return fillings.T

    def keys(self, fillings: Array) -> Array:
        """One integer for each filling, equal for the fillings of one sector."""
        flat = fillings.reshape(-1, len(self.copies))
        keys = np.einsum("rc,c->r", flat, self._salt, dtype=np.int64, casting="unsafe")
        taken: list[tuple[Array, Array]] = []
        for row in self._lattice:  # is taken away so many times that the filling at its pivot is a remainder
            pivot = np.flatnonzero(row)[0]
            left = flat[:, pivot].astype(np.int64) - sum(times * other[pivot] for times, other in taken if other[pivot])
            times = left // row[pivot]
            keys -= times * (row @ self._salt)
            taken.append((times, row))
        return keys.reshape(fillings.shape[:-1])

    def find(self, fillings: Array) -> Array:
        """The sector of each filling; −1 if the cluster has no such states."""
        return lookup(self._keys, self.keys(fillings))

    @cached_property
    def pools(self) -> list[Array]:
        """Sets of copies that exchange no electrons with the others, so that a sector has a fixed number in each."""
        moved = np.array(self._lattice).reshape(-1, len(self.copies)) != 0
        count, pool = connected_components(moved.T @ moved, directed=False)
        return [np.flatnonzero(pool == p) for p in range(count)]

    @cached_property
    def neighbours(self) -> Array:
        """neighbours[creates, copy, s] is the sector reached from s by c or c† in that copy, or −1."""
        steps = np.eye(len(self.copies), dtype=np.int64)
        return np.array([[self.find(self.examples + sign * step) for step in steps] for sign in (-1, 1)])

    @cached_property
    def orbits(self) -> dict[int, list[tuple[int, Array]]]:
        """For one sector of each set of equivalent ones, the others, with the permutations that lead there."""
        moves = [(self.find(self.examples[:, np.argsort(self.on_copies(p))]).tolist(), p) for p in self.permutations]
        orbits, seen = {}, set()
        for leader in range(len(self.examples)):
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


def charge_range(n: int, charges: tuple[int, int] | None) -> tuple[int, int]:
    """The fewest and the most electrons of an impurity with n modes and these `Cluster.charges`."""
    fewest, most = (0, n) if charges is None else (max(int(charges[0]), 0), min(int(charges[1]), n))
    if fewest > most:
        raise ValueError(f"charges = {charges} leaves no state to an impurity of {n} spin-orbitals. Widen the range.")
    return fewest, most


def strings_with_charges(n: int, fewest: int, most: int) -> Array:
    """In rising order, the bit strings of n modes that have that many electrons."""
    electrons = np.zeros(1, np.int8)
    for _ in range(n):
        electrons = np.concatenate([electrons, electrons + 1])
    return np.flatnonzero((fewest <= electrons) & (electrons <= most))


def likely_strings(rarity: Array) -> Array:
    """In rising order, the bit strings that `Cluster` keeps of modes with this rarity."""
    strings, costs = np.zeros(1, np.int64), np.zeros(1, np.int64)
    for bit, cost in enumerate(np.rint(np.minimum(np.abs(rarity), 2) * _RARITY_UNIT).astype(np.int64)):
        strings = np.concatenate([strings, strings | (1 << bit)])
        costs = np.concatenate([costs + cost, costs] if rarity[bit] < 0 else [costs, costs + cost])
        strings, costs = strings[costs <= _RARITY_UNIT], costs[costs <= _RARITY_UNIT]
    return strings


def count_likely_strings(rarity: Array) -> float:
    """About the number of `likely_strings`, and no fewer, without listing them."""
    counts = np.eye(1, _COUNTING_BINS + 1)[0]
    for cost in np.minimum(np.abs(rarity) * _COUNTING_BINS, _COUNTING_BINS + 1).astype(int).tolist():
        counts[cost:] += counts[: len(counts) - cost].copy()
    return float(counts.sum())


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
