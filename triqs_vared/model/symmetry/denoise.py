"""Restore the structure of noisy input, where the data cannot tell it from exact."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..arrays import Array
from ..input.samples import Samples

_COSTLY_ORBITALS = 6
"""From that many spin-orbitals on, a symmetry lost to rounding costs minutes."""
_ROUNDING = 4e-7
"""Sub-blocks of a costly problem that are this close (relative) count as equal: DFT input has six digits."""
_MEAN_SCORE, _PEAK_SCORE = 2.5, 25.0
"""Bounds on |difference / noise|², which is 1 on average for pure noise. They allow for the noise's own uncertainty."""


def denoise(samples: Samples) -> tuple[Samples, dict[str, float]]:
    """Zero the elements, drop the asymmetry and average the sub-blocks that differ by noise alone.

    Noise in an element that should vanish would otherwise cost the cluster its quantum numbers. The second item has
    the relative change of G0 that each of these steps made.
    """
    values, noise, stiffness = samples.values, samples.noise, samples.stiffness
    changes: dict[str, float] = {}

    def impose(symmetry: str, new: Array) -> Array:
        change = np.abs(new - values).max(axis=(1, 2)) / stiffness**2 * stiffness.min()
        changes[symmetry] = max(changes.get(symmetry, 0.0), float(change.max()))
        return new

    equal = "spins or orbitals were made equal"
    if values.shape[1] >= _COSTLY_ORBITALS:
        values = impose(equal, _average_equal_blocks(values, _ROUNDING * stiffness))
    if noise.all():
        # Averaging comes first too, so that equal blocks get the same verdict on each element.
        values = impose(equal, _average_equal_blocks(values, noise))
        empty = _is_noise(values, noise) & ~np.eye(values.shape[1], dtype=bool)
        values = impose("off-diagonal elements were set to zero", np.where(empty & empty.T, 0, values))
        if _is_noise((values - values.swapaxes(1, 2)) / np.sqrt(2), noise).all():
            values = impose("hoppings were made real", (values + values.swapaxes(1, 2)) / 2)
        values = impose(equal, _average_equal_blocks(values, noise))
    return replace(samples, values=values), changes


def _is_noise(difference: Array, noise: Array) -> Array:
    """For each matrix element."""
    score = np.abs(difference / noise[:, None, None]) ** 2
    return (score.mean(axis=0) < _MEAN_SCORE) & (score.max(axis=0) < _PEAK_SCORE)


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
