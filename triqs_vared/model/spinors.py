"""Nambu's spinors. Where c and c† of some spin-orbitals are exchanged, pairing is a hopping like any other.

With G[i, j] = −⟨T c_i c†_j⟩ and G_an[i, j] = −⟨T c_i c_j⟩, the function X of the spinors has the rows

    X[i, j](z) = (G + G_an)[i, j](z)          of a particle i,
    X[i, j](z) = −(G + G_an)[i, j](−z*)*      of a hole i.

G has elements within each kind only, and G_an between the kinds. The same holds for Σ and Δ.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from .arrays import Array, largest
from .functions.continuum import Continuum
from .functions.poles import Poles, joined_poles
from .operators import OperatorTensors, read_terms, tensors_of
from .structure import BlockStructure

NAMBU = "nambu"
"""The name of the one block of spinors."""
_EDGE = 1e-9
"""A density of states falls to zero within this share of its reach beyond the ends of its grid."""


@dataclass(frozen=True)
class Spinors:
    """The user's ``blocks``, and those of their spin-orbitals that the solver takes as ``holes``: none without pairing.

    Spinors are numbered as the spin-orbitals are.
    """

    blocks: BlockStructure
    holes: tuple[int, ...] = ()

    @property
    def structure(self) -> BlockStructure:
        """The blocks that the solver sees."""
        return BlockStructure((NAMBU,), (self.blocks.size,)) if self.holes else self.blocks

    def operator(self, operator: Any, name: str) -> OperatorTensors:
        return tensors_of(read_terms(operator, self.blocks, name), self.blocks.size, self.holes)

    # From the user's blocks

    def function(self, normal: Mapping[str, Array], anomalous: Array | float = 0.0) -> dict[str, Array]:
        """Of constants, or of functions on the imaginary axis."""
        if not self.holes:
            return dict(normal)
        return {NAMBU: self.exchanged(np.where(self._is_anomalous, anomalous, self.blocks.join(normal)))}

    def poles(self, baths: Mapping[str, Poles]) -> dict[str, Poles]:
        if not self.holes:
            return dict(baths)
        level = self.function({block: bath.constant for block, bath in baths.items()})
        return {NAMBU: _coupled(level[NAMBU], *self._holes_mirrored(joined_poles(self.blocks, baths)))}

    def continua(self, baths: Mapping[str, Continuum]) -> dict[str, Continuum]:
        """Of baths on one grid."""
        if not self.holes:
            return dict(baths)
        omega, density = next(iter(baths.values())).omega, self.blocks.join({b: c.density for b, c in baths.items()})
        ends = omega[[0, -1]] + _EDGE * largest(omega) * np.array([-1, 1])
        whole = Continuum(np.insert(omega, [0, len(omega)], ends), np.pad(density, ((1, 1), (0, 0), (0, 0))))
        both = np.union1d(whole.omega, -whole.omega)
        own = whole.at(both.clip(*ends)) * ~self._is_anomalous
        return {NAMBU: Continuum(both, self.exchanged(own, -own[::-1]))}

    # Back to them

    def exchanged(self, values: Array, mirrored: Array | None = None) -> Array:
        """From G + G_an to X, or back. ``mirrored`` has the values at −z*, where these are not the same."""
        if not self.holes:
            return values
        return np.where(self._is_hole, -np.conj(values if mirrored is None else mirrored), values)

    def at(self, function: Callable[[Array], Array], z: Array) -> Array:
        """G + G_an anywhere in the upper half plane, from the function X."""
        return self.exchanged(function(z), function(-z.conj())) if self.holes else function(z)

    def moments(self, moments: Array) -> Array:
        """The coefficients of 1, 1/z, … in G + G_an, from those in X."""
        return self.exchanged(moments, moments * (-1) ** np.arange(len(moments))[:, None, None])

    def normal_poles(self, poles: Mapping[str, Poles]) -> dict[str, Poles]:
        """The blocks of G, from X."""
        if not self.holes:
            return dict(poles)
        constants = self.normal(self.exchanged(poles[NAMBU].constant))
        energies, couplings = self._holes_mirrored(poles[NAMBU])
        return {b: _coupled(constants[b], energies, couplings[rows]) for b, rows in self.blocks.slices.items()}

    def density(self, density: Array) -> dict[str, Array]:
        return self.normal(self.exchanged(density) + np.diag(self._is_hole[:, 0]))

    def normal(self, full: Array) -> dict[str, Array]:
        """The blocks of G, from G + G_an."""
        return self.blocks.split(np.where(self._is_anomalous, 0, full) if self.holes else full)

    def anomalous(self, full: Array) -> dict[tuple[str, str], Array]:
        """G_an for each pair of blocks, from G + G_an."""
        own, slices = np.where(self._is_anomalous, full, 0), self.blocks.slices
        return {(a, b): own[..., slices[a], slices[b]] for a, b in product(slices, repeat=2)}

    def _holes_mirrored(self, poles: Poles) -> tuple[Array, Array]:
        """Energies and couplings, with each level once for the particles and once, at −ε, for the holes."""
        couplings = np.hstack([~self._is_hole * poles.couplings, self._is_hole * poles.couplings.conj()])
        return np.append(poles.energies, -poles.energies), couplings

    @property
    def _is_hole(self) -> Array:
        """A column."""
        return np.isin(np.arange(self.blocks.size), self.holes)[:, None]

    @property
    def _is_anomalous(self) -> Array:
        return self._is_hole != self._is_hole.T


def _coupled(constant: Array, energies: Array, couplings: Array) -> Poles:
    couples = couplings.any(axis=0)
    return Poles(constant, energies[couples], couplings[:, couples])
