"""The lines of Σ that a selected basis resolves, and that no continuation from the imaginary axis could find."""

from __future__ import annotations

from functools import partial
from itertools import pairwise

import numpy as np

from ..bath.continuation.matrix import Lines
from ..model.arrays import TINY, Array, imaginary, positive_part
from ..model.functions.continuum import Continuum
from ..model.functions.dyson import dyson
from .record import Record
from .resolved import Resolved

FINEST = 0.04
"""Over the model's scale, the finest resolution for which a continuum gets levels enough."""
_OF_DECAY = 0.25
"""The resolution need be no finer than this share of the rate at which the impurity trades electrons with the bath."""
_REACH, _POINTS_PER_WIDTH = 4.5, 1.5
"""The frequencies reach that many standard deviations from the centre of each orbital's spectrum, this densely."""
_WIDTHS, _WIDER, _SETTLED = 4, 1.7, 0.1
"""Σ is computed at that many widths, with this ratio. The lines get the least at which it has this relative error."""
_INNER = 6.0
"""Within that many widths of the Fermi level, or 2πT, the imaginary axis says more than the levels of a mesh."""
_LEAST_DISTANCE = 0.1
"""A smooth spectrum that is closer than this to the resolved one has missed no line."""


def line_width(record: Record) -> float | None:
    """That at which to look for multiplets. One orbital has none, and in a good metal they decay too quickly."""
    model = record.model
    rate = -np.trace(model.weiss(np.array([1j * FINEST * model.scale]))[0]).imag
    return None if model.n_spin_orbitals <= 2 or rate > model.scale else max(FINEST * model.scale, _OF_DECAY * rate)


def line_frequencies(record: Record, width: float) -> Array:
    """The same ω at each of the `_WIDTHS`, from this one on."""
    model, (static, first) = record.model, record.solution.moments
    centres = np.linalg.eigvalsh(model.symmetry.to_user([bath.constant for bath in model.baths]) + static)
    reach = _REACH * np.sqrt(np.linalg.norm(first, 2) + model.hopping**2 + width**2)
    omega = np.arange(0, np.abs(centres).max() + reach, width / _POINTS_PER_WIDTH)
    omega = np.append(-omega[:0:-1], omega)
    omega = omega[(omega > min(centres[0], 0) - reach) & (omega < max(centres[-1], 0) + reach)]
    return np.add.outer(1j * width * _WIDER ** np.arange(_WIDTHS), omega).ravel()


def distance(green: Array, other: Array) -> float:
    """∫ |δA| / ∫ A over all orbitals."""
    first, second = (np.einsum("wii->wi", own).imag for own in (green, other))
    return float(np.abs(first - second).sum() / (np.abs(first).sum() + TINY))


def lines_of(found: Resolved, smooth: Array, z: Array, weiss: Array, beta: float) -> list[Lines]:
    """The best and a doubtful guess, from Σ on the `line_frequencies`. There are none if the smooth Σ has them all.

    A narrow Lorentzian less a share of the next broader one is positive, and has short tails.
    """
    for part, broader in pairwise(np.split(np.arange(len(z)), _WIDTHS)):  # noqa: B007
        green, values = partial(dyson, z[part], weiss[part]), found.values[part]
        error = float(np.linalg.norm([distance(green(values), green(values + own[part])) for own in found.changes]))
        if error < _SETTLED:
            break
    if distance(green(values), green(smooth[part])) < max(np.sqrt(2) * error, _LEAST_DISTANCE):
        return []
    best, doubtful = (_WIDER * values - found.values[broader]) / (_WIDER - 1), values + found.changes.sum(axis=0)[part]
    inner = max(_INNER * z[0].imag, 2 * np.pi / beta)
    densities = (positive_part(-imaginary(own[1:-1]) / np.pi) for own in (best, doubtful))
    spectra = (Continuum(z[part].real, np.pad(own, ((1, 1), (0, 0), (0, 0)))) for own in densities)
    return [Lines(own, inner, max(error, _SETTLED)) for own in spectra]
