"""The basis of bit strings: each string of the impurity that is kept, with each such string of the bath."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ...model.arrays import Array
from ..basis import Basis, Tile
from ..sectors import Sectors, lookup
from .layout import COUNT, GROUP, START
from .strings import hop_table, ladder, move_table, permuted, positions_of


class Strings:
    """Rising bit strings of the modes from ``first_mode`` on, grouped by their quantum numbers.

    ``group`` has an entry for each. ``directory`` holds them, and the position of each in its group.
    """

    def __init__(self, sectors: Sectors, first_mode: int, strings: Array) -> None:
        fillings = sectors.fillings_of(strings, first_mode)
        self.keys, first, self.group, self.sizes = np.unique(sectors.keys(fillings), True, True, True)
        self.examples = fillings[first].astype(np.int64)
        order = np.argsort(self.group, kind="stable")
        self.sorted, self.group_start = strings[order], np.concatenate([[0], np.cumsum(self.sizes)])
        position = np.empty(len(strings), np.int32)
        position[order] = np.arange(len(order)) - self.group_start[self.group[order]]
        self.directory = strings, position


class FockSpace(Basis):
    """The rows of each sector, laid out as described in `layout`."""

    def __init__(self, sectors: Sectors) -> None:
        super().__init__(sectors, sectors.dimensions, sectors.electrons, is_complete=sectors.is_complete)
        self.sectors, self.n = sectors, sectors.n
        self.impurity = Strings(sectors, 0, sectors.impurity_strings)
        kept = np.arange(1 << (sectors.n_modes - self.n)) if sectors.kept is None else sectors.kept
        self.bath = Strings(sectors, self.n, kept)
        present = np.zeros(1 << self.n, bool)
        present[sectors.impurity_strings] = True
        self.moves = move_table(self.impurity.sorted, self.impurity.group_start, self.n, present)
        self.hops = hop_table(self.bath.sorted, self.bath.group_start, self.bath.directory, sectors.first_bath_mode)
        self._members = [tuple(g.tolist()) for g in np.split(self.impurity.sorted, self.impurity.group_start[1:-1])]
        self._layouts: dict[int, Array] = {}
        self._states: dict[int, Array] = {}

    def layout(self, sector: int) -> Array:
        if sector not in self._layouts:
            wanted = self.sectors.keys(self.sectors.examples[sector] - self.impurity.examples)
            partner = np.repeat(lookup(self.bath.keys, wanted), self.impurity.sizes)
            counts = np.where(partner < 0, 0, self.bath.sizes[partner])
            layout, strings = np.zeros((3, 1 << self.n), np.int32), self.impurity.sorted
            layout[GROUP, strings], layout[COUNT, strings] = partner, counts
            layout[START, strings] = np.cumsum(counts) - counts
            self._layouts[sector] = layout
        return self._layouts[sector]

    def tiles(self, sector: int) -> list[Tile]:
        leaders = self.impurity.sorted[self.impurity.group_start[:-1]]
        start, group, count = self.layout(sector)[:, leaders]
        end, first = start + count * self.impurity.sizes, self.bath.group_start[group]
        return [Tile(self._members[g], first[g], slice(start[g], end[g])) for g in np.flatnonzero(count).tolist()]

    def blocks_of(self, matrix: csr_array) -> dict[tuple[int, ...], Array]:
        """A matrix on the impurity's strings as `ImpurityState.blocks`. It may join only those of one group."""
        entries, (strings, position) = matrix.tocoo(), self.impurity.directory
        row, column = np.searchsorted(strings, entries.row), np.searchsorted(strings, entries.col)
        groups, which = np.unique(self.impurity.group[row], return_inverse=True)
        sizes = self.impurity.sizes[groups]
        ends = np.cumsum(sizes**2)
        flat = np.zeros(ends[-1], matrix.dtype)
        flat[(ends - sizes**2)[which] + position[row] * sizes[which] + position[column]] = entries.data
        blocks = zip(groups.tolist(), ends.tolist(), sizes.tolist(), strict=True)
        return {self._members[g]: flat[end - size**2 : end].reshape(size, size) for g, end, size in blocks}

    def states(self, sector: int) -> Array:
        """The bit string of each row, with the impurity in the low bits."""
        if sector not in self._states:
            start, group, count = self.layout(sector)
            a = np.repeat(self.impurity.sorted, count[self.impurity.sorted])
            b = self.bath.sorted[self.bath.group_start[group[a]] + np.arange(len(a)) - start[a]]
            self._states[sector] = a | (b << self.n)
        return self._states[sector]

    def rows(self, sector: int, states: Array) -> Array:
        start = self.layout(sector)[START, states & ((1 << self.n) - 1)]
        return start + positions_of(self.bath.directory, states >> self.n)

    def neighbour(self, sector: int, mode: int, creates: bool) -> int:
        return int(self.sectors.neighbours[int(creates), self.sectors.copy_of[mode], sector])

    def sectors_after(self, sector: int, before: Array, after: Array) -> Array:
        """Found from the fillings, as the sectors on the way may be missing from a range of charges."""
        strings, groups = self.sectors.impurity_strings, len(self.impurity.sizes)
        places = lookup(strings, after)
        old, new = self.impurity.group[np.searchsorted(strings, before)], self.impurity.group[places]
        pairs, which = np.unique(old * groups + new, return_inverse=True)
        change = self.impurity.examples[pairs % groups] - self.impurity.examples[pairs // groups]
        return np.where(places < 0, -1, self.sectors.find(self.sectors.examples[sector] + change)[which])

    def ladder(self, sector: int, vectors: Array, mode: int, creates: bool) -> Array:
        target = self.neighbour(sector, mode, creates)
        out = np.zeros((self.dimensions[target], vectors.shape[1]), vectors.dtype)
        layouts, vectors = (self.layout(sector), self.layout(target)), np.ascontiguousarray(vectors)
        ladder(self.states(sector), vectors, int(mode), creates, self.n, layouts, self.bath.directory, out)
        return out

    @cached_property
    def orbits(self) -> dict[int, list[tuple[int, Array]]]:
        return self.sectors.orbits

    def permute(self, sector: int, vectors: Array, permutation: Array, target: int) -> Array:
        images, signs = permuted(self.states(sector), permutation)
        out = np.empty(vectors.shape, vectors.dtype)
        out[self.rows(target, images)] = signs[:, None] * vectors
        return out
