"""The basis of bit strings: every string of the impurity with every string of the bath, or with its likely ones."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...model.arrays import Array
from ..basis import Basis, Tile
from ..sectors import Sectors, lookup
from .kernels import COUNT, GROUP, START
from .strings import hop_table, ladder, move_table, permuted


class Strings:
    """Bit strings of ``count`` modes from ``first_mode`` on, grouped by their quantum numbers: all, or those ``kept``.

    ``group`` has an entry for each string that is there. ``position`` has one for every string, −1 if it is not.
    """

    def __init__(self, sectors: Sectors, first_mode: int, count: int, kept: Array | None = None) -> None:
        strings = np.arange(1 << count) if kept is None else kept
        fillings = sectors.fillings_of(strings, first_mode)
        self.keys, first, self.group, self.sizes = np.unique(sectors.keys(fillings), True, True, True)
        self.examples = fillings[first].astype(np.int64)
        order = np.argsort(self.group, kind="stable")
        self.sorted, self.group_start = strings[order], np.concatenate([[0], np.cumsum(self.sizes)])
        self.position = np.full(1 << count, -1, np.int32)
        self.position[self.sorted] = np.arange(len(order)) - self.group_start[self.group[order]]


class FockSpace(Basis):
    """The rows of each sector, laid out as described in `kernels`."""

    def __init__(self, sectors: Sectors) -> None:
        super().__init__(sectors, sectors.dimensions, sectors.electrons, is_complete=sectors.kept is None)
        self.sectors, self.n = sectors, sectors.n
        self.impurity = Strings(sectors, 0, self.n)
        self.bath = Strings(sectors, self.n, sectors.n_modes - self.n, sectors.kept)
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
