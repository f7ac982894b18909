"""The error of a selected basis, by its causes. benchmarks/selected.py sets the estimate beside reference answers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ...model.arrays import Array, imaginary, largest
from ...model.functions.dyson import dyson
from ...model.functions.poles import Poles
from ...model.model import Model
from ...results.self_energy import ErrorBudget
from ..method import Alternative
from .estimator import Channels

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
_REACH, _NODES_PER_E_FOLD = 30, 3
"""G is compared out to this many times the model's scale, on logarithmic nodes."""
_RESOLUTION = 0.1
"""Spectra are compared at a distance from the real axis of this share of the frequency, which is what they resolve."""


class Sampled(NamedTuple):
    """Σ from ``all`` picks, and from those ``without`` each of their groups."""

    all: Channels
    without: list[Channels]


@dataclass(frozen=True)
class Sample:
    """Σ on one mesh, as ``sigmas`` and as the ``fine`` function, and what it would be otherwise.

    The ``coarse`` one has smaller bases, whose second-order term the fine ones lower to the share ``convergence``. It
    has their weights too, unless these lie in other sectors. In the ``warmer`` one the highest states have the
    ``lost_weight`` too, and it is None if none of them is excited. The ``unrestricted``
    one lacks the limit on excitations, if there is one.
    """

    sigmas: list[Poles]
    fine: Sampled
    coarse: Sampled
    has_same_sectors: bool
    warmer: Channels | None
    unrestricted: Channels | None
    convergence: float
    lost_weight: float


class Causes(NamedTuple):
    """Errors from too few determinants, thermal states and picks, and from what no larger basis mends."""

    basis: float
    thermal: float
    noise: float
    fixed: float

    @property
    def total(self) -> float:
        return float(np.linalg.norm(self))


def basis_error(step: float, convergence: float, in_doubt: float) -> float:
    """From the ``step`` that the fine bases took. A function that is ``in_doubt`` had its weight in other sectors."""
    ratio = min(np.sqrt(convergence), _SLOWEST)  # it is linear in the amplitudes left out, and the energy quadratic
    return float(np.hypot(step * ratio / (1 - ratio), min(convergence, 1) * in_doubt))


def mean_self_energy(samples: Sequence[Sample]) -> list[Poles]:
    """Σ of each channel, averaged over the meshes."""
    by_channel = zip(*(sample.sigmas for sample in samples), strict=True)
    return [Poles.sum(parts).times(1 / len(samples)) for parts in by_channel]


def green_errors(model: Model, samples: Sequence[Sample], lowest: float) -> tuple[Causes, ErrorBudget]:
    """On the imaginary axis, from the first Matsubara frequency or from ``lowest``, whichever is less."""
    first = min(np.pi / model.mesh_beta, lowest if np.isinf(model.beta) else np.inf)
    z = 1j * first * np.exp(np.arange(0, np.log(max(_REACH * model.scale / first, 2)), 1 / _NODES_PER_E_FOLD))
    green, causes = _measured(model, samples, z, largest)
    static = _greens(model, [_of_poles([Poles.bare(sigma.constant) for sigma in each.sigmas]) for each in samples], z)
    correlated = min(largest(green - static), largest(green))
    sigma = model.symmetry.join([imaginary(sigma(z[:1])) for sigma in mean_self_energy(samples)])
    lost = np.mean([sample.lost_weight for sample in samples])
    at_least = _PER_LOST_WEIGHT * lost * largest(green[0] @ sigma @ green[0])
    causes = causes._replace(thermal=float(max(causes.thermal, at_least)))
    thermal = float(np.linalg.norm([causes.thermal, causes.noise, _UNCONVERGED * correlated]))
    errors = ErrorBudget(largest(green), float(np.hypot(causes.basis, causes.fixed)), thermal, per_residual=correlated)
    return causes._replace(fixed=max(causes.fixed, _UNCONVERGED * errors.green)), errors


