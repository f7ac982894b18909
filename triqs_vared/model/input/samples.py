"""A long Matsubara mesh condensed to about a hundred nodes, with the noise of its data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, imaginary, scaled_identity

_KEPT = 16
"""The lowest frequencies stay as they are: an octave of them has fewer points than it would get nodes."""
_NODES_PER_OCTAVE = 12
"""Enough for a polynomial to follow any spectral representation over an octave; see `condense`."""
_SPARE_POINTS = 4
"""An octave needs this many points beyond its nodes, whose scatter is the estimate of the noise."""
_NOISE_OCTAVES = 3
"""The lowest octaves, from which the noise is extended downwards."""
_LEVER = 1.5
"""|G0⁻¹| must grow by this factor over those octaves before a power law is read from them."""
_THINNING = 1.2
"""The ratio of the indices that `thinned` keeps. A function with a spectral representation is smooth over that."""


def matsubara(beta: float, n_iw: int) -> Array:
    """The first positive fermionic frequencies."""
    return (2 * np.arange(n_iw) + 1) * np.pi / beta


def thinned(n_iw: int) -> Array:
    """The indices of the first frequencies, of ever fewer after them, and of the last."""
    count = int(np.log(n_iw) / np.log(_THINNING)) + 2
    return np.unique(np.round(np.geomspace(1, n_iw, count)).astype(int)) - 1


@dataclass(frozen=True)
class Samples:
    """Matrices at iω. A node stands for ``counts`` mesh points; ``noise`` is the rms error of one of its elements."""

    omega: Array
    values: Array
    counts: Array
    noise: Array

    @property
    def stiffness(self) -> Array:
        """ω + |Im Δ|. It bounds 1/|G| from below, so an error of Δ over it bounds the relative error of G."""
        width = np.einsum("wii->w", imaginary(self.values)).real / self.values.shape[-1]
        return self.omega + np.abs(width)


def condense(omega: Array, values: Array) -> Samples:
    """Keep the lowest frequencies, and replace each octave above by the Gauss nodes of its points.

    A function with a spectral representation is a polynomial of low degree on an octave, to about 1e-9. So the
    polynomial's values at the nodes hold all the signal, and what it leaves over measures the noise.
    """
    edges = [_KEPT]
    while 3 * edges[-1] <= len(omega):
        edges.append(2 * edges[-1])
    if len(omega) - _KEPT < _NODES_PER_OCTAVE + _SPARE_POINTS:
        return Samples(omega, values, np.ones(len(omega)), np.zeros(len(omega)))
    octaves = [_octave(omega[a:b], values[a:b]) for a, b in zip(edges, [*edges[1:], len(omega)], strict=True)]
    kept = Samples(omega[:_KEPT], values[:_KEPT], np.ones(_KEPT), _low_noise(omega[:_KEPT], values[:_KEPT], octaves))
    parts = [kept, *octaves]
    return Samples(*(np.concatenate([getattr(p, f) for p in parts]) for f in ("omega", "values", "counts", "noise")))


def _octave(omega: Array, values: Array) -> Samples:
    x = np.linspace(-1, 1, len(omega))
    polynomials = np.linalg.qr(np.polynomial.legendre.legvander(x, _NODES_PER_OCTAVE - 1))[0]
    nodes, rotation = np.linalg.eigh(polynomials.T @ (omega[:, None] * polynomials))
    cardinal = polynomials @ rotation
    root_counts = cardinal.sum(axis=0)
    flat = values.reshape(len(omega), -1)
    projected = cardinal.T @ flat
    variance = np.sum(np.abs(flat - cardinal @ projected) ** 2, axis=0) / (len(omega) - _NODES_PER_OCTAVE)
    present = max(1, np.count_nonzero(flat.any(axis=0)))
    noise = np.sqrt(variance.sum() / present) / np.abs(root_counts)
    return Samples(nodes, (projected / root_counts[:, None]).reshape(-1, *values.shape[1:]), root_counts**2, noise)


def _low_noise(omega: Array, values: Array, octaves: list[Samples]) -> Array:
    """Extend the noise to the lowest frequencies: it is flat if it was added to Δ, and ∝ |G0|⁻² if added to G0."""

    def inverse_g0(w: Array, v: Array) -> Array:
        return np.linalg.norm(scaled_identity(1j * w, v.shape[-1]) - v, axis=(1, 2))

    noise = np.array([o.noise[0] * np.sqrt(o.counts[0]) for o in octaves[:_NOISE_OCTAVES]])
    size = np.array([inverse_g0(o.omega, o.values).mean() for o in octaves[:_NOISE_OCTAVES]])
    power = 0.0
    if noise.all() and size[-1] > _LEVER * size[0]:
        power = np.clip(np.log(noise[-1] / noise[0]) / np.log(size[-1] / size[0]), 0, 2)
    return noise[0] * (inverse_g0(omega, values) / size[0]) ** power
