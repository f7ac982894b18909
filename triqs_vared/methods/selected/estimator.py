"""Σ from the symmetric estimator (Kugler, arXiv:2202.04063), as a sum of poles.

With q = [c, H_int], let G, F and I be the Green's functions of c with c†, of q with c†, and of q with q†. Then

    Σ(z) = ⟨{q, c†}⟩ + I − F G⁻¹ F†.

Unlike Dyson's equation, this needs no bath. So the errors of a selected basis largely cancel, Σ vanishes with the
interaction, and it is causal whenever the joint spectrum of c and q is positive.

The Σ of a mixture is not the mean of its states' Σ: it depends on where the poles of their G lie, and a truncated basis
misplaces those by more than T. But the formula holds in each eigenstate. So each state's G, F and I are rebuilt from
its own Σ and the true bath before they are mixed.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from ...model.arrays import Array, dagger, hermitian, largest, real_if_exact
from ...model.bases import Transition
from ...model.functions.poles import Poles
from ...model.model import Model
from ...model.workers import Workers
from .basis.block_lanczos import Resolution
from .basis.green import Propagator
from .basis.hamiltonian import SelectedHamiltonian
from .basis.shell import Shell
from .basis.states import FLOOR, SectorStates, task_seconds
from .sampling import SampledState

_MOST_POLES, _MOST_RUNS = 500, 5
"""A spectrum longer than both that many poles and Lanczos runs is condensed, as its cost goes with its length cubed.

That does not change Σ(iω) visibly. With the longest runs, one orbital is resolved to a few per cent of each energy.
"""
_LEAST_BINS = 30
"""A wide channel keeps that many intervals of energy, however many poles that makes."""
_BIN_WIDTH = 0.5
"""In asinh(energy / lowest). Intervals of this width keep one state's Σ(iω) within 1e-4 of itself."""
_NO_RESIDUE = 1e-16
"""A pole with this share of the weight is rounding."""


def symmetric_estimator(joint: Array, weight: Array, scale: float) -> Array:
    """Σ from the values of the ``joint`` function of c and q / ``scale``, which falls off as ``weight`` / z."""
    d = len(weight) // 2
    constant = hermitian(weight[d:, :d] @ np.linalg.inv(weight[:d, :d]))
    dynamic = joint[:, d:, d:] - joint[:, d:, :d] @ np.linalg.solve(joint[:, :d, :d], joint[:, :d, d:])
    return np.asarray(scale * (constant + scale * dynamic))


