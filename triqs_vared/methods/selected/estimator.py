"""Σ from the symmetric estimator (Kugler, arXiv:2202.04063), as a sum of poles.

With q = [c, H_int], let G, F and I be the Green's functions of c with c†, of q with c†, and of q with q†. Then

    Σ(z) = ⟨{q, c†}⟩ + I − F G⁻¹ F†.

Unlike Dyson's equation, this needs no bath. So the errors of a selected basis largely cancel, Σ vanishes with the
interaction, and it is causal whenever the joint spectrum of c and q is positive.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...manybody.selected.block_lanczos import Resolution
from ...manybody.selected.green import Propagator
from ...manybody.selected.hamiltonian import SelectedHamiltonian
from ...manybody.selected.shell import Shell
from ...manybody.selected.states import SectorStates
from ...model.arrays import Array, dagger, hermitian, largest, real_if_exact
from ...model.functions.poles import Poles
from ...model.model import Model
from ...model.workers import Workers
from .sampling import GROUPS, Pick

_MOST_POLES, _MOST_RUNS = 500, 5
"""A spectrum longer than both that many poles and Lanczos runs is condensed, as its cost goes with its length cubed.

That does not change Σ(iω) visibly. With the longest runs, one orbital is resolved to a few per cent of each energy.
"""
_LEAST_BINS = 30
"""A wide channel keeps that many intervals of energy, however many poles that makes."""
_NO_RESIDUE = 1e-16
"""A pole with this share of the weight is rounding."""
_SECONDS, _SECONDS_PER_DETERMINANT = 0.01, 1e-5
"""Of one pick. They deal out tasks, and change no result."""


Channels = Callable[[Array], list[Array]]
"""A function of z for each channel."""


class Sampled(NamedTuple):
    """Σ from ``all`` picks, and from those ``without`` each of their groups."""

    all: Channels
    without: list[Channels]


@dataclass(frozen=True)
class Estimate:
    """The ``joint`` spectrum of c and q / scale for each channel and pick."""

    model: Model
    joint: list[list[tuple[Pick, Poles]]]

    @property
    def steps(self) -> float:
        """The mean length of the Lanczos runs, of which each spectrum has two."""
        return float(np.mean([each.n_levels / (2 * each.matrix_size) for own in self.joint for _, each in own]))

    def function(self, left_out: int | None = None) -> Channels:
        """Σ(z), from all groups or from all but one."""
        joint = self._with_images([_summed(own, left_out) for own in self.joint])
        return lambda z: [self._at(spectrum, z) for spectrum in joint]

    def sampled(self) -> Sampled:
        is_sampled = any(pick.factors for own in self.joint for pick, _ in own)
        return Sampled(self.function(), [self.function(group) for group in range(GROUPS * is_sampled)])

    def reweighed(self, picks: list[Pick]) -> Estimate:
        """The same picks with other weights. They come channel by channel."""
        rest = iter(picks)
        return Estimate(self.model, [[(next(rest), spectrum) for _, spectrum in own] for own in self.joint])

    def poles(self, resolution: Resolution) -> list[Poles]:
        """Σ of each channel."""
        joint = self._with_images([_summed(own, None) for own in self.joint])
        return [self._schur_complement(_condensed(spectrum, resolution)) for spectrum in joint]

    def _at(self, joint: Poles, z: Array) -> Array:
        (plain, dressed), values, d = np.split(joint.couplings, 2), joint(z), joint.matrix_size // 2
        constant = hermitian(dressed @ dagger(plain) @ np.linalg.inv(plain @ dagger(plain)))
        dynamic = values[:, d:, d:] - values[:, d:, :d] @ np.linalg.solve(values[:, :d, :d], values[:, :d, d:])
        return self.model.scale * (constant + self.model.scale * dynamic)

    def _with_images(self, joint: list[Poles]) -> list[Poles]:
        return [Poles.sum(self._with_image(joint, c)) for c in range(len(joint))]

    def _with_image(self, joint: list[Poles], c: int) -> list[Poles]:
        """The joint spectrum of channel c in the mean of the state and its particle-hole image, which a basis may lack.

        The mean of their self-energies would not do: that of an empty and of a full orbital is a half-filled one's.
        """
        model, channels = self.model, self.model.symmetry.channels
        if model.particle_hole is None:
            return [joint[c]]
        fields, parts = [f / model.scale for f in model.symmetry.split(model.half_filled_field)], [joint[c].times(0.5)]
        for own, field, copies in zip(joint, fields, channels, strict=True):
            plain, dressed = np.split(own.couplings, 2)
            for mirror in (model.particle_hole[np.ix_(channels[c][0], copy)] for copy in copies):
                if mirror.any():
                    image = np.vstack([mirror @ plain, fields[c] @ mirror @ plain - mirror @ (dressed - field @ plain)])
                    parts.append(Poles(joint[c].constant, -own.energies, image).times(0.5))
        return parts

    def _schur_complement(self, joint: Poles) -> Poles:
        """I − F G⁻¹ F† is the resolvent of the poles without the directions that c takes."""
        plain, dressed = np.split(real_if_exact(joint.couplings), 2)
        directions, triangle = np.linalg.qr(dagger(plain))
        along, moved = self.model.scale * dressed @ directions, joint.energies[:, None] * directions
        moved -= directions @ (dagger(directions) @ moved) / 2
        energies, vectors = np.linalg.eigh(np.diag(joint.energies) - 2 * hermitian(moved @ dagger(directions)))
        couplings = (self.model.scale * dressed - along @ dagger(directions)) @ vectors
        kept = np.linalg.norm(couplings, axis=0) ** 2 > _NO_RESIDUE * self.model.scale**2
        return Poles(hermitian(along @ np.linalg.inv(dagger(triangle))), energies[kept], couplings[:, kept])


def estimate(
    shell: Shell,
    sectors: list[SectorStates],
    picks: list[Pick],
    excitations: int | None,
    resolution: Resolution,
    workers: Workers,
) -> Estimate:
    """A sector that lacks a pick's state gives its last."""
    ground = min(states.energies.min() for states in sectors)

    def spectrum(pick: Pick) -> Poles:
        states = sectors[pick.sector]
        propagator = Propagator(SelectedHamiltonian(shell, states.orbitals, excitations), ground, resolution, workers)
        return propagator.joint_spectrum(
            states, min(pick.state, len(states.energies) - 1), shell.numbering.copies[pick.copy]
        )

    seconds = [_SECONDS + _SECONDS_PER_DETERMINANT * sectors[pick.sector].share for pick in picks]
    found, channel_of = (
        list(zip(picks, workers.map(spectrum, picks, seconds, "self-energy"), strict=True)),
        shell.numbering.channel_of,
    )
    return Estimate(
        shell.model, [[each for each in found if channel_of[each[0].copy] == c] for c in range(len(shell.model.baths))]
    )


def _condensed(joint: Poles, resolution: Resolution) -> Poles:
    kept = np.linalg.norm(joint.couplings, axis=0) ** 2 > _NO_RESIDUE
    joint = Poles(joint.constant, joint.energies[kept], joint.couplings[:, kept])
    most, lowest = max(_MOST_POLES, _MOST_RUNS * resolution.poles), resolution.lowest
    if joint.n_levels <= most:
        return joint
    top, bins = np.arcsinh(largest(joint.energies) / lowest), max(most // (2 * joint.matrix_size), _LEAST_BINS)
    return joint.condensed(lowest * np.sinh(np.linspace(-top, top, bins)[1:-1]))


def _summed(spectra: list[tuple[Pick, Poles]], left_out: int | None) -> Poles:
    factors = (1.0 if left_out is None or not pick.factors else pick.factors[left_out] for pick, _ in spectra)
    return Poles.sum(
        [joint.times(pick.weight * factor) for (pick, joint), factor in zip(spectra, factors, strict=True)]
    )
