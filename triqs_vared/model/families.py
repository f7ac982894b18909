"""Families: channels that would be copies of each other but for a weak field or distortion.

Whatever is guessed or chosen must treat a family as one channel. A mean field orders at any splitting, and unequal
baths act on a local moment as a field of their own, so either would turn a tiny splitting into a large one.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .arrays import Array, largest
from .functions.poles import Poles
from .model import Model
from .symmetry.channels import Symmetry
from .symmetry.discrete import find_permutations

_WEAK_SPLITTING = 0.05
"""A difference of level and hybridization, over the model's scale, that is less than a small bath gets wrong."""


def find_families(model: Model, omega: Array) -> list[list[int]]:
    """The channels in sets whose baths nearly agree at these frequencies."""
    values, families = [bath(1j * omega) for bath in model.baths], list[list[int]]()
    for c, own in enumerate(values):
        for family in families:
            first = values[family[0]]
            if first.shape == own.shape and largest(first - own) <= _WEAK_SPLITTING * model.scale:
                family.append(c)
                break
        else:
            families.append([c])
    return families


def with_families_merged(model: Model, families: Sequence[Sequence[int]]) -> Model:
    """The model with one channel for each family, which has their mean bath."""
    if len(families) == len(model.baths):
        return model
    symmetry, baths = model.symmetry, []
    for family in families:
        copies = np.array([symmetry.copies[c] for c in family])
        members = zip(copies / copies.sum(), (model.baths[c] for c in family), strict=True)
        baths.append(Poles.sum([bath.times(share) for share, bath in members]))
    channels = tuple(np.concatenate([symmetry.channels[c] for c in family]) for family in families)
    merged = Symmetry(symmetry.basis, channels)
    return replace(model, symmetry=merged, baths=tuple(baths), permutations=find_permutations(merged, model.pairs))
