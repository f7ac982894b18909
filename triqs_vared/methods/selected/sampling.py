"""For which states and copies of a channel G is computed: all that are heavy, and an even sample of the rest."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...manybody.selected.ensemble import Ensemble
from ...model.arrays import Array, largest
from ...model.operators import mean_field

GROUPS = 4
"""The sample is dealt into that many groups, whose scatter tells its noise."""
_LEAST_FACTOR, _RIDGE = 0.2, 1e-3
"""Calibration leaves each weight this share at least, and ignores directions with this share of the variance."""


class Pick(NamedTuple):
    """A ``state`` of a ``sector``, and a ``copy``. A heavy one belongs to the ``group`` −1."""

    sector: int
    state: int
    copy: int
    weight: float
    group: int


def picks_of(ensemble: Ensemble, channel: int, most: int, tolerance: float) -> tuple[list[Pick], int]:
    """About that many at ``most``, whose weights add up to one, and the number that they were chosen from.

    Copies are alike if their occupations agree within the ``tolerance``.
    """
    every, features = _all_picks(ensemble, channel, tolerance)
    if len(every) <= most:
        return every, len(every)
    weights, heavy = np.array([pick.weight for pick in every]), np.zeros(len(every), bool)
    while (more := ~heavy & (weights * (most - heavy.sum()) > weights[~heavy].sum())).any():
        heavy |= more
    light = np.flatnonzero(~heavy)[np.argsort(features[~heavy, 0], kind="stable")]
    count, sums = max(most - int(heavy.sum()), GROUPS), np.cumsum(weights[light])
    chosen = light[np.searchsorted(sums, (np.arange(count) + 0.5) / count * sums[-1])]
    shares = _calibrated(features[chosen], weights[light] @ features[light] / sums[-1]) * sums[-1]
    sampled = [
        every[k]._replace(weight=share, group=at % GROUPS)
        for at, (k, share) in enumerate(zip(chosen, shares, strict=True))
    ]
    return [every[k] for k in np.flatnonzero(heavy)] + sampled, len(every)


def _all_picks(ensemble: Ensemble, channel: int, tolerance: float) -> tuple[list[Pick], Array]:
    """And for each, the electrons of the copy's impurity orbitals, their mean field, and the electrons of the whole copy."""
    shell, every, features = ensemble.shell, list[Pick](), []
    n, copies = shell.numbering.n, np.flatnonzero(shell.numbering.channel_of == channel).tolist()
    hartree = np.array([mean_field(shell.model.two_body, np.diag(unit)).diagonal().real for unit in np.eye(n)])
    for sector, (states, weights) in enumerate(zip(ensemble.sectors, ensemble.weights, strict=True)):
        for state, (occupations, weight) in enumerate(zip(states.occupations.T, weights / len(copies), strict=True)):
            fields, met = occupations[:n] @ hartree, dict[int, Array]()
            for copy in copies:
                own, orbitals = occupations[shell.modes[copy]], shell.numbering.copies[copy]
                same = next((k for k, other in met.items() if largest(own - other) < tolerance), None)
                if same is None:
                    met[len(every)] = own
                    every.append(Pick(sector, state, copy, weight, -1))
                    features.append([occupations[orbitals].sum(), fields[orbitals].sum(), own.sum()])
                else:
                    every[same] = every[same]._replace(weight=every[same].weight + weight)
    return every, np.array(features)


def _calibrated(features: Array, mean: Array) -> Array:
    """Nearly equal weights, with which the features have this mean. That takes the linear part from the noise."""
    offsets = features - features.mean(axis=0)
    sizes = offsets.std(axis=0) + _RIDGE * np.abs(mean)
    sizes[sizes == 0] = 1
    scaled, count = offsets / sizes, len(features)
    slopes = np.linalg.solve(
        scaled.T @ scaled / count + _RIDGE * np.eye(len(mean)), (mean - features.mean(axis=0)) / sizes
    )
    factors = np.maximum(1 + scaled @ slopes, _LEAST_FACTOR)
    return factors / factors.sum()
