"""The Peierls-Feynman-Bogoliubov functional Φ̃ = ⟨H⟩ − T·S of a product state ρ_C ⊗ ρ_R, and its gradient.

In each channel, the cluster C is spanned by the columns of an isometry Q, whose first rows are the impurity's.
The state enters through density matrices alone. With n the whole density on the impurity, w the impurity rows of Q
and λ the cumulant of the cluster's two-body density matrix,

    ⟨H⟩ = tr h (Q γ_C Q† + γ_R) + E_HF[n] + ¼ tr V (w ⊗ w) λ (w ⊗ w)†.

Every method is this functional on a smaller set of states.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...model.arrays import Array, dagger, hermitian
from ...model.cluster import Cluster
from ...model.functions.fermi import fermi_free_energy
from ...model.model import Model
from ...model.operators import pair_energy, transform_pairs, wick
from ..basis import Hamiltonian
from ..thermal.densities import channel_densities, cluster_pair_density
from ..thermal.ensemble import Ensemble
from .rest import Rest

_LEAST_IMPURITY_WEIGHT = 1e-6
"""Dividing by relatively smaller singular values of Q's impurity block would only amplify the state's error."""


@dataclass(frozen=True)
class ClusterState:
    """γ_C by channel, and the cumulant on some of the cluster's modes: ``modes[c][copy]`` says which."""

    cluster: Cluster | None
    densities: list[Array]
    cumulant: Array
    modes: list[Array]
    entropy: float

    @classmethod
    def empty(cls, model: Model) -> ClusterState:
        modes: list[Array] = [np.zeros((copies, 0), int) for copies in model.symmetry.copies]
        return cls(None, [np.zeros((0, 0))] * len(modes), np.zeros((0,) * 4), modes, 0.0)

    @classmethod
    def of(cls, ensemble: Ensemble[Hamiltonian], *, with_bath: bool) -> ClusterState:
        """The bath's part of the cumulant is needed only where bath modes have weight on the impurity."""
        numbering, densities = ensemble.hamiltonian.basis.numbering, channel_densities(ensemble)
        # A complex interaction makes the numbers complex, but not the density of a channel with a real bath.
        baths = ensemble.hamiltonian.cluster.baths
        densities = [n if np.iscomplexobj(b.couplings) else n.real for n, b in zip(densities, baths, strict=True)]
        if with_bath:
            copies = np.arange(len(numbering.copies))
            modes = [
                np.array([numbering.modes(i) for i in copies[numbering.channel_of == c]]) for c in range(len(densities))
            ]
            pairs = cluster_pair_density(ensemble)
        else:
            modes, pairs = list(numbering.channels), ensemble.impurity.densities()[1]
        one = np.zeros(pairs.shape[:2], np.result_type(*densities))
        for index, density in zip(modes, densities, strict=True):
            one[index[:, :, None], index[:, None, :]] = density[: index.shape[1], : index.shape[1]]
        return cls(ensemble.hamiltonian.cluster, densities, pairs - wick(one), modes, ensemble.entropy)


