"""Two ways to shorten a sum of very many poles."""

from __future__ import annotations

import numpy as np

from ...linalg.jit import in_place
from ...model.arrays import Array
from ...model.functions.spectrum import Spectrum

_NODES = 16
"""Chebyshev nodes per octave. The error falls more than fourfold with each, which gives about 1e-10."""
_MAX_REAL_POLES = 20_000
"""Bounds the memory of a spectrum, and the time to evaluate it on a mesh."""
_LIGHTEST_POLE = 1e-15
"""Residues are pure numbers that add up to about one, so this is their rounding."""
_BIN_WIDTHS = (1e-11, 1e-5, 1e-4, 3e-4)
"""Relative widths, tried in turn. The first merges only what differs by rounding."""
_EVEN_BINS = 0.05
"""Within this share of the poles' root mean square energy, bins stop shrinking towards zero."""


def for_matsubara(spectrum: Spectrum, lowest: float) -> Spectrum:
    """A few hundred poles with the same moments, and the same values to 1e-10 at |iω| ≥ ``lowest``.

    The real axis is cut into octaves, and each pole is spread on the Chebyshev nodes of its own.
    """
    if not len(spectrum.energies):
        return spectrum
    octaves = int(np.log2(max(np.abs(spectrum.energies).max() / lowest, 1))) + 2
    outer = lowest * 2.0 ** np.arange(octaves)
    edges = np.concatenate([-outer[::-1], [0], outer])
    flat = np.ascontiguousarray(spectrum.residues.reshape(len(spectrum.energies), -1))
    octave = np.searchsorted(edges, spectrum.energies, side="right") - 1
    moments = np.zeros((len(edges) - 1, _NODES, flat.shape[1]), flat.dtype)
    _add_moments(spectrum.energies, flat.view(float), edges, octave, moments.view(float))
    angles = np.pi * (np.arange(_NODES) + 0.5) / _NODES
    spread = np.cos(np.outer(angles, np.arange(_NODES))) * np.where(np.arange(_NODES), 2, 1) / _NODES
    nodes = edges[:-1, None] + np.diff(edges)[:, None] * (1 + np.cos(angles)) / 2
    used = moments.any(axis=(1, 2))
    return Spectrum(nodes[used].ravel(), (spread @ moments[used]).reshape(-1, *spectrum.residues.shape[1:]))


def for_real_axis(spectrum: Spectrum) -> Spectrum:
    """Poles that coincide merged; and if they are still too many, close ones merged at their centre of weight."""
    size = np.abs(spectrum.residues).sum(axis=(1, 2))
    keep = size > _LIGHTEST_POLE
    energies, residues, size = spectrum.energies[keep], spectrum.residues[keep], size[keep]
    if not len(energies):
        return Spectrum(energies, residues)
    typical = np.sqrt(np.average(energies**2, weights=size))
    if not typical:
        return Spectrum(np.zeros(1), residues.sum(axis=0, keepdims=True))
    for width in _BIN_WIDTHS:
        # Bins widen away from zero, where Matsubara frequencies look closest.
        _, bins = np.unique(np.rint(np.arcsinh(energies / (_EVEN_BINS * typical)) / width), return_inverse=True)
        if bins.max() < _MAX_REAL_POLES:
            break
    merged = np.zeros((bins.max() + 1, *residues.shape[1:]), residues.dtype)
    np.add.at(merged, bins, residues)
    return Spectrum(np.bincount(bins, size * energies) / np.bincount(bins, size), merged)


@in_place
def _add_moments(energies: Array, weights: Array, edges: Array, octave: Array, moments: Array) -> None:
    for k in range(len(energies)):
        at = octave[k]
        x = (2 * energies[k] - edges[at] - edges[at + 1]) / (edges[at + 1] - edges[at])
        older, newer = x, 1.0
        for order in range(_NODES):
            for w in range(weights.shape[1]):
                moments[at, order, w] += newer * weights[k, w]
            older, newer = newer, 2 * x * newer - older
