"""The levels of a bath that stay outside the cluster."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .arrays import Array


@dataclass(frozen=True)
class Sea:
    """The levels of one channel, of which the first ``n_filled`` are filled unless they are excited.

    ``couplings[a, k]`` is the hopping to level k from mode a of the cluster, whose impurity orbitals come first.
    """

    energies: Array
    couplings: Array
    n_filled: int

    @property
    def sizes(self) -> tuple[int, int]:
        """The numbers of filled and of empty levels."""
        return self.n_filled, len(self.energies) - self.n_filled

    @property
    def excitation_energies(self) -> Array:
        """What a hole in each filled level costs, and an electron in each empty one."""
        return np.where(np.arange(len(self.energies)) < self.n_filled, -self.energies, self.energies)
