"""What a linear map of the orbitals does to a many-body density matrix."""

from __future__ import annotations

from itertools import combinations

import numpy as np
from scipy.sparse import block_diag, csr_array, diags_array

from ..model.arrays import Array, dagger, largest

_SAME_ORBITALS = 1e-14
"""A rotation this close to the unit matrix differs from it by rounding alone."""
_FEWEST_HOLES = 1e-14
"""The floor under the rest's holes, by whose root the overlap is divided. Less is rounding."""


def annihilator(n: int, mode: int) -> csr_array:
    """c on the Fock space of n modes."""
    strings = np.flatnonzero((np.arange(1 << n) >> mode) & 1)
    below = sum(((strings >> other) & 1 for other in range(mode)), 0 * strings)
    return csr_array(((-1.0) ** below, (strings ^ (1 << mode), strings)), shape=(1 << n,) * 2)


def rotate(rho: csr_array, basis: Array) -> csr_array:
    """ρ, given on the orbitals that are the columns of ``basis``, on the orbitals that are its rows."""
    n = len(basis)
    if largest(basis - np.eye(n)) < _SAME_ORBITALS:
        return rho
    raising = [annihilator(n, mode).T for mode in range(n)]
    creators = [csr_array(sum(basis[i, a] * raising[i] for i in np.flatnonzero(basis[:, a]))) for a in range(n)]
    strings: list[Array] = [np.zeros(1, int)]
    blocks = [np.ones((1, 1), basis.dtype)]
    for count in range(1, n + 1):
        now = np.sort([sum(1 << mode for mode in modes) for modes in combinations(range(n), count)])
        block = np.zeros((len(now),) * 2, basis.dtype)
        for mode in range(n):
            lowest = np.flatnonzero(now & -now == 1 << mode)
            parents = np.searchsorted(strings[-1], now[lowest] ^ (1 << mode))
            block[:, lowest] = creators[mode][now][:, strings[-1]] @ blocks[-1][:, parents]
        strings.append(now)
        blocks.append(block)
    parts = [u @ (rho[s][:, s] @ dagger(u)) for s, u in zip(strings, blocks, strict=True)]
    order = np.argsort(np.concatenate(strings))
    return csr_array(block_diag([csr_array(part) for part in parts], format="csr"))[order][:, order]


def admix(rho: csr_array, overlap: Array, rest_density: Array) -> csr_array:
    """The state of the modes d = overlap·c + r, where c has the state ρ and r is Gaussian with ``rest_density``.

    Mixing with a Gaussian state is the same as losing electrons to an empty mode, then gaining from a full one.
    """
    holes, gain_axes = np.linalg.eigh(np.eye(len(overlap)) - rest_density)
    kept = np.sqrt(np.clip(holes, _FEWEST_HOLES, 1))
    left, survival, right = np.linalg.svd(dagger(gain_axes) @ overlap / kept[:, None])
    rho = _damp(rotate(rho, right), np.minimum(survival, 1), gains=False)
    return rotate(_damp(rotate(rho, left), kept, gains=True), gain_axes)


def with_particle_hole_image(rho: csr_array, particle_hole: Array) -> csr_array:
    """ρ averaged with its image under the particle-hole transformation S, whose density is 1 − S γ S†."""
    n = len(particle_hole)
    flip = csr_array(diags_array(np.ones(1 << n)))
    for mode in range(n):
        flip = flip @ (annihilator(n, mode) + annihilator(n, mode).T)
    return (rho + rotate(csr_array(flip @ rho.conj() @ flip.T), particle_hole)) / 2


def _damp(rho: csr_array, amplitudes: Array, *, gains: bool) -> csr_array:
    n = len(amplitudes)
    for mode, amplitude in enumerate(amplitudes):
        jump = annihilator(n, mode).T if gains else annihilator(n, mode)
        stay = diags_array(np.where(((np.arange(1 << n) >> mode) & 1) != gains, amplitude, 1.0))
        rho = csr_array(stay @ rho @ stay + (1 - amplitude**2) * (jump @ rho @ jump.T))
    return rho
