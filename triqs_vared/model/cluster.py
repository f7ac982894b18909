"""An impurity with a bath small enough to solve."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .arrays import Array, hermitian
from .functions.dyson import inverse_dyson
from .functions.poles import Poles
from .functions.spectrum import Spectrum
from .model import Sites
from .pairs import Pairs


@dataclass(frozen=True)
class Cluster:
    """An interacting impurity with a few bath levels per channel.

    A cluster from a file of format 2 to 4 may have ``rarity``, and then keeps only likely states of the bath. That has
    a number for each level of each channel, which is positive if the level is mostly empty and negative if it is mostly
    filled. A state is kept if the moduli add up to at most 1, over the levels that it finds the other way.

    With ``charges``, the impurity holds no fewer and no more electrons than these two numbers.
    """

    baths: tuple[Poles, ...]
    interaction: Array | Pairs
    rarity: tuple[Array, ...] | None = None
    charges: tuple[int, int] | None = None

    @property
    def two_body(self) -> Array:
        return self.interaction.dense if isinstance(self.interaction, Pairs) else self.interaction

    @property
    def sites(self) -> Sites:
        return tuple(bath.n_levels for bath in self.baths)

    @property
    def is_complex(self) -> bool:
        parts = [self.two_body, *(x for bath in self.baths for x in (bath.constant, bath.couplings))]
        return any(part.imag.any() for part in parts)

    def self_energy(self, green: Sequence[Spectrum], z: Array) -> list[Array]:
        """The cluster's own Σ(z) in each channel, from its G by Dyson's equation."""
        return [inverse_dyson(z, g(z)) - bath(z) for bath, g in zip(self.baths, green, strict=True)]

    def expansion(self, green: Sequence[Spectrum]) -> tuple[list[Array], list[Array], list[Array]]:
        """The coefficients of z, 1 and 1/z in `self_energy`, by channel. The first vanishes without ``charges``."""
        slopes, constants, firsts = [], [], []
        for bath, g in zip(self.baths, green, strict=True):
            weight, mean, square = (np.tensordot(g.energies**power, g.residues, 1) for power in range(3))
            inverse = np.linalg.inv(weight)
            slopes.append(hermitian(np.eye(len(weight)) - inverse))
            constants.append(hermitian(inverse @ mean @ inverse - bath.constant))
            firsts.append(hermitian(inverse @ (square - mean @ inverse @ mean) @ inverse - bath.residues.sum(axis=0)))
        return slopes, constants, firsts
