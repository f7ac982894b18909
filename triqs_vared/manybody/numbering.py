"""How the one-particle modes of a cluster are numbered, in every basis."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..model.arrays import Array
from ..model.model import Model


class Numbering:
    """The modes of the clusters that have ``sites[c]`` bath levels in each copy of channel c.

    The ``n`` modes of the impurity come first, then the bath copy by copy.
    """

    def __init__(self, model: Model, sites: Sequence[int]) -> None:
        self.sites, self.channels = tuple(sites), model.symmetry.channels
        self.n = model.n_spin_orbitals
        self.copies = [copy for channel in self.channels for copy in channel]
        self.channel_of = np.repeat(np.arange(len(self.channels)), model.symmetry.copies)
        self.first_bath_mode = np.concatenate([[0], np.cumsum(np.asarray(sites, int)[self.channel_of])])
        self.n_modes = self.n + int(self.first_bath_mode[-1])
        self.copy_of = np.empty(self.n_modes, np.int64)
        for copy in range(len(self.copies)):
            self.copy_of[self.modes(copy)] = copy

    def modes(self, copy: int) -> Array:
        """The impurity and bath modes of a copy."""
        return np.concatenate([self.copies[copy], self.n + np.arange(*self.first_bath_mode[copy : copy + 2])])

    def on_copies(self, permutations: Array) -> Array:
        """Permutations of the impurity's modes, along the last axis, as permutations of the copies."""
        return self.copy_of[permutations[..., [copy[0] for copy in self.copies]]]


def generated_group(generators: Sequence[Array], n: int, most: int) -> Array | None:
    """All products of these permutations of n modes as sorted rows, or None if there are more than ``most``."""
    group, size = np.arange(n)[None], 0
    while size < (size := len(group)) <= most:
        group = np.unique(np.vstack([group, *(group[:, generator] for generator in generators)]), axis=0)
    return group if size <= most else None
