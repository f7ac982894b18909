"""Σ from a cluster: by Dyson's equation, by its moments, and made causal and particle-hole symmetric."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from .._base import Array, dagger, hermitian, imaginary, largest, scaled_identity
from ..bath.convex import nearest_causal
from ..ed.hamiltonian import Cluster
from ..ed.spectrum import Spectrum
from ..problem.model import Model
from ..problem.operators import mean_field
from ..problem.poles import Poles

ByChannel = Callable[[Array], list[Array]]


def dyson(cluster: Cluster, green: Sequence[Spectrum], z: Array) -> list[Array]:
    """The cluster's own Σ(z) in each channel."""
    return [
        scaled_identity(z, bath.n_orbitals) - bath(z) - np.linalg.inv(g(z))
        for bath, g in zip(cluster.baths, green, strict=True)
    ]


def moments(two_body: Array, density: Array, pairs: Array) -> Array:
    """Σ₀ and Σ₁ of Σ(z) = Σ₀ + Σ₁/z + …, from γ and Γ. With q = [c, H_int], Σ₁ = ⟨{q, q†}⟩ − Σ₀²."""
    v, field = two_body, mean_field(two_body, density)
    n = len(v)
    inner = np.einsum("pj,ijkl->ipkl", density, v) / 2
    inner = inner - np.einsum("ijkl,pkjq->ipql", v, pairs, optimize=["einsum_path", (0, 1)])
    inner = inner + np.tensordot(v, pairs, 2) / 4
    first = hermitian(inner.reshape(n, -1) @ dagger(v.reshape(n, -1))) - field @ field
    return np.array([field, _positive_part(first)])  # a state corrected to first order need not be positive


def causal(omega: Array, sigma: Array, weights: Array, constant: Array, first_moment: Array, real: bool) -> Poles:
    """The causal function nearest to Σ(iω) under ``weights`` that has exactly these moments."""
    strengths, axes = np.linalg.eigh(first_moment)
    root = (axes * np.sqrt(np.maximum(strengths, 0))) @ dagger(axes)
    if not root.any():
        return Poles.bare(constant)
    far = 100 * omega[-1]
    # One more node, far out and heavy, pins the first moment; what little is left is scaled away below.
    pin = 10 * largest(weights[:, None, None] * (sigma - constant)) * far / largest(first_moment)
    poles = nearest_causal(
        np.append(omega, far),
        np.concatenate([sigma - constant, [root @ root / (1j * far)]]),
        np.append(weights, pin),
        reach=omega[-1] / 3,
        real=real,
        free_constant=False,
        pinned_tail=True,
    )
    if not poles.n_levels:
        return Poles(constant, np.zeros(len(root)), root)
    left, _, right = np.linalg.svd(dagger(root) @ poles.couplings, full_matrices=False)
    return Poles(constant, poles.energies, root @ left @ right)


def clipped(sigma: Array) -> Array:
    """Σ in the upper half plane without any positive part of Im Σ."""
    return sigma - 1j * _positive_part(imaginary(sigma))


def _positive_part(matrices: Array) -> Array:
    values, axes = np.linalg.eigh(matrices)
    return (axes * np.maximum(values, 0)[..., None, :]) @ dagger(axes)


def mirror_average(model: Model, function: ByChannel, z: Array, *, about_field: bool) -> list[Array]:
    """A function averaged with its particle-hole image −S F(−z) S†, if the model has that symmetry.

    A self-energy is reflected ``about_field``, the mean field of the half-filled shell.
    """
    values = function(z)
    if model.particle_hole is None:
        return values
    opposite = values if not z.real.any() else function(-z.conj())
    images = model.mirrored([dagger(part) for part in opposite])
    centres = model.symmetry.split(model.half_filled_field * about_field)
    return [(value - image) / 2 + centre for value, image, centre in zip(values, images, centres, strict=True)]
