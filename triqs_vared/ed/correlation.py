"""Correlation functions of two number-conserving operators on the impurity."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.special import log_expit

from .._base import Array, real_if_exact
from ..problem.checks import finite_array, real_vector
from ..problem.poles import pole_sum
from .ensemble import Ensemble
from .space import FockSpace
from .spectrum import Spectrum
from .transitions import Excitation, Resolution, lehmann_sums


@dataclass(frozen=True)
class Correlation:
    """The correlation of two operators A and B in the thermal state of a cluster."""

    _beta: float
    _forward: Spectrum
    """The transitions of ⟨δA(τ) δB⟩, with δA = A − ⟨A⟩; ``_backward`` has those of ⟨δB(τ) δA⟩."""
    _backward: Spectrum
    _product_of_means: complex

    def tau(self, taus: Any) -> Array:
        """⟨A(τ) B(0)⟩ for 0 ≤ τ ≤ β."""
        taus = real_vector(taus, "taus")
        if not ((taus >= -1e-12 * self._beta) & (taus <= self._beta * (1 + 1e-12))).all():
            raise ValueError(f"taus must lie between 0 and beta = {self._beta:g}.")
        total = np.full(len(taus), self._product_of_means, complex)
        # Detailed balance splits each transition between the two orders, so that no exponential grows.
        orders = [(self._forward, taus), (self._backward, self._beta - taus)]
        for spectrum, times in orders if np.isfinite(self._beta) else orders[:1]:
            omega = spectrum.energies
            share = log_expit(self._beta * omega) if np.isfinite(self._beta) else 0.0
            for at in range(0, len(taus), 64):
                total[at : at + 64] += np.exp(share - np.outer(times[at : at + 64], omega)) @ spectrum.residues
        return real_if_exact(total)

    def susceptibility(self, z: Any) -> Array:
        """χ(z) = ∫₀^β dτ e^{zτ} ⟨δA(τ) δB(0)⟩, continued to any z in the upper half plane.

        At z = 0 it includes the Curie term, which is infinite for a free moment at zero temperature.
        """
        z = finite_array(z, "z").astype(complex).ravel()
        total, static = np.zeros(len(z), complex), z == 0
        for spectrum, sign in ((self._forward, 1), (self._backward, -1)):
            omega, weights = spectrum.energies, spectrum.residues
            elastic = np.abs(omega) < 1e-8 * np.abs(omega).max(initial=1e-100)
            curie = weights[elastic].sum()
            omega, weights = omega[~elastic], weights[~elastic] * np.tanh(self._beta * omega[~elastic] / 2)
            total -= pole_sum(omega, weights, sign * z)
            if np.isfinite(self._beta):
                total[static] += curie * self._beta / 2
            elif abs(curie) > 1e-9:
                total[static] = np.copysign(np.inf, curie.real)
        return total


def correlation(ensemble: Ensemble, first: csr_array, second: csr_array, lowest: float) -> Correlation:
    """For operators given as matrices on the impurity's Fock space."""
    space = ensemble.hamiltonian.space
    means = []
    for operator in (first, second):
        diagonal = [(s.amplitudes, _by_target(space, s.sector, operator).get(s.sector)) for s in ensemble.states]
        means.append(sum(np.vdot(vectors, block @ vectors) for vectors, block in diagonal if block is not None))
    one = csr_array((np.ones(first.shape[0]), (np.arange(first.shape[0]),) * 2))
    a, b = first - means[0] * one, second - means[1] * one
    same = not (a != b).nnz and not (a != a.conj().T).nnz
    pairs = [[a]] if same else [[a.conj().T, b], [b.conj().T, a]]

    def excitations(sector: int) -> list[Excitation]:
        found = []
        for slot, operators in enumerate(pairs):
            blocks = [_by_target(space, sector, operator) for operator in operators]
            for target in sorted(blocks[0].keys() & blocks[-1].keys()):
                found.append(Excitation(slot, target, [block[target].dot for block in blocks]))
        return found

    sums = lehmann_sums(ensemble, excitations, [len(p) for p in pairs], Resolution(lowest, 1e-8, real_axis=True))
    forward, backward = (Spectrum(s.energies, s.residues[:, 0, -1]) for s in (sums[0], sums[-1]))
    return Correlation(ensemble.beta, forward, backward, complex(means[0] * means[1]))


def _by_target(space: FockSpace, sector: int, operator: csr_array) -> dict[int, csr_array]:
    """The operator's matrices from one sector into each that it reaches."""
    states, strings = space.states(sector), space.impurity
    impurity = states & ((1 << space.n) - 1)
    entries = operator.tocsc()[:, impurity].tocoo()
    before, after = impurity[entries.col], entries.row
    moved = strings.examples[strings.group[after]] - strings.examples[strings.group[before]]
    targets = space.sectors.find(space.sectors.examples[sector] + moved)
    images = states[entries.col] - before + after
    blocks = {}
    for target in np.unique(targets).tolist():
        chosen = targets == target
        where = (space.rows(target, images[chosen]), entries.col[chosen])
        blocks[target] = csr_array((entries.data[chosen], where), shape=(space.dimensions[target], len(states)))
    return blocks