def alternatives(samples: Sequence[Sample], causes: Causes) -> tuple[Alternative, ...]:
    """One for each cause, and two for the noise."""
    own = [sample.fine.all for sample in samples]
    others: list[tuple[float, Sequence[Channels | None]]] = [
        (causes.basis, [sample.coarse.all for sample in samples]),
        (causes.thermal, [sample.warmer for sample in samples]),
        (causes.fixed, [sample.unrestricted or own[0] for sample in samples]),
    ]
    for group in (0, -1):
        others.append((causes.noise / np.sqrt(2), [(s.fine.without or [s.fine.all])[group] for s in samples]))
    return tuple(
        Alternative(
            error / causes.total, partial(_mean, [other or same for other, same in zip(given, own, strict=True)])
        )
        for error, given in others
        if any(other not in (None, same) for other, same in zip(given, own, strict=True))
    )


def spectrum_error(model: Model, samples: Sequence[Sample], lowest: float) -> float:
    """∫ |δA(ω)| dω of the worst orbital."""
    first = min(np.pi / model.mesh_beta, lowest)
    top = np.arcsinh(max(_REACH * model.scale / first, 2))
    x = first * np.sinh(np.linspace(-top, top, 2 * int(top / _RESOLUTION) + 1))

    def area(change: Array) -> float:
        return largest(np.gradient(x) @ np.abs(np.einsum("wii->wi", change).imag)) / np.pi

    return _measured(model, samples, x + 1j * (_RESOLUTION * np.abs(x) + first), area)[1].total


def _measured(
    model: Model, samples: Sequence[Sample], z: Array, size: Callable[[Array], float]
) -> tuple[Array, Causes]:
    """G, and the ``size`` of its errors. That of the meshes is the difference between their two interleaved halves."""
    sigmas = [_of_poles(sample.sigmas) for sample in samples]
    green = _greens(model, sigmas, z)
    convergence, lost = np.mean([(sample.convergence, sample.lost_weight) for sample in samples], axis=0)

    def change(others: list[Channels | None], unseen: float) -> float:
        """Where there is no other Σ, the share ``unseen`` of G is in doubt."""
        given = [other or own for other, own in zip(others, sigmas, strict=True)]
        return size(green - _greens(model, given, z)) + unseen * size(green) * others.count(None) / len(others)

    def noise(by_mesh: Sequence[Array]) -> float:
        """By the jackknife."""
        variances = [(len(own) - 1) * size(1j * np.std(own, axis=0)) ** 2 for own in by_mesh if len(own)]
        return float(np.sqrt(sum(variances)) / len(by_mesh))

    fine, coarse = (
        [np.array([_greens(model, [sigma], z) for sigma in each.without]) for each in kind]
        for kind in ([sample.fine for sample in samples], [sample.coarse for sample in samples])
    )
    step = change([sample.coarse.all for sample in samples], 0)
    step = np.sqrt(max(step**2 - noise([a - b for a, b in zip(fine, coarse, strict=True)]) ** 2, _SIGNAL * step**2))
    basis = basis_error(step, convergence, np.mean([not sample.has_same_sectors for sample in samples]) * size(green))
    thermal = change([sample.warmer for sample in samples], lost)
    meshes = size(_greens(model, sigmas[::2], z) - _greens(model, sigmas[1::2], z)) if len(samples) > 1 else 0.0
    fixed = np.hypot(meshes, change([sample.unrestricted for sample in samples], 0))
    return green, Causes(float(basis), float(thermal), noise(fine), float(fixed))


def _of_poles(sigmas: Sequence[Poles]) -> Channels:
    return lambda z: [sigma(z) for sigma in sigmas]


def _mean(sigmas: Sequence[Channels], z: Array) -> list[Array]:
    return [np.mean(parts, axis=0) for parts in zip(*(sigma(z) for sigma in sigmas), strict=True)]


def _greens(model: Model, sigmas: Sequence[Channels], z: Array) -> Array:
    """G in the adapted basis, of the mean of several self-energies."""
    pairs = zip(model.baths, model.mirror_average(partial(_mean, sigmas), z, about_field=True), strict=True)
    return model.symmetry.join([dyson(z, b(z), sigma) for b, sigma in pairs])
