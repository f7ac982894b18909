"""Restore the structure of noisy input, where the data cannot tell it from exact."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._base import Array
from .samples import Samples


def denoise(samples: Samples) -> Samples:
    """Zero the elements, drop the asymmetry and average the sub-blocks that differ by noise alone.

    Noise in an element that should vanish would otherwise cost the cluster its quantum numbers.
    """
    if not samples.noise.all():
        return samples
    values = samples.values.copy()
    n = values.shape[1]

    def is_noise(difference: Array) -> Array:
        score = np.abs(difference / samples.noise[:, None, None]) ** 2
        return (score.mean(axis=0) < 2.5) & (score.max(axis=0) < 25)

    empty = is_noise(values) & ~np.eye(n, dtype=bool)
    values[:, empty & empty.T] = 0
    if is_noise((values - values.swapaxes(1, 2)) / np.sqrt(2)).all():
        values = (values + values.swapaxes(1, 2)) / 2
    count, component = connected_components(values.any(axis=0), directed=False)
    groups: list[list[tuple[slice, Array, Array]]] = []
    for members in (np.flatnonzero(component == c) for c in range(count)):
        block = (slice(None), members[:, None], members)
        for group in groups:
            if len(group[0][2]) == len(members) and is_noise((values[group[0]] - values[block]) / np.sqrt(2)).all():
                group.append(block)
                break
        else:
            groups.append([block])
    for group in groups:
        mean = np.mean([values[block] for block in group], axis=0)
        for block in group:
            values[block] = mean
    return replace(samples, values=values)
