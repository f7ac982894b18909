"""Σ from the symmetric estimator (Kugler, arXiv:2202.04063), as a sum of poles.

With q = [c, H_int], let G, F and I be the Green's functions of c with c†, of q with c†, and of q with q†. Then

    Σ(z) = ⟨{q, c†}⟩ + I − F G⁻¹ F†.

Unlike Dyson's equation, this needs no bath. So the errors of a truncated basis largely cancel, Σ vanishes with the
interaction, and it is causal whenever the joint spectrum of c and q is positive.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...manybody.basis import Hamiltonian
from ...manybody.engine import LARGEST_DENSE
from ...manybody.krylov.block_lanczos import block_poles
from ...manybody.thermal.ensemble import Ensemble, SectorState
from ...model.arrays import dagger, hermitian, largest, real_if_exact
from ...model.functions.poles import Poles
from ...model.model import Model

_MOST_POLES = 1500
"""A longer spectrum is condensed before it is diagonalized, which takes the cube of its length.

One orbital is then still resolved to a few per cent of each energy, and its Σ(iω) changes by rounding alone.
"""
_NO_RESIDUE = 1e-16
"""A pole with this share of the weight is rounding."""


@dataclass(frozen=True)
class Estimator:
    """``interaction`` is H_int on the ensemble's basis. Runs have that many ``steps``, and resolve ``lowest``."""

    model: Model
    ensemble: Ensemble[Hamiltonian]
    interaction: Hamiltonian
    steps: int
    lowest: float

    def self_energies(self) -> list[Poles]:
        """Σ of each channel."""
        h, channels = self.ensemble.hamiltonian, self.model.symmetry.channels
        tasks = [
            (c, state, creates, target)
            for c, channel in enumerate(channels)
            for state in self.ensemble.states
            for creates in (False, True)
            if (target := h.basis.neighbour(state.sector, channel[0, 0], creates)) >= 0
        ]
        seconds = [h.seconds(target, self.steps * state.amplitudes.shape[1]) for _, state, _, target in tasks]
        found = h.workers.map(lambda task: self._spectrum(*task), tasks, seconds, "self-energy")
        joint = [
            Poles.sum([part for (at, *_), part in zip(tasks, found, strict=True) if at == c])
            for c in range(len(channels))
        ]
        return [self._schur_complement(self._joined(self._with_image(joint, c))) for c in range(len(channels))]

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

    def _spectrum(self, channel: int, state: SectorState, creates: bool, target: int) -> Poles:
        """The part of the joint spectrum of c and q / scale that one sector's states have on one side."""
        assert state.energies is not None
        h, modes = self.ensemble.hamiltonian, self.model.symmetry.channels[channel][0]
        norms, sign = np.sqrt(state.probabilities), 1 if creates else -1
        states = state.amplitudes / norms
        acted = self.interaction.apply(state.sector, states)
        plain, inner = ([h.basis.ladder(state.sector, x, mode, creates) for mode in modes] for x in (states, acted))
        pairs = zip(plain, inner, strict=True)
        starts = np.array(plain + [sign * (self.interaction.apply(target, a) - b) / self.model.scale for a, b in pairs])
        if starts.shape[1] <= min(LARGEST_DENSE, self.steps * len(starts) * np.sqrt(len(norms))):
            energies, vectors = self.ensemble.engine.spectrum(target)
            runs = [(energies, starts[:, :, k].conj() @ vectors) for k in range(len(norms))]
        else:
            runs = [block_poles(h, target, starts[:, :, k].T, self.steps) for k in range(len(norms))]
        zero = np.zeros((len(starts),) * 2)
        return self._joined(
            [
                Poles(zero, sign * (energies - own), norm * (amplitudes if creates else amplitudes.conj()))
                for (energies, amplitudes), own, norm in zip(runs, state.energies, norms, strict=True)
            ]
        )

    def _joined(self, parts: list[Poles]) -> Poles:
        whole = Poles.sum(parts)
        kept = np.linalg.norm(whole.couplings, axis=0) ** 2 > _NO_RESIDUE
        whole = Poles(whole.constant, whole.energies[kept], whole.couplings[:, kept])
        if whole.n_levels <= _MOST_POLES:
            return whole
        top = np.arcsinh(largest(whole.energies) / self.lowest)
        return whole.condensed(
            self.lowest * np.sinh(np.linspace(-top, top, _MOST_POLES // (2 * whole.matrix_size))[1:-1])
        )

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
