"""Causal matrix functions as sums of poles."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from ..arrays import ROUNDING, Array, dagger, largest
from ..structure import BlockStructure

_UNCOUPLED = 1e-8
"""A coupling this far below the largest has a residue, its square, that is lost in rounding."""
_CHUNK = 2**18
"""The most pairs of frequency and pole that are held at once: 4 MB."""


@dataclass(frozen=True)
class Poles:
    """F(z) = constant + Σ_k v_k v_k† / (z − energies[k]), with v_k the columns of ``couplings``.

    As a bath, ``constant`` is the impurity level. A self-energy has the same form.
    """

    constant: Array
    energies: Array
    couplings: Array

    @classmethod
    def bare(cls, constant: Array) -> Poles:
        return cls(constant, np.zeros(0), np.zeros((len(constant), 0), constant.dtype))

    @classmethod
    def sum(cls, parts: Sequence[Poles]) -> Poles:
        constant = np.sum([part.constant for part in parts], axis=0)
        return cls(constant, np.concatenate([p.energies for p in parts]), np.hstack([p.couplings for p in parts]))

    @property
    def matrix_size(self) -> int:
        return len(self.constant)

    @property
    def n_levels(self) -> int:
        return len(self.energies)

    @property
    def spread(self) -> float:
        """The standard deviation of the energies, by their weights."""
        weights = np.linalg.norm(self.couplings, axis=0) ** 2
        return float(np.sqrt(np.cov(self.energies, aweights=weights, ddof=0))) if self.n_levels > 1 else 0.0

    @property
    def residues(self) -> Array:
        return np.einsum("ik,jk->kij", self.couplings, self.couplings.conj())

    def __call__(self, z: Array) -> Array:
        return self.constant + pole_sum(self.energies, self.residues, z)

    def hamiltonian(self) -> Array:
        """The one-particle matrix of impurity and bath, impurity first."""
        return np.block([[self.constant, self.couplings], [dagger(self.couplings), np.diag(self.energies)]])

    def with_constant(self, constant: Array) -> Poles:
        return Poles(constant, self.energies, self.couplings)

    def times(self, factor: float) -> Poles:
        """The function times a positive number."""
        return Poles(factor * self.constant, self.energies, np.sqrt(factor) * self.couplings)

    def projected(self, orbitals: Array) -> Poles:
        """The bath restricted to the span of orthonormal ``orbitals``."""
        energies, rotation = np.linalg.eigh(dagger(orbitals) @ (self.energies[:, None] * orbitals))
        return Poles(self.constant, energies, self.couplings @ orbitals @ rotation)

    def diagonalized(self, orbitals: Array) -> tuple[Array, Array]:
        """The levels within the span of orthonormal ``orbitals``, and their own orbitals."""
        energies, rotation = np.linalg.eigh(dagger(orbitals) @ (self.energies[:, None] * orbitals))
        return energies, orbitals @ rotation

    def condensed(self, edges: Array) -> Poles:
        """At most two levels per orbital between any two rising ``edges``, with the same moments up to the third."""
        bins, parts = np.searchsorted(edges, self.energies), [Poles.bare(self.constant)]
        for members in (bins == number for number in np.unique(bins)):
            part = Poles(0 * self.constant, self.energies[members], self.couplings[:, members])
            if part.n_levels > 2 * part.matrix_size:
                offsets = (part.energies - part.energies.mean()) / (np.ptp(part.energies) or np.inf)
                left, lengths, _ = np.linalg.svd(dagger(np.vstack([part.couplings, part.couplings * offsets])), False)
                part = part.projected(left[:, lengths > _UNCOUPLED * lengths[0]])
            parts.append(part)
        return Poles.sum(parts)

    def weight_up_to(self, energies: Array) -> Array:
        """The share of the weight from zero to each energy, negative below zero, and linear between the levels."""
        levels, which = np.unique(self.energies, return_inverse=True)
        weights = np.bincount(which, np.linalg.norm(self.couplings, axis=0) ** 2)
        shares = (np.cumsum(weights) - weights / 2) / weights.sum()
        return np.interp(energies, levels, shares) - np.interp(0, levels, shares)

    def minimal(self) -> Poles:
        """The same function without the levels, or combinations of degenerate levels, that do not couple."""
        order = np.argsort(self.energies, kind="stable")
        apart = np.diff(self.energies[order]) > ROUNDING * largest(self.energies)
        floor = _UNCOUPLED * largest(self.couplings)
        energies, columns = [], []
        for group in np.split(order, np.flatnonzero(apart) + 1) if self.n_levels else []:
            block = self.couplings[:, group]
            if len(group) > 1:
                left, values, _ = np.linalg.svd(block, full_matrices=False)
                block = left * values
            for column in block.T[np.linalg.norm(block, axis=0) > floor]:
                energies.append(self.energies[group[0]])
                columns.append(np.abs(column) if len(column) == 1 else column)
        if not columns:
            return Poles.bare(self.constant)
        return Poles(self.constant, np.array(energies), np.array(columns).T)


def joined_poles(blocks: BlockStructure, poles: Mapping[str, Poles]) -> Poles:
    """The baths of all blocks as one."""
    parts = [poles[name] for name in blocks.names]
    return Poles(
        block_diag(*(p.constant for p in parts)),
        np.concatenate([p.energies for p in parts]),
        block_diag(*(p.couplings for p in parts)),
    )


def pole_sum(energies: Array, residues: Array, z: Array) -> Array:
    """Σ_k residues[k] / (z − energies[k]), in pieces of bounded memory."""
    flat = residues.reshape(len(energies), math.prod(residues.shape[1:]))
    out = np.empty((len(z), flat.shape[1]), complex)
    step = max(1, _CHUNK // max(1, len(energies)))
    for at in range(0, len(z), step):
        out[at : at + step] = (1 / (z[at : at + step, None] - energies)) @ flat
    return out.reshape(len(z), *residues.shape[1:])
