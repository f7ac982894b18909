"""Matrix functions as sums of poles with residues of any rank and sign."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, hermitian
from .poles import pole_sum


@dataclass(frozen=True)
class Spectrum:
    """F(z) = Σ_k residues[k] / (z − energies[k]), with matrices of any sign as residues."""

    energies: Array
    residues: Array

    def __call__(self, z: Array) -> Array:
        return pole_sum(self.energies, self.residues, z)

    @classmethod
    def sum(cls, parts: Sequence[Spectrum], d: int) -> Spectrum:
        energies = np.concatenate([np.zeros(0), *(part.energies for part in parts)])
        return cls(energies, np.concatenate([np.zeros((0, d, d)), *(part.residues for part in parts)]))

    def hermitian(self) -> Spectrum:
        return Spectrum(self.energies, hermitian(self.residues))
