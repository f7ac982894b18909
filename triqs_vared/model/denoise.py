"""Restore the structure of noisy input, where the data cannot tell it from exact."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from .arrays import Array
from .samples import Samples

_COSTLY_ORBITALS = 6
_ROUNDING = 4e-7
"""From that many spin-orbitals on, sub-blocks this close (relative) count as equal: DFT input is rounded."""


def denoise(samples: Samples) -> Samples:
    """Zero the elements, drop the asymmetry and average the sub-blocks that differ by noise alone.

    Noise in an element that should vanish would otherwise cost the cluster its quantum numbers.
    """
    values, noise = samples.values, samples.noise
    if values.shape[1] >= _COSTLY_ORBITALS:
        values = _average_equal_blocks(values, _ROUNDING * samples.stiffness)
    if noise.all():
        # Averaging comes first too, so that equal blocks get the same verdict on each element.
        values = _average_equal_blocks(values, noise)
        empty = _is_noise(values, noise) & ~np.eye(values.shape[1], dtype=bool)
        values[:, empty & empty.T] = 0
        if _is_noise((values - values.swapaxes(1, 2)) / np.sqrt(2), noise).all():
            values = (values + values.swapaxes(1, 2)) / 2
        values = _average_equal_blocks(values, noise)
    return replace(samples, values=values)


def _is_noise(difference: Array, noise: Array) -> Array:
    """For each matrix element."""
    score = np.abs(difference / noise[:, None, None]) ** 2
    return (score.mean(axis=0) < 2.5) & (score.max(axis=0) < 25)


def _average_equal_blocks(values: Array, noise: Array) -> Array:
    count, component = connected_components(values.any(axis=0), directed=False)
    groups: list[list[tuple[slice, Array, Array]]] = []
    for members in (np.flatnonzero(component == c) for c in range(count)):
        block = (slice(None), members[:, None], members)
        for group in groups:
            first = values[group[0]]
            if first.shape[1] == len(members) and _is_noise((first - values[block]) / np.sqrt(2), noise).all():
                group.append(block)
                break
        else:
            groups.append([block])
    averaged = np.zeros_like(values)
    for group in groups:
        mean = np.mean([values[block] for block in group], axis=0)
        for block in group:
            averaged[block] = mean
    return averaged
