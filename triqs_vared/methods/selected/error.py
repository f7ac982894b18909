"""The variations of a selected basis. benchmarks/selected.py sets their estimate beside reference answers."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...model.arrays import TINY, Array, imaginary, largest
from ...model.functions.continuum import Continuum
from ...model.functions.dyson import dyson
from ...model.functions.poles import Poles
from ...model.model import Model
from ...results.state import VariationalState
from ...results.uncertainty import StateChange, Variation
from ..variations import Variations
from .estimator import Mixture

_SLOWEST = 0.7
"""The fine bases are taken to keep no more than this share of the coarse ones' error."""
_PER_LOST_WEIGHT = 0.17
"""Without any of its thermal excitations, Σ(iω₀) of a metal is wrong by at least this share of its imaginary part.

That is the least error of a lost weight, for the case that the highest states found are mere excitations of the bath.
"""
_SIGNAL = 0.25
"""At least this share of the squared difference between two bases counts as real, as its noise is known roughly."""
_UNCONVERGED = 1e-8
"""The relative error that eigenstates and Lanczos runs leave at least."""
_RESOLUTION = 0.1
"""Spectra are compared at a distance from the real axis of this share of the frequency, which is what they resolve."""
_REACH = 30
"""Spectra are compared out to this many times the model's scale."""

_BASIS, _THERMAL, _NOISE = "smaller basis", "more thermal states", "sample of states"


class Other(NamedTuple):
    """Σ of another calculation, and the change of its ``state``."""

    sigma: Mixture
    state: StateChange


@dataclass(frozen=True)
class Sample:
    """Σ on one mesh in the ``fine`` bases, and what it would be otherwise.

    The ``coarse`` bases have a second-order term that the fine ones lower to the share ``convergence``. They have their
    own weights too, unless these lie in other sectors. In the ``warmer`` ensemble the highest states have the
    ``lost_weight`` too; there is none if no state is excited. The ``unrestricted`` one lacks the limit on excitations,
    if there is one. ``without`` has the fine and the coarse Σ without each group of sampled states. ``complete`` is
    what all determinants, thermal states and bath levels are expected to change in the state.
    """

    fine: Mixture
    coarse: Other
    warmer: Other | None
    unrestricted: Other | None
    without: list[tuple[Mixture, Mixture]]
    complete: StateChange
    has_same_sectors: bool
    convergence: float
    lost_weight: float


class Causes(NamedTuple):
    """Errors from too few determinants, too few thermal states, the sample's noise, and all that is ``fixed``."""

    basis: float
    thermal: float
    noise: float
    fixed: float

    @property
    def total(self) -> float:
        return float(np.linalg.norm(self))


def left_over(convergence: float) -> float:
    """r / (1 − r) with r = √convergence: the error of the fine bases over their step from the coarse ones.

    That assumes a geometric series. Errors are linear in the amplitudes that are left out, while E₂ is quadratic.
    """
    ratio = min(np.sqrt(convergence), _SLOWEST)
    return float(ratio / (1 - ratio))


def mean_poles(sigmas: Iterable[Mixture]) -> list[Poles]:
    """Σ of each channel, averaged over the meshes."""
    return [Poles.sum(parts).times(1 / len(parts)) for parts in zip(*(own.poles for own in sigmas), strict=True)]


class _Direction(NamedTuple):
    """A variation is ``factor`` times the change to the mean of these ``sigmas``."""

    name: str
    factor: float
    sigmas: list[Mixture]
    state: StateChange


