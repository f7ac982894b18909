"""Σ from the symmetric estimator (Kugler, arXiv:2202.04063), as a sum of poles.

With q = [c, H_int], let G, F and I be the Green's functions of c with c†, of q with c†, and of q with q†. Then

    Σ(z) = ⟨{q, c†}⟩ + I − F G⁻¹ F†.

Unlike Dyson's equation, this needs no bath. So the errors of a selected basis largely cancel, Σ vanishes with the
interaction, and it is causal whenever the joint spectrum of c and q is positive.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...manybody.selected.block_lanczos import Resolution
from ...manybody.selected.ensemble import Ensemble
from ...manybody.selected.green import Propagator
from ...manybody.selected.hamiltonian import SelectedHamiltonian
from ...model.arrays import Array, dagger, hermitian, largest, real_if_exact
from ...model.functions.poles import Poles
from ...model.model import Model
from ...model.workers import Workers
from .sampling import GROUPS, Pick, picks_of

_MOST_POLES, _POLES_FOR_SPECTRA = 500, 1500
"""A longer spectrum is condensed before it is diagonalized, which takes the cube of its length.

With the second, one orbital is still resolved to a few per cent of each energy. Neither changes Σ(iω) visibly.
"""
_LEAST_BINS = 30
"""A wide channel keeps that many intervals of energy, however many poles that makes."""
_NO_RESIDUE = 1e-16
"""A pole with this share of the weight is rounding."""
_SECONDS, _SECONDS_PER_DETERMINANT = 0.01, 1e-5
"""Of one pick. They deal out tasks, and change no result."""


@dataclass(frozen=True)
class Estimate:
    """Σ of each channel, the same without each group of the sample, and the numbers of picks: taken and there."""

    sigmas: list[Poles]
    without_groups: list[list[Poles]]
    taken: int
    there: int


@dataclass(frozen=True)
class Estimator:
    """For states with that many ``determinants`` and ``excitations``. Each channel gets up to that many ``picks``.

    Copies whose occupations agree within ``alike`` have the same G.
    """

    model: Model
    determinants: int
    excitations: int | None
    picks: int
    alike: float
    resolution: Resolution
    workers: Workers

    def estimate(self, ensemble: Ensemble) -> Estimate:
        shell, channels = ensemble.shell, range(len(self.model.baths))
        chosen = [picks_of(ensemble, c, self.picks, self.alike) for c in channels]
        picks, ground = [pick for own, _ in chosen for pick in own], min(s.energies.min() for s in ensemble.sectors)

        def spectrum(pick: Pick) -> Poles:
            states = ensemble.sectors[pick.sector]
            h = SelectedHamiltonian(shell, states.orbitals, self.excitations)
            propagator = Propagator(h, self.determinants, ground, self.resolution, self.workers)
            return propagator.joint_spectrum(states, pick.state, shell.numbering.copies[pick.copy])

        seconds = [_SECONDS + _SECONDS_PER_DETERMINANT * self.determinants] * len(picks)
        parts: list[dict[int, list[Poles]]] = [{} for _ in channels]
        for pick, found in zip(picks, self.workers.map(spectrum, picks, seconds, "self-energy"), strict=True):
            parts[shell.numbering.channel_of[pick.copy]].setdefault(pick.group, []).append(found.times(pick.weight))
        groups = [{group: self._joined(own) for group, own in by_group.items()} for by_group in parts]
        is_sampled = any(pick.group >= 0 for pick in picks)
        others = [self._self_energies([_without(own, g) for own in groups]) for g in range(GROUPS * is_sampled)]
        sigmas = self._self_energies([Poles.sum(list(own.values())) for own in groups])
        return Estimate(sigmas, others, len(picks), sum(count for _, count in chosen))

    def _self_energies(self, joint: list[Poles]) -> list[Poles]:
        return [self._schur_complement(self._joined(self._with_image(joint, c))) for c in range(len(joint))]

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

    def _joined(self, parts: list[Poles]) -> Poles:
        whole = Poles.sum(parts)
        kept = np.linalg.norm(whole.couplings, axis=0) ** 2 > _NO_RESIDUE
        whole = Poles(whole.constant, whole.energies[kept], whole.couplings[:, kept])
        most, lowest = _POLES_FOR_SPECTRA if self.resolution.real_axis else _MOST_POLES, self.resolution.lowest
        if whole.n_levels <= most:
            return whole
        top, bins = np.arcsinh(largest(whole.energies) / lowest), max(most // (2 * whole.matrix_size), _LEAST_BINS)
        return whole.condensed(lowest * np.sinh(np.linspace(-top, top, bins)[1:-1]))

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


def _without(groups: dict[int, Poles], left_out: int) -> Poles:
    """The other groups of the sample make up for its weight."""
    weights = {g: _weight(part) for g, part in groups.items() if g >= 0}
    factor = sum(weights.values()) / (sum(weights.values()) - weights[left_out]) if weights else 1.0
    return Poles.sum([part.times(1.0 if g < 0 else factor) for g, part in groups.items() if g != left_out])


def _weight(joint: Poles) -> float:
    plain: Array = joint.couplings[: joint.matrix_size // 2]
    return float(np.linalg.norm(plain) ** 2)
