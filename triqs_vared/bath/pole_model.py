"""The fewest poles that reproduce a hybridization within its accuracy."""

from __future__ import annotations

import numpy as np

from ..model.arrays import TINY, Array, hermitian
from ..model.functions.poles import Poles
from ..model.input.samples import Samples
from .convex import nearest_causal, with_best_constant
from .reduce import UNIMPORTANT, principal_orbitals
from .refine import is_mirror_symmetric, misfit, refine

OF_OWN_LEVELS = 3e-12
"""A pole model with a smaller residual has found the input's own levels. Even a hot continuum's is larger."""

ACCURACY = 2e-5
"""The rms of |δΔ| / (ω + |Im Δ|) at which noise-free data counts as reproduced."""

_MAX_LEVELS_PER_ORBITAL = 24
"""A limit of work. The error falls exponentially with the number of levels, so smooth baths end sooner."""
_FEW_LEVELS = 6
"""Up to this many levels, a fit that meets the goal is still tested for being one short of a discrete bath."""
_SIMILAR = 0.2
"""The largest relative difference of two hybridizations at which one's solution is a useful start for the other."""
_DISCRETE = 0.05
"""Where the next orbital is less important by this factor, the bath may end."""
_GOAL_PER_ORBITAL = 4.0
"""The cost to reach. Errors sit at the low frequencies, so it counts a fixed number of nodes, whatever the mesh."""
_FAR_BELOW_GOAL = 1e-3
"""A fit at this share of the goal has no need of more levels, and a warm one may have too many."""
_EXACT = 1e-8
"""At this share of the goal the relative error is near 1e-9, as good as the condensed samples."""
_DENSE_GOAL = 0.05
"""For blocks beyond `_SMALL_BLOCK` the costly convex fit stops at this share of the goal."""
_SMALL_BLOCK = 2
"""The most orbitals for which the convex fit is cheap enough to run to its end."""
_LARGE_BLOCK = 4
"""From this many orbitals on, polishing is costly: it takes fewer steps, and levels are added a full set at a time."""
_STEPS, _STEPS_LARGE = 100, 25
"""Limits of work for one polish."""
_THOROUGH, _ROUGH = 1e-3, 2e-2
"""The relative gain per step at which a polish ends: the cost is only compared with goals, so few digits matter."""
_ABOVE_BEST = 1.3
"""Noise keeps even the convex fit from the goal. A few levels may cost this multiple of what that one does."""
_GAIN_NOISY, _GAIN_EXACT = 4, 1e6
"""The factor by which a spare level must cut the cost: more than fitting noise does, or, within the goal, by far."""
_GAIN_OF_CONSTANT = 2
"""The factor by which a free constant must cut the cost before it overrides the user's h_loc0."""
_WITHIN_REACH = 3e3
"""A start that costs this many times too much is not expected to get there by polishing."""
_SAME_IMPORTANCE = 1e-6
"""Orbitals whose importance differs by less than this share are a degenerate set."""
_BEYOND_MESH = 3
"""Levels past this multiple of the last frequency look nearly constant on the mesh."""
_REACH_BY_MESH, _REACH_BY_SPREAD = 10, 100
"""The convex fit's poles reach this multiple of the last frequency, or, for a short mesh, of the change of Re Δ."""
_NOISE_SIGMAS = 4
"""Noise seldom exceeds this many standard deviations on the hundred nodes of a fit."""
_FEW_DIFFERENCES = 8
"""The median of no more than this many third differences is no measure of the noise."""


def fit_pole_model(samples: Samples, *, real: bool, level: Array | None, start: Poles | None = None) -> Poles:
    """Fit h_loc0 + Δ(iω). ``level`` is h_loc0 as the user gave it; it is kept unless Δ holds a constant too.

    ``start``, the model of similar data, is refined and returned if that is accurate enough.
    """
    search = _PoleSearch(samples, real, free_constant=level is None, level=level)
    if start is not None and start.n_levels and is_similar(start, samples):
        warm = search.polish(start if level is None else start.with_constant(level))
        if _FAR_BELOW_GOAL * search.goal < search.cost(warm) < search.goal:
            return warm
    poles = search.run()
    free = _PoleSearch(samples, real, free_constant=True, level=None)
    if level is not None and search.cost(poles) > search.goal:
        shifted = free.run()
        if search.cost(shifted) < search.cost(poles) / _GAIN_OF_CONSTANT:
            poles = shifted
    # A level far beyond the mesh can mimic a constant. It would leave G alone, but shift the free energy.
    near = np.abs(poles.energies) < _BEYOND_MESH * samples.omega[-1]
    if not near.all():
        folded = free.polish(Poles(poles.constant, poles.energies[near], poles.couplings[:, near]))
        if search.cost(folded) < search.cost(poles) + search.goal:
            return folded
    return poles


def is_similar(poles: Poles, samples: Samples) -> bool:
    """Whether what was found for ``poles`` is a good guess for these data."""
    return residuals(poles, samples)[1] < _SIMILAR