class Functional:
    """Φ̃, less the free energy of the uncoupled bath, at one state."""

    def __init__(self, model: Model, orbitals: Sequence[Array], state: ClusterState, rests: Sequence[Rest]) -> None:
        self.model, self.orbitals, self.state, self.rests = model, list(orbitals), state, list(rests)
        self.overlap = np.zeros((model.n_spin_orbitals, len(state.cumulant)), np.result_type(*orbitals))
        self.cluster_densities, self.densities = [], []
        self.entropy, energy = state.entropy, 0.0
        for c, (bath, q, rest) in enumerate(zip(model.baths, orbitals, rests, strict=True)):
            w, modes, copies = q[: bath.matrix_size], state.modes[c], model.symmetry.copies[c]
            self.overlap[model.symmetry.channels[c][:, :, None], modes[:, None, :]] = w[:, : modes.shape[1]]
            self.cluster_densities.append(w @ state.densities[c] @ dagger(w))
            self.densities.append(self.cluster_densities[-1] + rest.impurity_density)
            one_body = np.vdot(state.densities[c], dagger(q) @ bath.hamiltonian() @ q) + rest.energies @ rest.filling
            one_body -= np.vdot(rest.impurity_density, rest.potential) + fermi_free_energy(bath.energies, model.beta)
            energy += copies * one_body.real
            self.entropy += copies * rest.entropy
        self.fields = model.fields(self.densities)
        if state.cumulant.size:
            energy += pair_energy(model.two_body, transform_pairs(state.cumulant, self.overlap)).real
        energy += np.dot(
            model.symmetry.copies, [np.vdot(n, f).real / 2 for n, f in zip(self.densities, self.fields, strict=True)]
        )
        self.value = float(energy - self.entropy / model.beta)

    def _with_potential(self, c: int, potential: Array, columns: Array) -> Array:
        out = self.model.baths[c].hamiltonian() @ columns
        out[: len(potential)] += potential @ columns[: len(potential)]
        return out

    def derivatives(self, *, stationary: bool) -> list[Derivatives]:
        """Per channel. ``stationary`` says that ρ_C is the best state on C, which fixes the missing part of λ."""
        model, state, w = self.model, self.state, self.overlap
        three_legs = state.cumulant
        for factor in (w, w, np.eye(w.shape[1]), w.conj()):
            three_legs = np.tensordot(three_legs, factor, axes=(0, 1))
        pull = np.einsum("ijkl,klaj->ia", model.two_body, three_legs) / 2
        found = []
        for c, (q, rest, field) in enumerate(zip(self.orbitals, self.rests, self.fields, strict=True)):
            d, modes, gamma = len(field), state.modes[c], state.densities[c]
            fock_q = self._with_potential(c, field, q)
            fock = dagger(q) @ fock_q
            direct = fock_q @ gamma
            part = pull[model.symmetry.channels[c][:, :, None], modes[:, None, :]].mean(axis=0)
            direct[:d, : modes.shape[1]] += part if np.iscomplexobj(direct) else part.real
            if stationary:
                commutator = gamma @ fock - fock @ gamma
                direct[:d, d:] += np.linalg.lstsq(dagger(q[:d, :d]), commutator[:d, d:], rcond=_LEAST_IMPURITY_WEIGHT)[
                    0
                ]
            p = rest.orbitals
            mismatch = rest.response(dagger(p[:d]) @ (field - rest.potential) @ p[:d])
            outward = dagger(p) @ direct - rest.filling[:, None] * (dagger(p) @ fock_q)
            outward -= mismatch @ dagger(p) @ self._with_potential(c, rest.potential, q)
            found.append(Derivatives(q, rest, gamma, fock, dagger(q) @ direct, outward))
        return found


@dataclass(frozen=True)
class Derivatives:
    """The slope and rough curvature of Φ̃ per copy of one channel, with δΦ̃ = 2 Re tr(gradient† δQ)."""

    orbitals: Array
    rest: Rest
    density: Array
    fock: Array
    generalized_fock: Array
    outward: Array
    """The gradient for rotations into the rest's orbitals."""

    def gradient(self) -> Array:
        inward = (self.generalized_fock - dagger(self.generalized_fock)) / 2
        return self.rest.orbitals @ self.outward + self.orbitals @ inward

    def solve_curvature(self, vector: Array, frozen: int, floor: float) -> Array:
        """Divide a tangent vector by the curvature at fixed density matrices, leaving the first columns ``frozen``.

        Rotating into an empty rest orbital costs the energy of moving an electron there, and into a filled one that
        of moving a hole. Both follow from the generalized Fock matrix, as in the super-CI method.
        """
        free = slice(frozen, None)
        removal, gamma = hermitian(self.generalized_fock)[free, free], self.density[free, free]
        f, energy = self.rest.filling[:, None, None], self.rest.energies[:, None, None]
        addition = self.fock[free, free] - removal - (np.eye(len(gamma)) - gamma) * energy
        values, axes = np.linalg.eigh((1 - f) * (gamma * energy - removal) + f * addition)
        rows = (dagger(self.rest.orbitals) @ vector[:, free])[:, None, :] @ axes
        out = np.zeros_like(vector)
        out[:, free] = self.rest.orbitals @ ((rows / (np.abs(values)[:, None, :] + floor)) @ dagger(axes))[:, 0]
        inward = dagger(self.orbitals[:, free]) @ vector[:, free]
        spread = np.linalg.norm(self.fock[free, free] @ gamma - removal) + np.linalg.norm(
            self.fock[free, free] @ (gamma - np.eye(len(gamma)) / 2)
        )
        out[:, free] += self.orbitals[:, free] @ inward / (spread + floor)
        return out
