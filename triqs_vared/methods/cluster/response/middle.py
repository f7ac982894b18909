"""The middle, bosonic resolvent of a four-point function, between vectors that come from one thermal state n.

At zero frequency, a state m in the middle gives p_n h(E_n)/(E_m − E_n), where h holds the two outer resolvents. With
the term that has n and m the other way round, that is the divided difference of −p(E) h(E). Where the two lie close,
each takes half of its limit, which needs the slope of h. Where m is too rare to be a thermal state itself, n stands in
for both.
"""

from __future__ import annotations

import numpy as np
from scipy.fft import dct
from scipy.special import exprel

from ....linalg.lanes import WIDTH, new_panels
from ....manybody.basis import Hamiltonian
from ....manybody.thermal.ensemble import Ensemble
from ....manybody.thermal.survey import spectrum_top
from ....model.arrays import Array, dagger
from .frequencies import Resolvents

_FAR = 3.0
"""Beyond this many times the distance that counts as close, the weight of the limit is below rounding."""
_FEWEST_NODES = 128
"""Of a Chebyshev series. They are doubled until the second half of its coefficients is negligible."""
_FINEST_SERIES = 1e-13
"""Relative to the largest coefficient. Rounding limits a series to this."""
_LOW_MARGIN = 1.0
"""A sector without thermal states is taken to start this many T below the last one of the others."""


class Middle:
    """The kernels are the functions of ``basis``, and then that of zero frequency times ``scale``.

    Levels are close within ``close`` times T. ``tolerance`` is the error that this and the thermal states leave.
    """

    def __init__(self, ensemble: Ensemble[Hamiltonian], basis: Resolvents, scale: float, tolerance: float) -> None:
        self.ensemble, self.basis, self.scale = ensemble, basis, scale
        # The limit is off by the square of this, and its alternative by the tolerance over it.
        self.close = tolerance ** (1 / 3)
        self._thermal = {state.sector: state for state in ensemble.states}
        self._ceiling = max(state.energies.max() for state in ensemble.states if state.energies is not None)
        self._tops: dict[int, float] = {}

    def __call__(self, sector: int, vectors: Array, energy: float, tolerance: float) -> tuple[Array, Array, Array]:
        """vectors† kernel(H − energy) vectors, as (kernel, r, r); and A and k, where A† k A multiplies the slope."""
        ensemble, state = self.ensemble, self._thermal.get(sector)
        if ensemble.engine.has(sector):
            energies, axes = ensemble.engine.spectrum(sector)
            amplitudes, kernels = dagger(dagger(vectors) @ axes), self._rare_kernels(energies - energy)
            weighted = (kernels[:, :, None] * amplitudes[:, None]).reshape(len(kernels), -1)
            matrices = (dagger(amplitudes) @ weighted).reshape(vectors.shape[1], kernels.shape[1], -1).swapaxes(0, 1)
        else:
            matrices = self._by_series(sector, vectors, energy, tolerance)
        if state is None or state.energies is None:
            return matrices, vectors[:0], np.zeros(0)
        # What a thermal state adds goes as its own weight, so a rare one may be rough.
        x, roots = state.energies - energy, np.exp(ensemble.beta * (ensemble.free_energy - state.energies) / 2)
        amplitudes, (own, slopes) = dagger(dagger(vectors) @ state.amplitudes / roots), self._thermal_kernels(x)
        matrices[-1] += dagger(amplitudes) @ ((own - self._rare_static(x))[:, None] * amplitudes)
        return matrices, amplitudes[slopes > 0], slopes[slopes > 0]

    def _rare_kernels(self, x: Array) -> Array:
        return np.column_stack([self.basis(x), self._rare_static(x)])

    def _rare_static(self, x: Array) -> Array:
        """tanh(βx/2)/x, which is 1/x less twice the share of m in the weight of both."""
        y = np.abs(self.ensemble.beta * x)
        return self.scale * self.ensemble.beta * exprel(-y) / (1 + np.exp(-y))

    def _thermal_kernels(self, x: Array) -> tuple[Array, Array]:
        """The factors of h and of its slope at zero frequency. They go over smoothly from the limit to 1/x."""
        beta = self.ensemble.beta
        u = beta * x / self.close
        y, share = self.close * u.clip(-_FAR, _FAR), np.where(np.abs(u) < _FAR, np.exp(-(u**4)), 0.0)
        plain = u**3 * exprel(-(u**4)) / self.close
        return self.scale * beta * (plain + share * exprel(-y) / 2), self.scale * share * (1 + np.exp(-y)) / 4

    def _by_series(self, sector: int, vectors: Array, energy: float, tolerance: float) -> Array:
        """The rare kernels. Each product gives two Chebyshev moments."""
        hamiltonian, (rows, size) = self.ensemble.hamiltonian, vectors.shape
        centre, radius = self._interval(sector)
        series = self._series(centre - energy, radius, tolerance)
        panels = new_panels((2, -(-size // WIDTH), rows), hamiltonian.dtype)
        columns = np.zeros((2, rows, panels.shape[1] * WIDTH), hamiltonian.dtype)
        as_panels, factors = columns.reshape(2, rows, -1, WIDTH).swapaxes(1, 2), hamiltonian.factors(-centre, -1)
        columns[0, :, :size] = vectors
        panels[0], moments = as_panels[0], [dagger(vectors) @ vectors]
        for k in range((len(series) + 1) // 2):
            hamiltonian.workers.checkpoint()
            old, new = k % 2, 1 - k % 2
            for x, y in zip(panels[old], panels[new], strict=True):
                hamiltonian.product(sector, x, y, y, (2 if k else 1) / radius, factors)
            as_panels[new] = panels[new]
            bra = dagger(columns[new])
            odd, even = (bra @ columns[old])[:size, :size], (bra @ columns[new])[:size, :size]
            moments += [2 * odd - moments[1] if k else odd, 2 * even - moments[0]]
        return np.tensordot(series, np.array(moments[: len(series)]), (0, 0))

    def _interval(self, sector: int) -> tuple[float, float]:
        """The centre and the radius of the sector's spectrum."""
        if sector not in self._tops:
            self._tops[sector] = spectrum_top(self.ensemble.hamiltonian, sector)
        state = self._thermal.get(sector)
        low = self._ceiling if state is None or state.energies is None else state.energies[0]
        low -= _LOW_MARGIN / self.ensemble.beta
        return (self._tops[sector] + low) / 2, (self._tops[sector] - low) / 2

    def _series(self, centre: float, radius: float, tolerance: float) -> Array:
        nodes = _FEWEST_NODES
        while True:
            x = centre + radius * np.cos(np.pi * (np.arange(nodes) + 0.5) / nodes)
            series = dct(self._rare_kernels(x), axis=0) / nodes
            series[0] /= 2
            sizes = np.abs(series).max(axis=1)
            needed = np.flatnonzero(sizes > max(tolerance, _FINEST_SERIES * sizes.max())).max(initial=0) + 1
            if needed <= nodes // 2:
                return series[:needed]
            nodes *= 2
