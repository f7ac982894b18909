"""The pole model in its adapted basis: what every method works on."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .arrays import Array, dagger
from .functions.fermi import free_levels
from .functions.poles import Poles
from .pairs import Pairs
from .symmetry.channels import Symmetry

Sites = tuple[int, ...]
"""The number of a cluster's bath levels in one copy of each channel."""
Channels = Callable[[Array], list[Array]]
"""A function of z for each channel."""
_COLD = 3000
"""From this β·scale on, the poles of a fitted cluster are far too coarse for the spectrum near the Fermi level."""
_MANY_LEVELS = 20
"""More levels for each orbital stand for a continuum."""


@dataclass(frozen=True)
class Model:
    """One bath per channel, whose constant is the impurity level with the one-body part of ``h_int``."""

    beta: float
    mesh_beta: float
    symmetry: Symmetry
    baths: tuple[Poles, ...]
    pairs: Pairs
    permutations: tuple[Array, ...]
    particle_hole: Array | None

    @property
    def n_spin_orbitals(self) -> int:
        """The number of the impurity's spin-orbitals."""
        return self.pairs.size

    @property
    def two_body(self) -> Array:
        """The interaction with all its elements, for the methods that work in a Fock space."""
        return self.pairs.dense

    @cached_property
    def hopping(self) -> float:
        """That between an orbital and its whole bath, in the channel where it is largest."""
        return max(float(np.linalg.norm(bath.couplings) / np.sqrt(bath.matrix_size)) for bath in self.baths)

    @cached_property
    def scale(self) -> float:
        """A typical energy, to which tolerances refer."""
        return max(self.hopping, self.pairs.largest() / 4) or 1 / self.mesh_beta

    @property
    def has_many_levels(self) -> bool:
        return any(bath.n_levels > _MANY_LEVELS * bath.matrix_size for bath in self.baths)

    @property
    def is_cold(self) -> bool:
        """Whether T lies below all that a few levels resolve of this bath."""
        return bool(np.isinf(self.beta)) or (self.has_many_levels and self.beta * self.scale >= _COLD)

    @property
    def half_filled_field(self) -> Array:
        """The mean field of a half-filled shell, about which the particle-hole transformation reflects."""
        return self.pairs.mean_field(np.eye(self.n_spin_orbitals)) / 2

    def weiss(self, z: Array) -> Array:
        """h_loc0 + Δ(z) in the user's basis."""
        return self.symmetry.to_user([bath(z) for bath in self.baths])

    def uncoupled(self, baths: Sequence[Poles]) -> Array:
        """`free_levels` of these baths, one for each channel, in all copies."""
        return np.dot(self.symmetry.copies, [free_levels(bath.energies, self.beta) for bath in baths])

    def sites(self, n_bath: int) -> Sites:
        """That many sites for each orbital, as far as it has levels."""
        return tuple(min(n_bath * bath.matrix_size, bath.n_levels) for bath in self.baths)

    def n_bath(self, sites: Sequence[int]) -> int:
        """The least number per orbital that has room for these sites."""
        return max(-(-count // bath.matrix_size) for count, bath in zip(sites, self.baths, strict=True))

    def capped(self, sites: Sequence[int], n_bath: int) -> Sites:
        """These sites, but no more than ``n_bath`` for each orbital."""
        return tuple(map(min, sites, self.sites(n_bath)))

    def holds_whole_bath(self, sites: Sequence[int]) -> bool:
        return all(count >= bath.n_levels for count, bath in zip(sites, self.baths, strict=True))

    def n_modes(self, sites: Sequence[int]) -> int:
        """The number of a cluster's spin-orbitals."""
        return self.n_spin_orbitals + int(np.dot(sites, self.symmetry.copies))

    def within(self, charges: tuple[int, int] | None) -> Model:
        """The model with the symmetry that is left in a range of charges."""
        return self if charges is None or sum(charges) == self.n_spin_orbitals else replace(self, particle_hole=None)

    def fields(self, densities: Sequence[Array]) -> list[Array]:
        """The mean field in each channel, of one impurity density matrix per channel."""
        fields = self.symmetry.split(self.pairs.mean_field(self.symmetry.join(densities)))
        return [f if np.iscomplexobj(b.couplings) else f.real for f, b in zip(fields, self.baths, strict=True)]

    def mirrored(self, parts: Sequence[Array]) -> list[Array]:
        """S M S† for the particle-hole transformation S."""
        assert self.particle_hole is not None
        return self.symmetry.split(self.particle_hole @ self.symmetry.join(parts) @ dagger(self.particle_hole))

    def mirror_average(self, function: Callable[[Array], list[Array]], z: Array, *, about_field: bool) -> list[Array]:
        """A function by channel, averaged with its particle-hole image −S F(−z) S†, if the model has that symmetry.

        A self-energy is reflected ``about_field``, the mean field of the half-filled shell.
        """
        values = function(z)
        if self.particle_hole is None:
            return values
        opposite = values if not z.real.any() else function(-z.conj())
        images = self.mirrored([dagger(part) for part in opposite])
        centres = self.symmetry.split(self.half_filled_field * about_field)
        return [(value - image) / 2 + centre for value, image, centre in zip(values, images, centres, strict=True)]
