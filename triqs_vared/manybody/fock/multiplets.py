"""One state for each multiplet of the cluster's symmetry: the `Reduction` of the Fock space.

Permutations of copies leave one sector of each orbit. If spin is conserved, only the sectors of least |S_z| remain of
these, as every spin multiplet has a member there.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ...model.arrays import Array
from ...model.model import Model
from ...model.symmetry.spin import find_spin
from ..impurity import ImpurityState
from ..numbering import Numbering, generated_group
from .space import FockSpace
from .strings import hop_entries, symmetrized

_LARGEST_GROUP = 240
"""That of spin and five equal orbitals. A larger one is not listed: its orbits alone leave few sectors to solve."""
_SECTORS_OF_SPIN = 3
"""The usual number of values of S_z that matter, for each that is solved."""


@dataclass(frozen=True)
class Group:
    """Every permutation of the impurity's modes that is a symmetry, and the copies as pairs (up, down) or None."""

    permutations: Array
    spin: Array | None


def group_of(model: Model) -> Group | None:
    """None if there is no permutation, or too many."""
    permutations = generated_group(model.permutations, model.n_spin_orbitals, _LARGEST_GROUP)
    if permutations is None or len(permutations) == 1:
        return None
    spin = find_spin(model.symmetry, model.two_body)
    if spin is not None:
        moves, pairs = Numbering(model, model.sites(0)).on_copies(permutations), set(map(tuple, spin.tolist()))
        flipped = {(down, up) for up, down in pairs}
        has_flip = any(np.array_equal(move[spin], spin[:, ::-1]) for move in moves)
        if not (has_flip and all(set(map(tuple, move[spin].tolist())) in (pairs, flipped) for move in moves)):
            spin = None  # a permutation mixes spin with orbitals
    return Group(permutations, spin)


def group_order(model: Model) -> int:
    """The number of symmetries among the permutations, as far as `group_of` lists them."""
    group = group_of(model)
    return len(group.permutations) if group is not None else _LARGEST_GROUP if model.permutations else 1


class Multiplets:
    """See `Reduction` for the methods."""

    def __init__(self, space: FockSpace, group: Group) -> None:
        self.space, self.group, sectors = space, group, space.sectors
        self._moves = sectors.on_copies(group.permutations)
        self._twice_sz = np.zeros(len(space.dimensions), int)
        self._pairs = np.zeros((0, 2), int)
        if group.spin is not None:
            self._twice_sz = sectors.examples[:, group.spin].sum(axis=1) @ [1, -1]
            self._pairs = np.vstack([np.array([sectors.modes(up), sectors.modes(down)]).T for up, down in group.spin])
        self._shares: dict[tuple[int, int, bool], list[tuple[int, float]]] = {}
        self.sectors = [sector for sector in space.orbits if abs(self._twice_sz[sector]) <= 1]

    def stands_for(self, sector: int) -> int:
        return (1 + len(self.space.orbits[sector])) * (1 if self.group.spin is None else _SECTORS_OF_SPIN)

    def weighted(self, sector: int, vectors: Array) -> Array:
        """√(2S + 1) is a polynomial in S⁻S⁺, which has few eigenvalues. It is summed in Newton's form."""
        images, twice_sz = 1 + len(self.space.orbits[sector]), int(self._twice_sz[sector])
        if self.group.spin is None:
            return np.sqrt(images) * vectors
        higher = list(self._raised(sector))
        twice_s = np.arange(abs(twice_sz), twice_sz + 2 * len(higher) + 1, 2)
        nodes = (twice_s * (twice_s + 2) - twice_sz * (twice_sz + 2)) / 4
        terms = np.sqrt(images * (twice_s + 1) / (abs(twice_sz) + 1))
        for k in range(1, len(nodes)):
            terms[k:] = (terms[k:] - terms[k - 1 : -1]) / (nodes[k:] - nodes[:-k])
        total = terms[-1] * vectors
        if len(nodes) > 1 and vectors.size:
            raising = self._raising(sector, higher[0])
            lowering = raising.T
            for node, term in zip(nodes[-2::-1], terms[-2::-1], strict=True):
                total = lowering @ (raising @ total) - node * total + term * vectors
        return total

    def _raised(self, sector: int) -> Iterator[int]:
        """The sectors that powers of S⁺ lead to."""
        assert self.group.spin is not None
        sectors = self.space.sectors
        step = np.array([1, -1]) @ np.eye(len(sectors.copies), dtype=int)[self.group.spin[0]]
        powers = np.arange(1, len(self._pairs) + 1)[:, None]
        return (found for found in sectors.find(sectors.examples[sector] + powers * step).tolist() if found >= 0)

    def _raising(self, sector: int, target: int) -> csr_array:
        space = self.space
        columns, images, signs = hop_entries(space.states(sector), self._pairs)
        start = np.searchsorted(columns, np.arange(space.dimensions[sector] + 1))
        return csr_array((signs, space.rows(target, images), start), tuple(space.dimensions[[sector, target]])).T

    def copies(self, sector: int, channel: int, *, distinct: bool) -> list[tuple[int, float]]:
        if (sector, channel, distinct) not in self._shares:
            self._shares[sector, channel, distinct] = self._find_copies(sector, channel, distinct)
        return self._shares[sector, channel, distinct]

    def _find_copies(self, sector: int, channel: int, distinct: bool) -> list[tuple[int, float]]:
        """They come from the smallest set of the channel's copies that the permutations keep."""
        sectors, moves = self.space.sectors, self._moves
        copies = min((np.unique(moves[:, copy]) for copy in np.flatnonzero(sectors.channel_of == channel)), key=len)
        if distinct:
            copies = moves[sectors.find(sectors.examples[sector][moves]) == sector][:, copies].min(axis=0)
        return [
            (int(copy), count / len(copies)) for copy, count in zip(*np.unique(copies, return_counts=True), strict=True)
        ]

    def averaged(self, state: ImpurityState) -> ImpurityState:
        """Rotations leave the part of ρ of tensor rank 0. A spin flip has removed the odd ranks already."""
        mean, size = symmetrized(state.matrix(), self.group.permutations), 1 << self.space.n
        ranks = range(2, self.space.n // 2 + 1, 2) if self.group.spin is not None else range(0)
        if ranks:
            columns, raised, signs = hop_entries(np.arange(size), self._pairs[self._pairs[:, 0] < self.space.n])
            up = csr_array((signs, (raised, columns)), mean.shape)
            down = csr_array(up.T)
            for rank in reversed(ranks):
                lowered = down @ mean - mean @ down
                mean = mean - (up @ lowered - lowered @ up) / (rank * (rank + 1))
        return ImpurityState(self.space, self.space.blocks_of(mean))
