"""The spectrum of a function that is known to many digits, from rational approximants.

They come from the AAA algorithm (Nakatsukasa, Sète and Trefethen, arXiv:1612.00337). Within a band that crosses the
Fermi level they converge on the real axis itself. Elsewhere they put peaks in different places, so the spectrum is
smoothed until they agree.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.interpolate import AAA
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from ...model.arrays import TINY, Array, imaginary, largest
from ...model.input.samples import Samples

_LOOSEST, _TIGHTEST = 1e-4, 1e-11
"""The relative tolerances of the approximants. Looser ones know little of the axis, and tighter ones see rounding."""
_ABOVE_NOISE, _LEAST_RANGE = 3.0, 30.0
"""With noise, the tolerances begin at this multiple of it, and span this factor at least."""
_AGREEMENT = 0.03
"""Approximants agree if half of them lie within this share of |F| from their median."""
_WIDTHS = 2.0 ** np.arange(-0.5, 6, 0.5)
"""Those of the smoothing, in steps of the grid."""
_EVEN_OVER = 8
"""An envelope varies no faster than over that many points of the grid, or its steps would show in the spectrum."""
_MEDIAN_STEPS = 10
"""Those of Weiszfeld's iteration."""


def smoothed_over(function: Callable[[Array], Array], z: Array, width: Array) -> Array:
    """Matrices F(z), convolved with 4a³ / π(x⁴ + 4a⁴) for the ``width`` a.

    Unlike a Lorentzian, that kernel keeps a linear function as it is, and a gap empty.
    """
    return ((1 - 1j) * function(z + (1j + 1) * width) + (1 + 1j) * function(z + (1j - 1) * width)) / 2


class Approximants:
    """That many of the ``samples``, from loose to tight. Each has their noise once more, so that it shows."""

    def __init__(self, samples: Samples, count: int) -> None:
        size = largest(samples.values)
        noise = max(_ABOVE_NOISE * np.median(samples.noise[: len(samples.noise) // 2 + 1]) / size, _TIGHTEST)
        tolerances = np.geomspace(max(_LOOSEST, _LEAST_RANGE * noise), noise, count)
        draws = np.random.default_rng(0).normal(size=(count, *samples.values.shape, 2)) @ [1, 1j] / np.sqrt(2)
        noisy = (
            replace(samples, values=samples.values + samples.noise[:, None, None] * (samples.values != 0) * x)
            for x in draws
        )
        self._functions = [
            _approximant(own, size * tolerance) for own, tolerance in zip(noisy, tolerances, strict=True)
        ]

    def __call__(self, z: Array) -> Array:
        """The values of each, as (count, len(z), d, d)."""
        return np.array([function(z) for function in self._functions])

    def densities(self, omega: Array) -> tuple[Array, Array]:
        """The median spectral density, smoothed as far as needed, and that of each at half that width."""
        steps, needed = np.gradient(omega), np.full(len(omega), _WIDTHS[0])

        def values(widths: Array | float) -> Array:
            return smoothed_over(self, omega + 0j, widths * steps)

        for width, wider in pairwise(_WIDTHS):
            centre = median(each := values(width))
            scatter = np.median(np.linalg.norm(imaginary(each - centre), axis=(2, 3)), axis=0)
            needed[scatter > _AGREEMENT * np.linalg.norm(centre, axis=(1, 2))] = wider
        widths = np.exp(spread_out(np.log(needed)))
        return -median(imaginary(values(widths))) / np.pi, -imaginary(values(widths / 2)) / np.pi


def spread_out(values: Array) -> Array:
    """A smooth envelope along the grid."""
    return np.asarray(gaussian_filter1d(maximum_filter1d(values, _EVEN_OVER), _EVEN_OVER / 2))


def _approximant(samples: Samples, tolerance: float) -> Callable[[Array], Array]:
    """Element by element, within that absolute tolerance or the noise of each node."""
    z, values = 1j * samples.omega, samples.values
    kept = _ABOVE_NOISE * samples.noise <= max(_LEAST_RANGE * tolerance, _ABOVE_NOISE * samples.noise[0])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # of a missed tolerance, which the other approximants outvote
        elements = {
            (i, j): AAA(z[kept], values[kept, i, j], rtol=tolerance / size, max_terms=max(kept.sum() // 2, 2))
            for i, j in np.ndindex(values.shape[1:])
            if (size := largest(values[:, i, j])) > tolerance
        }

    def function(z: Array) -> Array:
        found = np.zeros((len(z), *values.shape[1:]), complex)
        for (i, j), element in elements.items():
            found[:, i, j] = element(z)
        return found

    return function


def median(matrices: Array) -> Array:
    """The geometric one over the first axis, at each frequency. Unlike an element's, it turns with the basis."""
    centre = matrices.mean(axis=0)
    for _ in range(_MEDIAN_STEPS):
        weights = 1 / (
            np.linalg.norm(matrices - centre, axis=(2, 3), keepdims=True) + np.finfo(float).eps * largest(centre) + TINY
        )
        centre = (weights / weights.sum(axis=0) * matrices).sum(axis=0)
    return centre
