"""For which states and copies of a channel G is computed: all that are heavy, and an even sample of the rest."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...manybody.selected.ensemble import Ensemble
from ...model.arrays import TINY, Array, largest
from ...model.operators import mean_field

GROUPS = 4
"""The sample is dealt into that many groups, whose scatter tells its noise."""
_ROUNDING = 1e-6
"""Features that differ by this share are the same."""
_NO_WEIGHT = 0.1
"""The lightest states are passed over, as long as their weights add up to less than this share of the tolerance."""
_EXCITED = 0.5
"""In units of T. A state that lies closer to the lowest may belong to its multiplet, and have the same G."""
_LEAST_FACTOR, _RIDGE = 0.2, 1e-2
"""Calibration leaves each weight this share at least, and ignores directions with this share of the variance."""


class Pick(NamedTuple):
    """A ``state`` of a ``sector``, and a ``copy``. ``factors`` multiply its weight where one group is left out."""

    sector: int
    state: int
    copy: int
    weight: float
    factors: tuple[float, ...] = ()


def picks_of(ensemble: Ensemble, most: int, tolerance: float) -> tuple[list[Pick], int]:
    """About that many at ``most`` for each channel, with weights that add up to one, and the number of all.

    Copies are alike if their occupations and their mean fields agree within the ``tolerance``.
    """
    chosen = [_sampled(ensemble, c, most, tolerance) for c in range(len(ensemble.shell.model.baths))]
    return [pick for own, _ in chosen for pick in own], sum(count for _, count in chosen)


def with_weights_of(picks: list[Pick], ensemble: Ensemble, other: Ensemble) -> list[Pick] | None:
    """With the weights that their sectors have in the ``other`` ensemble. None if it has its weight elsewhere."""
    others = {place: own.sum() for place, own in zip(other.places, other.weights, strict=True)}
    ratios = [others.get(place, 0) / own.sum() for place, own in zip(ensemble.places, ensemble.weights, strict=True)]
    weights = np.array([pick.weight * ratios[pick.sector] for pick in picks])
    channels = ensemble.shell.numbering.channel_of[[pick.copy for pick in picks]]
    totals = np.bincount(channels, weights)
    if totals.min() < _LEAST_FACTOR:
        return None
    return [pick._replace(weight=weight) for pick, weight in zip(picks, weights / totals[channels], strict=True)]


def with_lost_states(picks: list[Pick], ensemble: Ensemble, lost: float) -> list[Pick] | None:
    """Their weights if the states that hold the ``lost`` one were like the highest picks. None if none is excited."""
    energies = np.array([ensemble.sectors[pick.sector].free_energies(0)[pick.state] for pick in picks])
    weights, channels = np.array([pick.weight for pick in picks]), ensemble.shell.numbering.channel_of
    is_excited = energies > energies.min() + _EXCITED / ensemble.shell.model.beta
    for channel in range(channels.max() + 1):
        own = np.flatnonzero(is_excited & (channels[[pick.copy for pick in picks]] == channel))
        if not len(own):
            return None
        own = own[np.argsort(-energies[own], kind="stable")]
        highest = own[: np.searchsorted(np.cumsum(weights[own]), lost) + 1]
        weights[highest] *= 1 + lost / (1 - lost + TINY) / weights[highest].sum()
    return [pick._replace(weight=weight * (1 - lost + TINY)) for pick, weight in zip(picks, weights, strict=True)]


def _sampled(ensemble: Ensemble, channel: int, most: int, tolerance: float) -> tuple[list[Pick], int]:
    every, features = _all_picks(ensemble, channel, tolerance)
    if len(every) <= most:
        return every, len(every)
    weights, heavy = np.array([pick.weight for pick in every]), np.zeros(len(every), bool)
    while (more := ~heavy & (weights * (most - heavy.sum()) > weights[~heavy].sum())).any():
        heavy |= more
    light = np.flatnonzero(~heavy)[np.argsort(features[~heavy, 0], kind="stable")]
    count, sums = max(most - int(heavy.sum()), 2 * GROUPS), np.cumsum(weights[light])
    chosen = light[np.searchsorted(sums, (np.arange(count) + 0.5) / count * sums[-1])]
    mean, turns = weights[light] @ features[light] / sums[-1], np.arange(count) % (2 * GROUPS)
    shares, groups = _calibrated(features[chosen], mean), np.minimum(turns, 2 * GROUPS - 1 - turns)
    factors = np.zeros((count, GROUPS))
    for group in range(GROUPS):
        factors[groups != group, group] = _calibrated(features[chosen[groups != group]], mean) / shares[groups != group]
    parts = zip(chosen, shares * sums[-1], factors.tolist(), strict=True)
    sampled = [every[k]._replace(weight=weight, factors=tuple(own)) for k, weight, own in parts]
    return [every[k] for k in np.flatnonzero(heavy)] + sampled, len(every)


def _all_picks(ensemble: Ensemble, channel: int, tolerance: float) -> tuple[list[Pick], Array]:
    """And for each: the electrons in the copy's impurity orbitals, their mean field, and those in the whole copy."""
    shell, every, features = ensemble.shell, list[Pick](), []
    n, copies = shell.numbering.n, np.flatnonzero(shell.numbering.channel_of == channel).tolist()
    hartree = np.array([mean_field(shell.model.two_body, np.diag(unit)).diagonal().real for unit in np.eye(n)])
    rising, top_field = np.sort(np.concatenate(ensemble.weights)), largest(np.abs(hartree).sum(axis=0)) + TINY
    least = rising[np.searchsorted(np.cumsum(rising[:-1]), _NO_WEIGHT * tolerance)] / len(copies)
    for sector, (states, weights) in enumerate(zip(ensemble.sectors, ensemble.weights, strict=True)):
        for state, (occupations, weight) in enumerate(zip(states.occupations.T, weights / len(copies), strict=True)):
            if weight < least:
                continue
            fields, met = occupations[:n] @ hartree, dict[int, Array]()
            for copy in copies:
                own, orbitals = occupations[shell.modes[copy]], shell.numbering.copies[copy]
                marks = np.append(own, fields[orbitals] / top_field)
                same = next((k for k, other in met.items() if largest(marks - other) < tolerance), None)
                if same is None:
                    met[len(every)] = marks
                    every.append(Pick(sector, state, copy, weight))
                    features.append([occupations[orbitals].sum(), fields[orbitals].sum(), own.sum()])
                else:
                    every[same] = every[same]._replace(weight=every[same].weight + weight)
    return every, np.array(features)


def _calibrated(features: Array, mean: Array) -> Array:
    """Nearly equal weights, with which the features have this mean. That takes the linear part from the noise."""
    offsets = features - features.mean(axis=0)
    sizes = np.hypot(offsets.std(axis=0), mean - features.mean(axis=0)) + _ROUNDING * largest(features) + TINY
    scaled, count = offsets / sizes, len(features)
    slopes = np.linalg.solve(
        scaled.T @ scaled / count + _RIDGE * np.eye(len(mean)), (mean - features.mean(axis=0)) / sizes
    )
    factors = np.maximum(1 + scaled @ slopes, _LEAST_FACTOR)
    return factors / factors.sum()
