"""What the highest frequencies say about the coefficient S of iω in G0⁻¹ = iω S − h − Δ(iω).

S is the unit matrix for orthonormal orbitals and the right β. All that the data show is the *slope*

    Im G0⁻¹ / ω = S + Σ_k v_k v_k† / (ω² + ε_k²),

which falls towards S. No bath makes it smaller than S, but levels far beyond the mesh add a nearly constant part.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls

from ..arrays import Array, dagger, imaginary, largest
from .samples import Samples

_NOISE_SIGMAS = 6
"""Noise all but never reaches this many standard deviations, so it causes no refusal."""
_RELIABLE = 0.02
"""Nodes whose slope is less certain than this cannot show the few per cent that are sought."""
_DATA_PRECISION = 1e-6
"""No slope is trusted beyond this, as input may have been stored in single precision."""
_TAIL = 4
"""The tail is the frequencies within this factor of the last reliable one: two octaves."""
_FEWEST_NODES = 3
"""Fewer nodes cannot show a plateau, and one more is needed to measure the scatter about it."""
_PLATEAU = 4
"""A plateau lies this many times farther from 1 than it varies over the tail. The slope of a bath varies more."""
_LEAST_FACTOR = 0.03
"""A common factor closer to 1 than this is left to the pole fit, which reports what it cannot reproduce."""
_LEAST_OVERLAP = 0.01
"""The same for eigenvalues that differ from 1 and from each other, which a slightly wrong β cannot cause."""
_DRIFT = 2
"""A margin on the change of the slope over the last octave, as a bound on the change that is still to come."""
_LONG_MESH = 10
"""A mesh that reaches this multiple of |h + Δ(iω₀)| has left the energies of the problem behind."""
_INSIDE, _JUST_BEYOND, _FAR_BEYOND = 0.7, 5, 30
"""Over the last frequency: levels that the mesh resolves, that bend the slope by 4 %, and that bend it by 0.1 %."""
_DECISIVE = 3
"""One explanation wins if its misfit is smaller by this factor, which more freedom alone does not give."""
_LEVELS = 400
"""Trial levels: some forty to a decade, between which the kernel is nearly linear."""
_MAX_PIVOTS = 20_000
"""Such nearly parallel columns can need more iterations than SciPy's default of three each."""


def noise_bound(samples: Samples) -> Array:
    """How far noise may move an eigenvalue of Im Δ, at each node."""
    return _NOISE_SIGMAS * np.sqrt(samples.values.shape[1]) * samples.noise


def tail_ratio(samples: Samples) -> float:
    """The mean eigenvalue of S. It is 1 unless the data show otherwise."""
    omega, slopes, uncertainty = _slopes(samples)
    slope = np.einsum("wii->w", slopes).real / slopes.shape[1]
    upper = slope[omega >= omega.max(initial=0) / _TAIL]
    if len(upper) < _FEWEST_NODES or upper[-1] <= 0:
        return 1.0
    if abs(upper[-1] - 1) <= max(_LEAST_FACTOR, _PLATEAU * np.ptp(upper)):
        return 1.0
    return 1.0 if upper[-1] > 1 and _bends_down(omega, slope, uncertainty) else float(upper[-1])


def overlap_eigenvalues(samples: Samples) -> Array | None:
    """The eigenvalues of S, if the data clearly show that it is no multiple of the unit matrix."""
    omega, slopes, uncertainty = _slopes(samples)
    top = omega >= omega.max(initial=0) / 2
    below = (omega >= omega.max(initial=0) / _TAIL) & ~top
    if slopes.shape[1] == 1 or np.count_nonzero(top) <= _FEWEST_NODES or not below.any():
        return None
    (last, error), (earlier, _) = _mean(slopes[top], uncertainty[top]), _mean(slopes[below], uncertainty[below])
    values, axes = np.linalg.eigh(last)
    # A bath's part falls at least as 1/ω, so what is left of it is no more than its change over the last octave.
    to_come = _DRIFT * (values - np.diag(dagger(axes) @ earlier @ axes).real)
    if values[0] <= 0 or np.ptp(values) <= _LEAST_OVERLAP + error + abs(to_come[-1] - to_come[0]):
        return None
    if values[0] + max(to_come[0], 0) + error < 1 - _LEAST_OVERLAP:
        return values
    # A slope above 1 could be a far bath, unless the mesh is long and the slope stays level to its end.
    if omega[-1] < _LONG_MESH * largest(samples.values[0]):
        return None
    if tail_ratio(samples) != 1:
        return values
    if values[-1] - abs(to_come[-1]) - error <= 1 + _LEAST_OVERLAP:
        return None
    slope = (axes[:, -1].conj() @ slopes @ axes[:, -1]).real
    wide_band = omega[-1] / omega
    level = _misfit(omega, slope, uncertainty, _INSIDE, np.ones(len(omega)), wide_band)
    near, far = (_misfit(omega, slope, uncertainty, reach, wide_band) for reach in (_JUST_BEYOND, _FAR_BEYOND))
    return values if level < min(near / _DECISIVE, far * _DECISIVE) else None


def _slopes(samples: Samples) -> tuple[Array, Array, Array]:
    """The nodes at which noise leaves the slope visible, the slope there, and the bound on its noise."""
    uncertainty = noise_bound(samples) / samples.omega
    reliable = uncertainty < _RELIABLE
    omega, values = samples.omega[reliable], samples.values[reliable]
    return omega, np.eye(values.shape[1]) - imaginary(values) / omega[:, None, None], uncertainty[reliable]


def _mean(slopes: Array, uncertainty: Array) -> tuple[Array, float]:
    """The mean over nodes, and a bound on its error. Their scatter counts too, as a short mesh has no known noise."""
    weights = 1 / (uncertainty + _DATA_PRECISION) ** 2
    mean = np.average(slopes, axis=0, weights=weights)
    scatter = np.average(np.linalg.norm(slopes - mean, axis=(1, 2)) ** 2, weights=weights) / len(slopes)
    return mean, float(max(weights.sum() ** -0.5, _NOISE_SIGMAS * np.sqrt(scatter)))


def _bends_down(omega: Array, slope: Array, uncertainty: Array) -> bool:
    """Whether a plateau is that of bath levels beyond the end of the mesh, rather than a constant."""
    level = _misfit(omega, slope, uncertainty, _INSIDE, np.ones(len(omega)))
    return _misfit(omega, slope, uncertainty, _FAR_BEYOND) < level / _DECISIVE


def _misfit(omega: Array, slope: Array, uncertainty: Array, reach: float, *terms: Array) -> float:
    """Of the best bath with levels up to ``reach`` times the last frequency, and positive multiples of ``terms``.

    It is in units of the noise, and at least 1, so that two fits within the noise count as equally good.
    """
    levels = np.geomspace(omega[0] / _FAR_BEYOND, reach * omega[-1], _LEVELS)
    design = np.column_stack([1 / (1 + (omega[:, None] / levels) ** 2), *terms])
    weights = 1 / (uncertainty + _DATA_PRECISION * np.abs(slope))
    return nnls(design * weights[:, None], (slope - 1) * weights, maxiter=_MAX_PIVOTS)[1] + 1
