"""The truncated basis: each state of the sea, with each bit string of the cluster."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...model.arrays import Array
from ..basis import Basis, Tile
from ..fock.space import Strings
from ..fock.strings import permuted
from ..sectors import lookup
from . import kernels
from .counting import TruncatedSectors
from .excitations import Excitations


class Layout(NamedTuple):
    """A sector's rows, as described in `kernels`. Group g of the sea goes with group ``partner[g]`` of the cluster."""

    partner: Array
    start: Array
    part: Array
    part_start: Array
    strings: Array
    moves: tuple[Array, Array]


class TruncatedSpace(Basis):
    """The cluster's creators stand to the left of the sea's. Its ``numbering`` is that of the cluster."""

    def __init__(self, sectors: TruncatedSectors) -> None:
        core, dimensions = sectors.core, np.rint(sectors.dimensions).astype(np.int64)
        super().__init__(core, dimensions, sectors.electrons, is_complete=False)  # the sea's modes have no ladder
        self.sectors, self.sea = sectors, Excitations(sectors)
        self.cluster = Strings(core, 0, np.arange(1 << core.n_modes))
        self.position, self.links = self.cluster.directory[1], self.sea.links()
        self._layouts: dict[int, Layout] = {}

    def layout(self, sector: int) -> Layout:
        if sector not in self._layouts:
            core, sea = self.sectors.core, self.sea
            partner = lookup(self.cluster.keys, core.keys(self.sectors.examples[sector] - sea.fillings))
            used = np.unique(partner[partner >= 0])
            counts = np.repeat(np.where(partner < 0, 0, self.cluster.sizes[partner]), sea.sizes)
            part_start = np.concatenate([[0], np.cumsum(self.cluster.sizes[used])])
            strings = np.concatenate([self._strings(group) for group in used])
            modes = np.concatenate([core.modes(copy) for copy in range(len(core.copies))])
            first_mode = np.concatenate([[0], np.cumsum(np.bincount(core.copy_of))])
            moves = kernels.move_table(strings, part_start, self.position, modes, first_mode)
            start, part = np.concatenate([[0], np.cumsum(counts)]), np.repeat(lookup(used, partner), sea.sizes)
            self._layouts[sector] = Layout(partner, start, part, part_start, strings, moves)
        return self._layouts[sector]

    def neighbour(self, sector: int, mode: int, creates: bool) -> int:
        filling = self.sectors.examples[sector].copy()
        filling[self.numbering.copy_of[mode]] += 1 if creates else -1
        return int(self.sectors.find(filling))

    def ladder(self, sector: int, vectors: Array, mode: int, creates: bool) -> Array:
        target = self.neighbour(sector, mode, creates)
        out, start = np.zeros((self.dimensions[target], vectors.shape[1]), vectors.dtype), self.layout(target).start
        for states, strings, rows in self._blocks(sector):
            moving = np.flatnonzero((strings >> mode) & 1 != creates)
            signs = kernels.signs_below(strings[moving], int(mode))[:, None]
            out[start[states, None] + self.position[strings[moving] ^ (1 << mode)]] = signs * vectors[rows[:, moving]]
        return out

    def tiles(self, sector: int) -> list[Tile]:
        tiles, n = [], self.numbering.n
        for states, strings, rows in self._blocks(sector):
            baths, cuts = np.unique(strings >> n, return_index=True)
            for bath, members in zip(baths.tolist(), np.split(np.arange(len(strings)), cuts[1:]), strict=True):
                impurity = tuple((strings[members] - (bath << n)).tolist())
                tiles.append(Tile(impurity, bath * len(self.sea) + int(states[0]), rows[:, members].T.ravel()))
        return tiles

    @cached_property
    def orbits(self) -> dict[int, list[tuple[int, Array]]]:
        return self.sectors.orbits

    def permute(self, sector: int, vectors: Array, permutation: Array, target: int) -> Array:
        numbering, start, out = self.numbering, self.layout(target).start, np.empty(vectors.shape, vectors.dtype)
        images, signs = self.sea.permuted(numbering.copy_of[permutation[[copy[0] for copy in numbering.copies]]])
        for states, strings, rows in self._blocks(sector):
            moved, own_signs = permuted(strings, permutation)
            factors = np.outer(signs[states], own_signs)[..., None]
            out[start[images[states], None] + self.position[moved]] = factors * vectors[rows]
        return out

    def from_smaller(self, smaller: TruncatedSpace, sector: int, vectors: Array | None) -> tuple[int, Array | None]:
        """A sector and its states, from the basis with fewer excitations in the same sea."""
        here = int(self.sectors.find(smaller.sectors.examples[sector]))
        return here, None if vectors is None else np.pad(vectors, ((0, self.dimensions[here] - len(vectors)), (0, 0)))

    def _strings(self, group: int) -> Array:
        return self.cluster.sorted[self.cluster.group_start[group] : self.cluster.group_start[group + 1]]

    def _blocks(self, sector: int) -> Iterator[tuple[Array, Array, Array]]:
        """For each group of the sea: its states, the cluster's strings that go with them, and their matrix of rows."""
        layout = self.layout(sector)
        for group in np.flatnonzero(layout.partner >= 0):
            states, strings = np.arange(*self.sea.group_start[group : group + 2]), self._strings(layout.partner[group])
            yield states, strings, layout.start[states, None] + np.arange(len(strings))
