"""The weights of the states of all sectors, and what the impurity is like in their mixture."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ....manybody.fock.strings import symmetrized
from ....model.arrays import TINY, Array
from .bits import distinct
from .shell import Shell
from .states import E2_UNCERTAINTY, FLOOR, SectorStates

_NO_WEIGHT = 1e-10
"""A state with less adds less than the rounding of the others' eigenvectors."""
_SAME_ENERGY = 1e-7
"""Over the model's scale. The members of a multiplet that lie in different sectors differ by this in their errors."""
_EXCITED = 0.5
"""In units of T. A state that lies closer to the lowest may belong to its multiplet."""
_SHARED_WEIGHT = 0.2
"""Weights are taken from another ensemble only if it has this much of its weight in the same sectors."""


@dataclass(frozen=True)
class Ensemble:
    """Each of the ``sectors`` stands for that many ``images``. ``weights`` has those of its states, with the images.

    ``places`` are their numbers among all that were weighed.
    ``total_free_energy`` is the extrapolated one that belongs to the weights. It is no bound.
    """

    shell: Shell
    sectors: list[SectorStates]
    places: list[int]
    images: list[int]
    weights: list[Array]
    total_free_energy: float

    def mean(self, values: Sequence[Array]) -> float:
        """The thermal mean of a number for each state."""
        return float(np.concatenate(self.weights) @ np.concatenate(values))

    @property
    def second_order(self) -> float:
        """The thermal mean of Epstein and Nesbet's |E₂|, over the model's scale. It is `FLOOR` in whole bases."""
        return max(-self.mean([states.second_orders for states in self.sectors]) / self.shell.model.scale, FLOOR)

    @property
    def entropy(self) -> float:
        return self.mean([np.log(images / own) for images, own in zip(self.images, self.weights, strict=True)])

    @property
    def free_energy(self) -> float:
        """⟨H⟩ − TS of the mixture, which is an upper bound whatever its weights are."""
        return self.mean([states.energies for states in self.sectors]) - self.entropy / self.shell.model.beta

    def count(self, depth: float) -> float:
        """The number of eigenstates that it stands for, within ``depth`` times T of the lowest."""
        top = min(states.energies.min() for states in self.sectors) + depth / self.shell.model.beta
        pairs = zip(self.sectors, self.images, strict=True)
        return float(sum(images * np.count_nonzero(s.energies <= top) for s, images in pairs))

    def weights_in(self, other: Ensemble) -> list[Array] | None:
        """Its states' weights if their sectors had those of the ``other``. None if that has its weight elsewhere."""
        totals = {place: own.sum() for place, own in zip(other.places, other.weights, strict=True)}
        found = [own * totals.get(place, 0) / own.sum() for place, own in zip(self.places, self.weights, strict=True)]
        shared = sum(own.sum() for own in found)
        return [own / shared for own in found] if shared > _SHARED_WEIGHT else None

    def weights_with(self, lost: float) -> list[Array] | None:
        """The same if the states that hold the ``lost`` weight were like the highest. None if none is excited."""
        energies, weights = np.concatenate([s.extrapolated for s in self.sectors]), np.concatenate(self.weights)
        excited = np.flatnonzero(energies > energies.min() + _EXCITED / self.shell.model.beta)
        if not len(excited):
            return None
        excited = excited[np.argsort(-energies[excited], kind="stable")]
        highest = excited[: np.searchsorted(np.cumsum(weights[excited]), lost) + 1]
        weights[highest] *= 1 + lost / (1 - lost + TINY) / weights[highest].sum()
        return np.split(weights / weights.sum(), np.cumsum([len(own) for own in self.weights])[:-1])

    def impurity(self) -> csr_array:
        """Its many-body density matrix, with the bit strings as indices."""
        shell, size = self.shell, len(self.shell.atom.energies)
        own = sum(_traced(states, weights, size) for states, weights in zip(self.sectors, self.weights, strict=True))
        return symmetrized(csr_array(own), shell.group)


def weighed(shell: Shell, sectors: Sequence[SectorStates], images: Sequence[int]) -> Ensemble:
    """Boltzmann's weights. States within E2_UNCERTAINTY·|E₂| of the lowest count as degenerate, even at T = 0."""
    temperature = 1 / shell.model.beta
    free = [states.extrapolated for states in sectors]
    first = min(range(len(free)), key=lambda k: free[k][0])
    uncertainty = max(-E2_UNCERTAINTY * sectors[first].second_orders[0], _SAME_ENERGY * shell.model.scale)
    edge, spread = free[first][0] + max(uncertainty - temperature, 0), max(temperature, uncertainty / 2)
    weights = [count * np.exp(np.minimum(edge - own, 0) / spread) for count, own in zip(images, free, strict=True)]
    total = sum(own.sum() for own in weights)
    kept = {k: which for k, own in enumerate(weights) if len(which := np.flatnonzero(own > _NO_WEIGHT * total))}
    return Ensemble(
        shell,
        [sectors[k] if len(which) == len(weights[k]) else sectors[k].of(which) for k, which in kept.items()],
        list(kept),
        [images[k] for k in kept],
        [weights[k][which] / total for k, which in kept.items()],
        float(free[first][0] - temperature * np.log(total)),
    )


def _traced(states: SectorStates, weights: Array, size: int) -> csr_array:
    strings, baths = states.determinants[:, 0] & (size - 1), states.determinants.copy()
    baths[:, 0] -= strings
    columns = distinct(baths)[1][:, None] * len(weights) + np.arange(len(weights))
    amplitudes = (states.vectors * np.sqrt(weights)).ravel()
    factor = csr_array((amplitudes, (np.repeat(strings, len(weights)), columns.ravel())), (size, columns.max() + 1))
    return factor @ factor.conj().T