def residuals(poles: Poles, samples: Samples) -> tuple[float, float]:
    """The largest |δΔ| / (ω + |Im Δ|), with the noise and without it.

    Noise counts by its effect on G, so hardly at high frequencies, where that of an inverted G0 is large.
    """
    difference = poles(1j * samples.omega) - samples.values
    gap = np.abs(difference).max(axis=(1, 2))
    # The low frequencies' noise is only extrapolated, and unknown on a short mesh. It shows as a rough difference.
    # A third difference of white noise has 1 + 9 + 9 + 1 = 20 times its variance.
    plain = samples.counts == 1
    jitter = np.abs(np.diff(difference[plain], 3, axis=0)).max(axis=(1, 2), initial=0) / np.sqrt(20)
    noise = np.maximum(samples.noise, plain * (np.median(jitter) if len(jitter) > _FEW_DIFFERENCES else 0))
    beyond_noise = np.maximum(gap - _NOISE_SIGMAS * noise, 0)
    stiffness = samples.stiffness
    unexplained = float(np.max(beyond_noise / stiffness))
    return max(unexplained, float(np.max(gap / stiffness**2) * stiffness.min())), unexplained


class _PoleSearch:
    def __init__(self, samples: Samples, real: bool, free_constant: bool, level: Array | None) -> None:
        self.omega, self.values = samples.omega, samples.values
        self.weights = 1 / np.hypot(ACCURACY * samples.stiffness, samples.noise)
        self.real, self.free_constant = real, free_constant
        self.d = self.values.shape[1]
        self.level = np.zeros((self.d, self.d), float if real else complex) + (0 if level is None else level)
        self.mirror = is_mirror_symmetric(self.values)
        self.goal = _GOAL_PER_ORBITAL * self.d

    def cost(self, poles: Poles) -> float:
        return misfit(poles, self.omega, self.values, self.weights)

    def polish(self, poles: Poles, *, thorough: bool = True) -> Poles:
        """A fit that is not ``thorough`` only tells whether so many levels are enough."""
        if self.free_constant:
            poles = with_best_constant(poles, self.omega, self.values, self.weights)
        return refine(
            poles,
            self.omega,
            self.values,
            self.weights,
            free_constant=self.free_constant,
            mirror=self.mirror,
            precision=_THOROUGH if thorough else _ROUGH,
            max_steps=_STEPS if self.d < _LARGE_BLOCK else _STEPS_LARGE,
        )

    def run(self) -> Poles:
        best = self.polish(Poles.bare(self.level))
        if self.cost(best) < _FAR_BELOW_GOAL * self.goal:
            return best
        dense = self._dense()
        enough = self.goal + _ABOVE_BEST * self.cost(dense)
        orbitals, importance = principal_orbitals(dense, self.omega, self.weights)
        limit = min(
            np.count_nonzero(importance > UNIMPORTANT * importance.max(initial=0)), _MAX_LEVELS_PER_ORBITAL * self.d
        )
        for k in range(1, limit + 1):
            reduced = dense.projected(orbitals[:, :k])
            cost = self.cost(best)
            drop = importance[k] / importance[k - 1] if k < limit else 0.0
            may_end = drop < _DISCRETE or (cost < self.goal and k <= _FEW_LEVELS)
            if cost < self.goal and not may_end:
                break
            if not self._worth_polishing(reduced, drop, enough):
                continue
            trial = self.polish(reduced, thorough=may_end)
            gain = cost / max(self.cost(trial), TINY)
            # Beyond what is enough, a further pole must prove itself, as the last one of a discrete bath does.
            if cost < enough and gain < (_GAIN_EXACT if cost < self.goal else _GAIN_NOISY):
                break
            if gain > 1:
                best = trial
            if self.cost(best) < _EXACT * self.goal:
                break
        return self.polish(best)

    def _worth_polishing(self, reduced: Poles, drop: float, enough: float) -> bool:
        if drop > 1 - _SAME_IMPORTANCE:  # the cut would split a degenerate pair
            return False
        if drop < _DISCRETE or reduced.n_levels < self.d:  # a molecule may have fewer levels than orbitals
            return True
        if self.d >= _LARGE_BLOCK and reduced.n_levels % self.d:
            return False
        cost = self.cost(with_best_constant(reduced, self.omega, self.values, self.weights))
        return cost < _WITHIN_REACH * enough

    def _dense(self) -> Poles:
        spread = float(np.abs(hermitian(self.values) - hermitian(self.values[-1])).max())
        dense = nearest_causal(
            self.omega,
            self.values - self.level,
            self.weights,
            reach=max(_REACH_BY_MESH * self.omega[-1], _REACH_BY_SPREAD * spread),
            real=self.real,
            free_constant=self.free_constant,
            enough=_DENSE_GOAL * self.goal if self.d > _SMALL_BLOCK else 0.0,
        )
        constant = dense.constant + self.level
        if not self.mirror:
            return dense.with_constant(constant)
        both = np.hstack([dense.couplings, dense.couplings]) / np.sqrt(2)
        constant = self.values[0].real if self.free_constant else constant
        return Poles(constant, np.concatenate([dense.energies, -dense.energies]), both)