class SelectedErrors:
    """Of the mean over the ``samples`` of all meshes, whose density matrices are ``states``."""

    def __init__(
        self, model: Model, varied: Variations, samples: Sequence[Sample], states: Sequence[VariationalState]
    ) -> None:
        self._model, self._varied, self._samples, self._states = model, varied, samples, states
        self._fine = [sample.fine for sample in samples]
        self._unchanged = StateChange(np.zeros(states[0].density.shape))
        self._convergence, self._lost = np.mean([(own.convergence, own.lost_weight) for own in samples], axis=0)
        self._directions = list(self._other_answers())

    def variations(self, smoothed: Callable[[list[Poles]], list[Continuum]] | None) -> tuple[list[Variation], Causes]:
        """``smoothed`` gives the spectrum of Σ, if it has a smooth one."""
        varied, found = self._varied, []
        own = None if smoothed is None else smoothed(mean_poles(self._fine))
        for name, factor, sigmas, state in self._directions:
            change = replace(self._towards(name, sigmas), state=state)
            if smoothed is not None and own is not None:
                change = replace(change, spectrum=tuple(map(Continuum.less, smoothed(mean_poles(sigmas)), own)))
            found.append(change.times(factor))
        complete = _mean_change([sample.complete for sample in self._samples])
        found.append(replace(found[0].times(0), name="complete basis", state=complete, spectrum=None))

        size, green = largest(varied.green), varied.green[0]
        unseen = self._unseen()
        width = imaginary(self._model.symmetry.to_user(_mean(self._fine, 1j * varied.omega[:1]))[0])
        at_least = _PER_LOST_WEIGHT * self._lost * largest(green @ width @ green)
        beyond = np.sqrt(max(at_least**2 - varied.error(own for own in found if own.name == _THERMAL) ** 2, 0))
        found += varied.of_size(_BASIS, unseen[0] * size) + varied.of_size(_THERMAL, max(unseen[1] * size, beyond))
        found += varied.of_size("Lanczos runs", _UNCONVERGED * varied.correlated)
        named = [varied.error(own for own in found if own.name == name) for name in (_BASIS, _THERMAL, _NOISE)]
        fixed = varied.error(own for own in found if own.name not in (_BASIS, _THERMAL, _NOISE))
        return found, Causes(named[0], named[1], named[2], max(fixed, _UNCONVERGED * size))

    def of_spectrum(self, lowest: float) -> float:
        """∫ |δA(ω)| dω of the worst orbital, at the distance ω/10 + ``lowest`` from the real axis."""
        model, top = self._model, np.arcsinh(max(_REACH * self._model.scale / lowest, 2))
        x = lowest * np.sinh(np.linspace(-top, top, 2 * int(top / _RESOLUTION) + 1))
        z = x + 1j * (_RESOLUTION * np.abs(x) + lowest)

        def spectrum(sigmas: list[Mixture]) -> Array:
            pairs = zip(model.baths, model.mirror_average(partial(_mean, sigmas), z, about_field=True), strict=True)
            return -np.hstack([np.einsum("wii->wi", dyson(z, bath(z), sigma)).imag for bath, sigma in pairs]) / np.pi

        own = spectrum(self._fine)
        areas = [each.factor * np.gradient(x) @ np.abs(spectrum(each.sigmas) - own) for each in self._directions]
        return float(np.linalg.norm([largest(np.linalg.norm(areas, axis=0)), *self._unseen()]))

    def _other_answers(self) -> Iterator[_Direction]:
        samples, groups = self._samples, max(len(sample.without) for sample in self._samples)
        jackknife = np.sqrt((groups - 1) / groups) if groups else 0.0
        without = [[s.without[k] if s.without else (s.fine, s.coarse.sigma) for s in samples] for k in range(groups)]
        pairs = [[[pair[side] for pair in group] for side in (0, 1)] for group in without]
        for fine, _ in pairs:
            yield _Direction(_NOISE, jackknife, fine, self._unchanged)

        coarse = self._direction(_BASIS, [sample.coarse for sample in samples])
        step = self._towards(_BASIS, coarse.sigmas)
        steps = [self._towards(_BASIS, b).sigma - self._towards(_BASIS, a).sigma - step.sigma for a, b in pairs]
        noise = jackknife * self._varied.error(replace(step, sigma=own) for own in steps)
        signal = np.sqrt(max(1 - (noise / (self._varied.error([step]) + TINY)) ** 2, _SIGNAL))
        yield coarse._replace(factor=signal * left_over(self._convergence))

        if any(sample.warmer for sample in samples):
            yield self._direction(_THERMAL, [sample.warmer for sample in samples])
        if any(sample.unrestricted for sample in samples):
            yield self._direction("no limit on excitations", [sample.unrestricted for sample in samples])
        if len(samples) > 1:
            for k, state in enumerate(self._states):
                change = _mean_change([state_change(other, state) for other in self._states])
                yield _Direction("one mesh", 1 / np.sqrt(len(samples) * (len(samples) - 1)), [self._fine[k]], change)

    def _direction(self, name: str, others: Sequence[Other | None]) -> _Direction:
        given = [other or Other(own, self._unchanged) for other, own in zip(others, self._fine, strict=True)]
        return _Direction(name, 1.0, [own.sigma for own in given], _mean_change([own.state for own in given]))

    def _towards(self, name: str, sigmas: list[Mixture]) -> Variation:
        return self._varied.towards(name, partial(_mean, sigmas))

    def _unseen(self) -> tuple[float, float]:
        """The shares of G that are uncertain because there is no coarse or no warmer ensemble to compare with."""
        elsewhere = np.mean([not sample.has_same_sectors for sample in self._samples])
        untested = np.mean([sample.warmer is None for sample in self._samples])
        return float(elsewhere * min(self._convergence, 1)), float(untested * self._lost)


def state_change(state: VariationalState, other: VariationalState) -> StateChange:
    return StateChange(other.density - state.density, (other.cumulant - state.cumulant).dense)


def _mean_change(changes: Sequence[StateChange]) -> StateChange:
    cumulants = [own.cumulant for own in changes if own.cumulant is not None]
    density, free_energy = sum(own.density for own in changes), sum(own.free_energy for own in changes)
    return StateChange(np.asarray(density), np.sum(cumulants, axis=0) if cumulants else None, free_energy).times(
        1 / len(changes)
    )


def _mean(sigmas: Sequence[Mixture], z: Array) -> list[Array]:
    return [np.mean(parts, axis=0) for parts in zip(*(sigma(z) for sigma in sigmas), strict=True)]
