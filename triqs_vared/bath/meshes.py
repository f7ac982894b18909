"""Coarse baths on meshes that are dense at the Fermi level, and shifted against each other.

A mesh has its knots at equal steps of u(ε) = asinh(ε / lowest) + evenness·(the share of the bath's weight from 0 to ε),
in which weight beyond the impurity's own spectrum counts less.

The bath is projected on the orbitals V(ε)·hat(u), one for each knot and impurity orbital. A projection is causal, keeps
every symmetry and the total weight, and leaves an error in Δ(iω) of fourth order in the step.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..model.arrays import Array, dagger, imaginary
from ..model.functions.poles import Poles

_METALLIC = 0.7
"""In a metal, Im Δ(iω) keeps more than this share of its value at 2ω. In a gap it keeps half."""

_DEPENDENT = 1e-5
"""A combination of normalized orbitals that is shorter than this only repeats the others, as where levels are few."""
_NO_WEIGHT = 3e-5
"""An orbital is left out if its coupling squared, over its energy, is below this share of that or of the hopping."""


@dataclass(frozen=True)
class Mesh:
    """The knots lie at u = 0, and at ±(k + ``shift``)·``step`` for k = 1, 2, …

    The one at zero gives a metal a level at the Fermi energy, so that a symmetric impurity has a closed shell.
    ``reach`` is that of the impurity's spectrum.
    """

    lowest: float
    reach: float
    step: float
    evenness: float
    shift: float = 0.0

    def orbitals(self, bath: Poles) -> Array:
        """Orthonormal columns on the bath's levels, in which the bath is diagonal."""
        if not bath.n_levels:
            return np.zeros((0, 0), bath.couplings.dtype)
        felt = replace(bath, couplings=bath.couplings / np.hypot(bath.energies, self.reach))
        u = np.arcsinh(bath.energies / self.lowest) + self.evenness * felt.weight_up_to(bath.energies)
        outer = (np.arange(1, np.abs(u).max() / self.step + 2) + self.shift) * self.step
        knots, hopping = np.concatenate([-outer[::-1], [0], outer]), np.linalg.norm(bath.couplings, 2)
        columns = []
        for hat in (np.interp(u, knots, values) for values in np.eye(len(knots))):
            orbitals = hat[:, None] * dagger(bath.couplings)
            squares, axes = np.linalg.eigh(dagger(orbitals) @ orbitals)
            energy = max(np.average(np.abs(bath.energies), weights=hat), self.lowest) if hat.any() else np.inf
            kept = squares > _NO_WEIGHT * energy * max(energy, hopping)
            columns.append(orbitals @ axes[:, kept] / np.sqrt(squares[kept]))
        orbitals, lengths, _ = np.linalg.svd(np.hstack(columns), full_matrices=False)
        return bath.diagonalized(orbitals[:, lengths > _DEPENDENT])[1]


def is_metallic(bath: Poles, omega: float) -> bool:
    """Whether it has states within ``omega`` of the Fermi level."""
    here, above = np.linalg.norm(imaginary(bath(1j * omega * np.array([1, 2]))), 2, (1, 2))
    return bool(here > _METALLIC * above)