@dataclass(frozen=True)
class Mixture:
    """Σ(z) of each channel, from its ``joints`` spectrum of c and q / ``scale`` in a mixture of states."""

    joints: list[Poles]
    scale: float
    resolution: Resolution

    def __call__(self, z: Array) -> list[Array]:
        return [symmetric_estimator(own(z), own.couplings @ dagger(own.couplings), self.scale) for own in self.joints]

    @cached_property
    def poles(self) -> list[Poles]:
        most, lowest = max(_MOST_POLES, _MOST_RUNS * self.resolution.poles), self.resolution.lowest
        short = (_condensed(own, lowest, max(most // (2 * own.matrix_size), _LEAST_BINS)) for own in self.joints)
        return [_self_energy(joint, self.scale) for joint in short]


@dataclass(frozen=True)
class Estimate:
    """The ``joint`` spectrum of c and q / scale for each sampled state, and its channel.

    Their Lanczos runs had that many ``steps`` on average.
    """

    model: Model
    joint: list[Poles]
    channels: list[int]
    steps: float
    resolution: Resolution

    def mixed(self, weights: Array) -> Mixture:
        """With these weights of the sampled states."""
        joint = [
            Poles.sum([s.times(w) for s, w, own in zip(self.joint, weights, self.channels, strict=True) if own == c])
            for c in range(len(self.model.baths))
        ]
        return Mixture(
            [Poles.sum(self._with_image(joint, c)) for c in range(len(joint))], self.model.scale, self.resolution
        )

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


class Level(NamedTuple):
    """The ``sectors`` of an ensemble in their fine or coarse bases, with their ``places`` among all that were met."""

    sectors: list[SectorStates]
    places: list[int]
    is_coarse: bool
    resolution: Resolution


def estimates(
    shell: Shell,
    levels: Sequence[Level],
    sampled: list[SampledState],
    excitations: int | None,
    earlier: Mapping[Transition, Array] | None,
    workers: Workers,
) -> tuple[list[Estimate], dict[Transition, Array]]:
    """One for each level. A sector with too few states gives its last.

    With ``earlier`` determinants, however few, those of all transitions are returned too.
    """
    model, channels = shell.model, shell.numbering.channel_of[[one.copy for one in sampled]].tolist()
    is_mixed = len(sampled) > len(model.baths) or model.particle_hole is not None
    grounds = [min(states.energies.min() for states in level.sectors) for level in levels]

    def spectrum(task: tuple[int, int]) -> tuple[Poles, float, dict[Transition, Array]]:
        at, k = task
        level, (sector, state, copy) = levels[at], sampled[k]
        states, resolution, parts, bases = level.sectors[sector], level.resolution, [], {}
        state, h = min(state, len(states.energies) - 1), SelectedHamiltonian(shell, states.orbitals, excitations)
        for creates in (False, True):
            key = Transition(level.is_coarse, level.places[sector], state, copy, creates)
            part, bases[key] = Propagator(h, grounds[at], resolution, workers).joint_spectrum(
                states, state, shell.numbering.copies[copy], creates, earlier.get(key) if earlier else None
            )
            parts.append(part)
        joint = Poles.sum(parts)
        steps = joint.n_levels / (2 * joint.matrix_size)
        if is_mixed and -states.second_orders[state] > FLOOR * model.scale:
            if not resolution.real_axis:
                span = 2 * np.arcsinh(largest(joint.energies) / resolution.lowest)
                joint = _condensed(joint, resolution.lowest, int(span / _BIN_WIDTH) + 1)
            joint = _in_bath(joint, model.baths[channels[k]], model.scale)
        return joint, steps, {} if earlier is None else bases

    tasks = list(product(range(len(levels)), range(len(sampled))))
    seconds = [task_seconds(levels[at].sectors[sampled[k].sector].share) for at, k in tasks]
    joints, steps, bases = zip(*workers.map(spectrum, tasks, seconds, "self-energy"), strict=True)
    spans = (slice(first, first + len(sampled)) for first in range(0, len(tasks), len(sampled)))
    found = [
        Estimate(model, list(joints[own]), channels, float(np.mean(steps[own])), level.resolution)
        for own, level in zip(spans, levels, strict=True)
    ]
    return found, {key: basis for own in bases for key, basis in own.items()}


def _without_impurity(joint: Poles, scale: float) -> tuple[Array, Array, Array]:
    """Σ(z) = constant + V (z − H)⁻¹ V†, where H is the matrix of the poles without the directions that c takes."""
    plain, dressed = np.split(real_if_exact(joint.couplings), 2)
    directions, triangle = np.linalg.qr(dagger(plain))
    along, moved = scale * dressed @ directions, joint.energies[:, None] * directions
    moved -= directions @ (dagger(directions) @ moved) / 2
    matrix = np.diag(joint.energies) - 2 * hermitian(moved @ dagger(directions))
    return hermitian(along @ np.linalg.inv(dagger(triangle))), scale * dressed - along @ dagger(directions), matrix


def _self_energy(joint: Poles, scale: float) -> Poles:
    constant, couplings, matrix = _without_impurity(joint, scale)
    energies, vectors = np.linalg.eigh(matrix)
    couplings = couplings @ vectors
    kept = np.linalg.norm(couplings, axis=0) ** 2 > _NO_RESIDUE * scale**2
    return Poles(constant, energies[kept], couplings[:, kept])


def _in_bath(joint: Poles, bath: Poles, scale: float) -> Poles:
    """The joint spectrum that has the same Σ, and obeys Dyson's equation in this bath."""
    (constant, couplings, matrix), d = _without_impurity(joint, scale), bath.matrix_size
    whole = Poles.sum([bath, Poles(constant, np.zeros(len(matrix)), couplings)]).hamiltonian()
    whole[-len(matrix) :, -len(matrix) :] = matrix
    energies, vectors = np.linalg.eigh(whole)
    dressed = constant @ vectors[:d] + couplings @ vectors[-len(matrix) :]
    return Poles(joint.constant, energies, np.vstack([vectors[:d], dressed / scale]))


def _condensed(joint: Poles, lowest: float, bins: int) -> Poles:
    """On that many logarithmic intervals, if that makes it shorter."""
    kept = np.linalg.norm(joint.couplings, axis=0) ** 2 > _NO_RESIDUE
    joint = Poles(joint.constant, joint.energies[kept], joint.couplings[:, kept])
    if joint.n_levels <= 2 * joint.matrix_size * bins:
        return joint
    top = np.arcsinh(largest(joint.energies) / lowest)
    return joint.condensed(lowest * np.sinh(np.linspace(-top, top, bins)[1:-1]))
