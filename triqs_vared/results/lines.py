"""A spectrum on the user's grid, on which a line that is narrower than the grid keeps its weight."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.ndimage import binary_dilation
from scipy.special import roots_sh_legendre

from ..model.arrays import Array, imaginary, positive_part

_FEWEST_POINTS = 20
"""Fewer frequencies are no grid to integrate or to draw on, so each gets its own value."""
_NARROW = 0.1
"""A line is narrower than this share of its distance from the Fermi level. No quasiparticle peak is."""
_AT_FERMI_LEVEL = 0.01
"""There, it is narrower than this share of the grid's step."""
_CONTRAST = 2.0
"""A spectrum is taken as resolved where a broadening by that width changes it by less than this factor."""
_LEAST_WEIGHT = 1e-4
"""A line with less of an orbital's weight may be lost."""
_UPWARDS, _ACROSS = 6, 3
"""The Gauss nodes of the contour, which give a line's weight within 1e-3."""


def with_lines(green: Callable[[Array], Array], omega: Array) -> Array:
    """G(ω + i0) for a G that is analytic above the axis.

    Around a line, the spectrum at a point is its mean under the triangle that reaches to both neighbours. So the
    trapezoidal rule gives the line's weight and its centre.
    """
    grid, order = np.unique(omega, return_inverse=True)
    values = green(grid + 0j)
    if len(grid) < _FEWEST_POINTS:
        return values[order]
    steps = np.gradient(grid)
    near = np.flatnonzero(binary_dilation(_may_be_near_line(green, grid, steps, values)))
    if not len(near):
        return values[order]
    padded = np.pad(grid, 1, "reflect", reflect_type="odd")
    means = positive_part(-imaginary(_triangle_means(green, padded[near], grid[near], padded[near + 2])))
    own = -imaginary(values[near])
    for run in np.split(np.arange(len(near)), np.flatnonzero(np.diff(near) > 1) + 1):
        weights, sampled = (steps[near[run], None] * np.einsum("wii->wi", x[run]).real / np.pi for x in (means, own))
        # The trapezoidal rule misses less than half a point's weight at the edge of a band.
        if (
            np.abs((weights - sampled).sum(axis=0))
            > _LEAST_WEIGHT + np.minimum(weights, sampled)[[0, -1]].max(axis=0) / 2
        ).any():
            values[near[run]] += 1j * (own[run] - means[run])
    return values[order]


def _may_be_near_line(green: Callable[[Array], Array], grid: Array, steps: Array, values: Array) -> Array:
    """At the distance d from a line of weight Z, a broadening η changes Re G by η² Z / d³."""
    eta = np.clip(_NARROW * np.abs(grid), _AT_FERMI_LEVEL * steps, steps)
    sharp, broad = (np.einsum("wii->wi", own) for own in (values, green(grid + 1j * eta)))
    is_gap, is_peak = -broad.imag > -_CONTRAST * sharp.imag, -sharp.imag > -_CONTRAST * broad.imag
    has_weight = (steps**3 / eta**2)[:, None] * np.abs((broad - sharp).real) > _LEAST_WEIGHT
    return np.asarray((is_peak | (is_gap & has_weight)).any(axis=1))


def _triangle_means(green: Callable[[Array], Array], left: Array, middle: Array, right: Array) -> Array:
    """Each side of a triangle is integrated along a rectangle above the axis, whose height is the side's length."""
    (t, upwards), (s, across) = (roots_sh_legendre(count) for count in (_UPWARDS, _ACROSS))
    paths, weights, height = [], [], ((right - left) / 2)[:, None]
    y, dy = height * t**2, 2 * height * t * upwards
    for end, sign in ((left[:, None], -1), (right[:, None], 1)):
        length = end - middle[:, None]
        paths += [end + 1j * y, middle[:, None] + s * length + 1j * height]
        weights += [-y * dy / np.abs(length), sign * across * ((1 - s) * length - 1j * height)]
    paths.append(middle[:, None] + 1j * y)
    weights.append(y * dy * (1 / (middle - left) + 1 / (right - middle))[:, None])
    z, where = np.unique(np.hstack(paths), return_inverse=True)
    values = green(z)[where.reshape(len(middle), -1)]
    return np.einsum("wk,wkij->wij", np.hstack(weights) / height, values)
