"""Static quantities: those of G by Matsubara sums, and those of a many-body density matrix."""

from __future__ import annotations

from collections.abc import Iterable
from functools import reduce
from itertools import combinations

import numpy as np
from scipy.sparse import csr_array

from ..model.arrays import ROUNDING, Array, dagger, hermitian, largest
from ..model.functions.dyson import dyson
from ..model.functions.fermi import fermi, matsubara_rule
from ..model.functions.poles import Poles
from ..model.model import Model
from ..model.operators import wick
from .record import Record

_LONG_MESH = 2.0
"""A mesh must reach this many times √Σ₁, which is U for a half-filled orbital. Else it says too little of the tail."""


def density_of_green(record: Record) -> Array:
    """The density of G in the pole model's bath, in the user's basis, for a record without parts.

    That of the state that gave Σ stands in for it where the mesh is too short to tell.
    """
    found = record.solution
    density, is_sure = green_density(record.model, record.problem.omega, found.sigma, found.moments)
    return density if is_sure else found.density


def green_density(model: Model, omega: Array, sigma: Array, moments: Array) -> tuple[Array, bool]:
    """⟨c†_j c_i⟩ of G with this Σ in the model's bath, all in the user's basis, and whether the mesh is long enough.

    A free system with a few levels in place of Σ has the same tail, and its density is known. Only the difference from
    its G is summed over the mesh.
    """
    symmetry, z, densities = model.symmetry, 1j * omega, []
    by_channel = (symmetry.split(symmetry.to_adapted(x)) for x in (sigma, *moments))
    for bath, values, static, first in zip(model.baths, *by_channel, strict=True):
        d, tail = bath.matrix_size, tail_poles(first, omega[-1], values[-1] - static)
        couplings = np.hstack([bath.couplings, tail.couplings])
        free = Poles(bath.constant + static, np.append(bath.energies, tail.energies), couplings)
        energies, vectors = np.linalg.eigh(free.hamiltonian())
        weiss = bath(z)
        difference = dyson(z, weiss, values) - dyson(z, weiss, static + tail(z))
        density = (vectors[:d] * fermi(energies, model.beta)) @ dagger(vectors[:d])
        density = hermitian(density + 2 * difference.sum(axis=0) / model.mesh_beta)
        densities.append(density if np.iscomplexobj(bath.couplings) else density.real)
    return symmetry.to_user(densities), is_long_mesh(omega, symmetry.to_adapted(moments[1]))


def is_long_mesh(omega: Array, first: Array) -> bool:
    """Whether `tail_poles` can continue a Σ with this first moment beyond the mesh."""
    return bool(omega[-1] >= _LONG_MESH * np.sqrt(largest(first)))


def tail_poles(first: Array, omega: float, value: Array) -> Poles:
    """A chain of two sites, S (z − E − B B† / z)⁻¹ S†, with S S† = ``first`` and the given ``value`` at i ``omega``."""
    weights, directions = np.linalg.eigh(first)
    kept = weights > ROUNDING * max(weights[-1], omega**2)
    S = directions[:, kept] * np.sqrt(weights[kept])
    S_inverse = dagger(directions[:, kept] / np.sqrt(weights[kept]))
    rest = 1j * omega * np.eye(kept.sum()) - np.linalg.pinv(S_inverse @ value @ dagger(S_inverse))
    weights, directions = np.linalg.eigh(hermitian(1j * omega * rest))
    chain = Poles(hermitian(rest), np.zeros(len(rest)), directions * np.sqrt(weights.clip(0)))
    energies, vectors = np.linalg.eigh(chain.hamiltonian())
    return Poles(np.zeros(first.shape), energies, S @ vectors[: len(rest)])


def cumulant_of(rho: csr_array) -> Array:
    """Γ less the Γ that Wick's theorem makes of γ, for a density matrix on the Fock space."""
    n = rho.shape[0].bit_length() - 1
    ordered = np.zeros((n,) * 4, rho.dtype)
    k, l = np.triu_indices(n, 1)
    ordered[k[:, None], l[:, None], k, l] = _reduced(rho, n, 2)
    ordered = ordered - ordered.swapaxes(0, 1)
    return ordered - ordered.swapaxes(2, 3) - wick(_reduced(rho, n, 1))


def _reduced(rho: csr_array, n: int, order: int) -> Array:
    """tr(C_a ρ C_b†), where C_a empties the a-th set of ``order`` modes, the lowest first."""
    strings = np.arange(1 << n)
    below = np.cumsum([0 * strings, *((strings >> mode) & 1 for mode in range(n))], axis=0)
    sets = list(combinations(range(n), order))
    masks = np.array([sum(1 << mode for mode in modes) for modes in sets])[:, None]
    signs = np.array([(-1.0) ** below[list(modes)].sum(axis=0) for modes in sets]) * (strings & masks == 0)
    found = np.zeros((len(sets),) * 2, rho.dtype)
    for a, (mask, sign) in enumerate(zip(masks, signs, strict=True)):
        b, rest = np.nonzero(signs * sign)
        elements = np.asarray(rho[rest | mask, rest | masks[b, 0]]).ravel()
        np.add.at(found[a], b, elements * sign[rest] * signs[b, rest])
    return found


def histogram_of(rho: csr_array, holes: Iterable[int] = ()) -> Array:
    """The probability of each number of electrons, for a density matrix on the Fock space of spinors."""
    n = rho.shape[0].bit_length() - 1
    strings = np.arange(1 << n) ^ sum(1 << mode for mode in holes)
    return np.bincount(sum((strings >> mode) & 1 for mode in range(n)), rho.diagonal().real, n + 1)


def independent_histogram(density: Array) -> Array:
    """The same for a state without interaction, whose natural orbitals are filled independently."""
    return reduce(np.convolve, ([1 - n, n] for n in np.linalg.eigvalsh(density)), np.ones(1))


def correlation_energy(model: Model, omega: Array, sigma: Array, moments: Array) -> float:
    """½ tr (Σ − Σ₀) G, which is the interaction energy less that of the mean field. Σ is in the user's basis."""
    nodes, weights = matsubara_rule(model.mesh_beta, len(omega))
    z = 1j * nodes
    total, by_channel = 0.0, (model.symmetry.split(model.symmetry.to_adapted(x)) for x in (sigma, *moments))
    for bath, copies, values, static, first in zip(model.baths, model.symmetry.copies, *by_channel, strict=True):
        dynamic = np.concatenate([values - static, tail_poles(first, omega[-1], values[-1] - static)(z[len(omega) :])])
        total += copies * np.einsum("w,wij,wji->", weights, dynamic, dyson(z, bath(z), static + dynamic)).real
    return float(total) / 2
