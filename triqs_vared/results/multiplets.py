"""The lines of Σ that a selected basis resolves, and that no continuation from the imaginary axis could find."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..bath.continuation.matrix import Lines
from ..model.arrays import TINY, Array, imaginary, positive_part
from ..model.functions.continuum import Continuum
from .record import Record
from .resolved import Resolved

FINEST = 0.04
"""Over the model's scale, the finest resolution for which a continuum gets levels enough."""
_OF_DECAY = 0.25
"""The resolution need be no finer than this share of the rate at which the impurity trades electrons with the bath."""
_REACH, _POINTS_PER_WIDTH = 4.5, 1.5
"""The frequencies reach that many standard deviations from the centre of each orbital's spectrum, this densely."""
_INNER = 6.0
"""Within that many widths of the Fermi level, or 2πT, the imaginary axis says more than the levels of a mesh."""
_LEAST_DISTANCE = 0.1
"""A smooth spectrum that is closer than this to the resolved one has missed no line."""
_LEAST_ERROR = 0.1
"""That of the density, whose lines have not their true width."""


def line_width(record: Record) -> float | None:
    """That at which to look for multiplets. One orbital has none, and in a good metal they decay too quickly."""
    model = record.model
    rate = -np.trace(model.weiss(np.array([1j * FINEST * model.scale]))[0]).imag
    return None if model.n_spin_orbitals <= 2 or rate > model.scale else max(FINEST * model.scale, _OF_DECAY * rate)


def line_frequencies(record: Record, width: float) -> Array:
    """ω + i ``width``, and then the same ω at twice that."""
    model, (static, first) = record.model, record.solution.moments
    centres = np.linalg.eigvalsh(model.symmetry.to_user([bath.constant for bath in model.baths]) + static)
    reach = _REACH * np.sqrt(np.linalg.norm(first, 2) + model.hopping**2 + width**2)
    omega = np.arange(0, np.abs(centres).max() + reach, width / _POINTS_PER_WIDTH)
    omega = np.append(-omega[:0:-1], omega)
    omega = omega[(omega > min(centres[0], 0) - reach) & (omega < max(centres[-1], 0) + reach)]
    return np.append(omega + 1j * width, omega + 2j * width)


def distance(green: Array, other: Array) -> float:
    """∫ |δA| / ∫ A over all orbitals."""
    first, second = (np.einsum("wii->wi", own).imag for own in (green, other))
    return float(np.abs(first - second).sum() / (np.abs(first).sum() + TINY))


def is_better(found: Resolved, smooth: Array, green: Callable[[Array], Array], least: float = 0.0) -> bool:
    """Whether a resolved Σ errs less than a smooth one, whose error and its own add up to their distance as squares."""
    return distance(green(found.values), green(smooth)) > max(np.sqrt(2) * found.error, least)


def lines_of(found: Resolved, smooth: Array, z: Array, green: Callable[[Array], Array], beta: float) -> list[Lines]:
    """The best and a doubtful guess, from Σ on the `line_frequencies`. There are none if the smooth Σ has them all.

    Twice the narrow Lorentzian less the broad one is positive, and has short tails.
    """
    if not is_better(found, smooth, green, _LEAST_DISTANCE):
        return []
    (narrow, broad), width = np.split(-imaginary(found.values) / np.pi, 2), z[0].imag
    doubtful = -imaginary(found.values + found.changes.sum(axis=0))[: len(narrow)] / np.pi
    inner, error = max(_INNER * width, 2 * np.pi / beta), max(found.error, _LEAST_ERROR)
    densities = (np.pad(positive_part(own)[1:-1], ((1, 1), (0, 0), (0, 0))) for own in (2 * narrow - broad, doubtful))
    return [Lines(Continuum(z.real[: len(narrow)], own), inner, error) for own in densities]
