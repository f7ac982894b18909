"""The complete basis of a cluster: every bit string of the impurity with every one of the bath."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...model.arrays import Array
from ..basis import Basis, Tile
from ..sectors import Sectors, lookup
from .kernels import COUNT, GROUP, START
from .strings import hop_table, ladder, move_table, permuted


class Strings:
    """All bit strings of some modes, grouped by their quantum numbers."""

    def __init__(self, sectors: Sectors, modes: Array) -> None:
        fillings = np.zeros((1, len(sectors.copies)), np.int8)
        for copy in sectors.copy_of[modes]:
            fillings = np.vstack([fillings, fillings + np.eye(len(sectors.copies), dtype=np.int8)[copy]])
        self.keys, first, self.group, self.sizes = np.unique(sectors.keys(fillings), True, True, True)
        self.examples = fillings[first].astype(np.int64)
        self.sorted = np.argsort(self.group, kind="stable")
        self.group_start = np.concatenate([[0], np.cumsum(self.sizes)])
        self.position = np.argsort(self.sorted) - self.group_start[self.group]


class FockSpace(Basis):
    """The rows of each sector, laid out as described in `kernels`."""

    def __init__(self, sectors: Sectors) -> None:
        super().__init__(sectors, sectors.dimensions, sectors.electrons, is_complete=True)
        self.sectors, self.n = sectors, sectors.n
        self.impurity = Strings(sectors, np.arange(self.n))
        self.bath = Strings(sectors, np.arange(self.n, sectors.n_modes))
        self.moves = move_table(self.impurity.sorted, self.impurity.group_start, self.n)
        self.hops = hop_table(self.bath.sorted, self.bath.group_start, self.bath.position, sectors.first_bath_mode)
        self._members = [tuple(g.tolist()) for g in np.split(self.impurity.sorted, self.impurity.group_start[1:-1])]
        self._layouts: dict[int, Array] = {}
        self._states: dict[int, Array] = {}

    def layout(self, sector: int) -> Array:
        if sector not in self._layouts:
            wanted = self.sectors.keys(self.sectors.examples[sector] - self.impurity.examples)
            partner = lookup(self.bath.keys, wanted)[self.impurity.group]
            layout = np.empty((3, len(partner)), np.int32)
            layout[GROUP], layout[COUNT] = partner, np.where(partner < 0, 0, self.bath.sizes[partner])
            counts = layout[COUNT, self.impurity.sorted]
            layout[START, self.impurity.sorted] = np.cumsum(counts) - counts
            self._layouts[sector] = layout
        return self._layouts[sector]

    def tiles(self, sector: int) -> list[Tile]:
        leaders = self.impurity.sorted[self.impurity.group_start[:-1]]
        start, group, count = self.layout(sector)[:, leaders]
        end, first = start + count * self.impurity.sizes, self.bath.group_start[group]
        return [Tile(self._members[g], first[g], slice(start[g], end[g])) for g in np.flatnonzero(count).tolist()]

    def states(self, sector: int) -> Array:
        """The bit string of each row, with the impurity in the low bits."""
        if sector not in self._states:
            start, group, count = self.layout(sector)
            a = np.repeat(self.impurity.sorted, count[self.impurity.sorted])
            b = self.bath.sorted[self.bath.group_start[group[a]] + np.arange(len(a)) - start[a]]
            self._states[sector] = a | (b << self.n)
        return self._states[sector]

    def rows(self, sector: int, states: Array) -> Array:
        return self.layout(sector)[START, states & ((1 << self.n) - 1)] + self.bath.position[states >> self.n]

    def neighbour(self, sector: int, mode: int, creates: bool) -> int:
        return int(self.sectors.neighbours[int(creates), self.sectors.copy_of[mode], sector])

    def ladder(self, sector: int, vectors: Array, mode: int, creates: bool) -> Array:
        target = self.neighbour(sector, mode, creates)
        out = np.zeros((self.dimensions[target], vectors.shape[1]), vectors.dtype)
        start, vectors = self.layout(target)[START], np.ascontiguousarray(vectors)
        ladder(self.states(sector), vectors, int(mode), creates, self.n, start, self.bath.position, out)
        return out

    @cached_property
    def orbits(self) -> dict[int, list[tuple[int, Array]]]:
        return self.sectors.orbits

    def permute(self, sector: int, vectors: Array, permutation: Array, target: int) -> Array:
        images, signs = permuted(self.states(sector), permutation)
        out = np.empty(vectors.shape, vectors.dtype)
        out[self.rows(target, images)] = signs[:, None] * vectors
        return out
