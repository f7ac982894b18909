"""Σ as a causal function of any frequency, with its expansion at high ones."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...model.arrays import Array
from ...model.model import Model


@dataclass(frozen=True)
class ClosedForm:
    """By channel, Σ(z) = slope·z + bounded(z), with bounded(z) = mean field of ``densities`` + offset + first/z + ….

    Slopes and offsets vanish unless charge states are left out.
    """

    bounded: Callable[[Array], list[Array]]
    densities: list[Array]
    slopes: list[Array]
    offsets: list[Array]
    firsts: list[Array]

    def __call__(self, z: Array) -> list[Array]:
        return [value + z[:, None, None] * slope for value, slope in zip(self.bounded(z), self.slopes, strict=True)]

    def moments(self, model: Model) -> Array:
        """Σ₀ and Σ₁ in the user's basis."""
        constants = [field + offset for field, offset in zip(model.fields(self.densities), self.offsets, strict=True)]
        return np.array([model.symmetry.to_user(constants), model.symmetry.to_user(self.firsts)])

    def mirror_averaged(self, model: Model) -> ClosedForm:
        """Averaged with its particle-hole image, if the model has that symmetry."""
        if model.particle_hole is None:
            return self

        def mean(parts: Sequence[Array], sign: int) -> list[Array]:
            return [(part + sign * image) / 2 for part, image in zip(parts, model.mirrored(parts), strict=True)]

        images = model.mirrored(self.densities)
        return ClosedForm(
            lambda z: model.mirror_average(self.bounded, z, about_field=True),
            [(n + np.eye(len(n)) - image) / 2 for n, image in zip(self.densities, images, strict=True)],
            mean(self.slopes, 1),
            mean(self.offsets, -1),
            mean(self.firsts, 1),
        )

    def mixed(self, other: ClosedForm, share: float) -> ClosedForm:
        """With that share of ``other``. A mixture of causal functions is causal."""

        def mix(mine: Sequence[Array], theirs: Sequence[Array]) -> list[Array]:
            return [(1 - share) * a + share * b for a, b in zip(mine, theirs, strict=True)]

        return ClosedForm(
            lambda z: mix(self.bounded(z), other.bounded(z)),
            mix(self.densities, other.densities),
            mix(self.slopes, other.slopes),
            mix(self.offsets, other.offsets),
            mix(self.firsts, other.firsts),
        )
