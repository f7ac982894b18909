"""The fewest poles that reproduce a hybridization within its accuracy."""

from __future__ import annotations

import numpy as np

from ..model.arrays import Array, hermitian
from ..model.poles import Poles
from ..model.samples import Samples
from .convex import nearest_causal, with_best_constant
from .reduce import principal_orbitals
from .refine import is_mirror_symmetric, misfit, refine

ACCURACY = 2e-5
"""The rms of |δΔ| / (ω + |Im Δ|) at which noise-free data counts as reproduced."""

_MAX_LEVELS_PER_ORBITAL = 24
_FEW_LEVELS = 6
_SIMILAR = 0.2
_DISCRETE = 0.05
"""Where the next orbital is less important by this factor, the bath may end."""


def fit_pole_model(samples: Samples, *, real: bool, level: Array | None, start: Poles | None = None) -> Poles:
    """Fit h_loc0 + Δ(iω). ``level`` is h_loc0 as the user gave it; it is kept unless Δ holds a constant too.

    ``start``, the model of similar data, is refined and returned if that is accurate enough.
    """
    search = _Search(samples, real, free_constant=level is None, level=level)
    if start is not None and start.n_levels and is_similar(start, samples):
        warm = search.polish(start if level is None else start.with_constant(level))
        if 1e-3 * search.goal < search.cost(warm) < search.goal:
            return warm
    poles = search.run()
    free = _Search(samples, real, free_constant=True, level=None)
    if level is not None and search.cost(poles) > search.goal:
        shifted = free.run()
        if search.cost(shifted) < search.cost(poles) / 2:
            poles = shifted
    # A level far beyond the mesh can mimic a constant. It would leave G alone, but shift the free energy.
    near = np.abs(poles.energies) < 3 * samples.omega[-1]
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
    plain = samples.counts == 1
    jitter = np.abs(np.diff(difference[plain], 3, axis=0)).max(axis=(1, 2), initial=0) / np.sqrt(20)
    noise = np.maximum(samples.noise, plain * (np.median(jitter) if len(jitter) > 8 else 0))
    beyond_noise = np.maximum(gap - 4 * noise, 0)
    stiffness = samples.stiffness
    unexplained = float(np.max(beyond_noise / stiffness))
    return max(unexplained, float(np.max(gap / stiffness**2) * stiffness.min())), unexplained


class _Search:
    def __init__(self, samples: Samples, real: bool, free_constant: bool, level: Array | None) -> None:
        self.omega, self.values = samples.omega, samples.values
        self.weights = 1 / np.hypot(ACCURACY * samples.stiffness, samples.noise)
        self.real, self.free_constant = real, free_constant
        self.d = self.values.shape[1]
        self.level = np.zeros((self.d, self.d), float if real else complex) + (0 if level is None else level)
        self.mirror = is_mirror_symmetric(self.values)
        # Errors sit at the low frequencies, so the goal counts a fixed number of nodes, whatever the mesh.
        self.goal = 4.0 * self.d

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
            precision=1e-3 if thorough else 2e-2,
            max_steps=100 if self.d < 4 else 25,
        )

    def run(self) -> Poles:
        best = self.polish(Poles.bare(self.level))
        if self.cost(best) < 1e-3 * self.goal:
            return best
        dense = self._dense()
        enough = self.goal + 1.3 * self.cost(dense)
        orbitals, importance = principal_orbitals(dense, self.omega, self.weights)
        limit = min(np.count_nonzero(importance > 1e-7 * importance.max(initial=0)), _MAX_LEVELS_PER_ORBITAL * self.d)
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
            gain = cost / max(self.cost(trial), 1e-300)
            # Beyond what is enough, a further pole must prove itself, as the last one of a discrete bath does.
            if cost < enough and gain < (1e6 if cost < self.goal else 4):
                break
            if gain > 1:
                best = trial
            if self.cost(best) < 1e-8 * self.goal:
                break
        return self.polish(best)

    def _worth_polishing(self, reduced: Poles, drop: float, enough: float) -> bool:
        if drop > 1 - 1e-6:  # the cut would split a degenerate pair
            return False
        if drop < _DISCRETE:
            return True
        if self.d > 3 and reduced.n_levels % self.d:
            return False
        return self.cost(with_best_constant(reduced, self.omega, self.values, self.weights)) < 3e3 * enough

    def _dense(self) -> Poles:
        spread = float(np.abs(hermitian(self.values) - hermitian(self.values[-1])).max())
        dense = nearest_causal(
            self.omega,
            self.values - self.level,
            self.weights,
            reach=max(10 * self.omega[-1], 100 * spread),
            real=self.real,
            free_constant=self.free_constant,
            enough=0.05 * self.goal if self.d > 2 else 0.0,
        )
        constant = dense.constant + self.level
        if not self.mirror:
            return dense.with_constant(constant)
        both = np.hstack([dense.couplings, dense.couplings]) / np.sqrt(2)
        constant = self.values[0].real if self.free_constant else constant
        return Poles(constant, np.concatenate([dense.energies, -dense.energies]), both)
