"""The sectors of a truncated basis, counted without listing any state."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.special import comb

from ...model.arrays import Array
from ..sectors import Sectors, find_orbits, lookup


class TruncatedSectors:
    """``sizes`` has the numbers of filled and of empty levels in each channel's sea, and ``core`` is the cluster.

    Fillings and ``electrons`` count from the unexcited sea. ``sea_states`` is the number of the sea's states.
    """

    def __init__(self, core: Sectors, sizes: Sequence[tuple[int, int]], excitations: int) -> None:
        self.core, self.sizes = core, np.array(sizes, np.int64)[core.channel_of]
        self.excitations = min(excitations, int(self.sizes.sum()))
        fillings, ways = self._sea_fillings()
        self.sea_states = float(ways.sum())
        totals = (fillings[:, None] + core.examples).reshape(-1, len(core.copies))
        self._keys, first, which = np.unique(core.keys(totals), True, True)
        self.examples = totals[first]
        self.dimensions = np.bincount(which, np.outer(ways, core.dimensions).ravel())
        self.electrons = self.examples.sum(axis=1)

    @property
    def is_complete(self) -> bool:
        return bool(self.excitations == self.sizes.sum())

    def find(self, fillings: Array) -> Array:
        """The sector of each filling, or −1."""
        return lookup(self._keys, self.core.keys(fillings))

    @cached_property
    def orbits(self) -> dict[int, list[tuple[int, Array]]]:
        """As `Sectors.orbits`, with permutations of the cluster's modes."""
        return find_orbits(self.core, self.examples, self.find)

    def _sea_fillings(self) -> tuple[Array, Array]:
        """One filling for each set of the sea's quantum numbers, and the number of states that have these."""
        steps, counts = np.eye(len(self.sizes), dtype=np.int64), np.arange(self.excitations + 1)
        used: Array = np.zeros(1, np.int64)
        ways: Array = np.ones(1)
        fillings = 0 * steps[:1]
        for (copy, is_empty), size in np.ndenumerate(self.sizes):
            old, added = np.nonzero((used[:, None] + counts <= self.excitations) & (counts <= size))
            fillings = fillings[old] + (2 * is_empty - 1) * added[:, None] * steps[copy]
            used, ways = used[old] + added, ways[old] * comb(size, added)
            _, first, which = np.unique(np.column_stack([self.core.keys(fillings), used]), True, True, axis=0)
            fillings, used, ways = fillings[first], used[first], np.bincount(which.ravel(), ways)
        _, first, which = np.unique(self.core.keys(fillings), True, True)
        return fillings[first], np.bincount(which, ways)
