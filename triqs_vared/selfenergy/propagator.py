"""The linear response of a cluster's G to a change of its hybridization, without a four-point function.

In imaginary time the change is a sum of exponentials. To first order each acts like one more, weakly coupled level,
which takes an electron from the impurity (or gives it one) and undoes that later: one hybridization *line*. A state is
carried through imaginary time together with its images under every line that is under way, and with the first-order
change that the finished lines have left. Each exponential has a lane; `line_kernels._line_step` has the layout.

With U(t) = exp(−tH') and seeds r whose projectors add up to the identity, for τ ≤ β/2,

    Z·G(τ) = −Σ_r ⟨c† U(3β/4 − τ) r | U(τ) c† U(β/4) r⟩,

and likewise with c for β − τ. So the trace is cut at least β/4 away from either operator, where only low states matter.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BarycentricInterpolator
from scipy.special import ive

from ..manybody.ensemble import Ensemble
from ..manybody.fock.hamiltonian import FockHamiltonian
from ..manybody.impurity import ImpurityState
from ..manybody.lanczos import Lanczos
from ..manybody.lanes import WIDTH, new_panels
from ..manybody.random_vectors import Stream, random_signs
from ..model.arrays import Array
from . import line_kernels

_TIMES = 0.5 - np.cos(np.linspace(0, np.pi, 7)) / 4
"""The t/β at which U(t) r is kept. It is smooth there, and is interpolated in between."""
_SEED_TOLERANCE = 1e-7
"""A random seed has as much weight on each high state as on the ground state, so its series needs more care."""
BUFFERED = 8
"""The fewest Chebyshev vectors that are made at a time, so that one pass over the memory serves several."""
_BUFFER_NUMBERS, _MOST_BUFFERED = 2**17, 64
"""Short vectors come in larger batches, up to a megabyte or this many, to spare calls from Python."""
_TYPICAL_ORDER = 150
"""The length of a series, as assumed for dealing out tasks."""
_TOP_STEPS = 24
"""Lanczos steps for the top of a sector. Extreme Ritz values converge first, and the radius has a margin."""
_LOW_MARGIN = 0.5
"""The interval starts this many T below the lowest energy. More would cost digits, as exp(−tH) grows there."""
_RADIUS_PER_WIDTH = 0.52
"""Half the width, and a margin for the top, which a Ritz value underestimates."""
_RADIUS_STEP = 1.1
"""Radii are rounded up to powers of this, times T, so that few distinct series are needed."""
_SERIES_EXPONENT, _SERIES_EXTRA_ORDERS = 80, 30
"""Coefficient k falls as exp(−k²/(2·t·radius)), here to e⁻⁴⁰. The extra orders serve small t·radius."""


@dataclass(frozen=True)
class Lines:
    """Eight lines, by channel: −δΔ(τ) = Σ loss·exp(−τ·energy), and −δΔ(β − τ) = Σ gain·exp(−τ·energy)."""

    energies: Array
    loss: list[Array]
    gain: list[Array]


@dataclass(frozen=True)
class SeedSums:
    """Unnormalized sums over seeds; the first index is the order. ``green[c]`` is (2, particle or hole, τ, d, d)."""

    partition: Array
    green: list[Array]
    impurity: tuple[ImpurityState, ImpurityState]


@dataclass(frozen=True)
class _Parts:
    """The sectors of the parts of an extended vector (−1 if empty), their layouts, and their first rows."""

    sectors: Array
    layouts: Array
    offsets: Array

    def rows(self, part: int) -> slice:
        return slice(self.offsets[part], self.offsets[part + 1])


class Propagator:
    """Evolves seeds under a cluster's Hamiltonian with one set of lines. ``taus`` lie in [0, β/2]."""

    def __init__(self, ensemble: Ensemble[FockHamiltonian], lines: Lines, taus: Array, tolerance: float) -> None:
        self.h, self.beta, self.taus, self.tolerance = ensemble.hamiltonian, ensemble.beta, taus, tolerance
        self.origin, self.ground = ensemble.free_energy, ensemble.ground_energy
        sectors, self.energies = self.h.basis.sectors, lines.energies
        self.weights = np.zeros((2, sectors.n, sectors.n, WIDTH), self.h.dtype)
        for orbitals, channel in zip(sectors.copies, sectors.channel_of, strict=True):
            both = np.array([lines.loss[channel].transpose(1, 2, 0), lines.gain[channel].transpose(2, 1, 0)])
            self.weights[:, orbitals[:, None], orbitals] = both
        self.partners = sectors.copy_of[: sectors.n, None] == sectors.copy_of[: sectors.n]
        self.interpolation = BarycentricInterpolator(_TIMES, np.eye(len(_TIMES)), wi=_lobatto_weights())(
            0.75 - taus / self.beta
        )
        self._tops: dict[int, float] = {}
        self._series: dict[tuple[float, bool], Array] = {}

    def seconds(self, sector: int) -> float:
        sectors = self.h.basis.sectors
        runs = 1 + 2 * sum(channel.shape[1] for channel in sectors.channels)
        return self.h.seconds(sector, _TYPICAL_ORDER * runs * (2 * sectors.n + 2))

    def respond(self, task: tuple[int, Array]) -> SeedSums:
        sector, seed = task
        space, sectors = self.h.basis, self.h.basis.sectors
        home = self._parts(sectors.examples[sector])
        start = new_panels((home.offsets[-1],), self.h.dtype)
        start[home.rows(0)] = seed[:, None]
        bounds = self._bounds(home)
        series = self._coefficients(bounds, outward=True)
        cooled = new_panels((len(_TIMES), len(start)), self.h.dtype)
        for orders, vectors in self._chebyshev(home, start, bounds, len(series)):
            line_kernels.add_combinations(series[orders], vectors, cooled)

        middle = cooled[len(_TIMES) // 2]
        dual = self._dual(home, middle[None].copy())[0]
        impurity = ImpurityState(space, {}), ImpurityState(space, {})
        plain = middle[home.rows(0), :1]
        impurity[0].add(sector, plain, plain)
        for part in np.flatnonzero(home.sectors >= 0).tolist():
            impurity[1].add(home.sectors[part], middle[home.rows(part)], dual[home.rows(part)])
        partition = np.array([np.vdot(plain, plain), np.vdot(dual, middle)]).real
        green = []
        for channel in sectors.channels:
            particle, hole = (self._branch(sector, home, cooled, channel[0], creates) for creates in (True, False))
            green.append(np.stack([particle, hole.swapaxes(-1, -2)], axis=1))
        return SeedSums(partition, green, impurity)

    def _branch(self, sector: int, home: _Parts, cooled: Array, modes: Array, creates: bool) -> Array:
        """⟨c†_a U(3β/4 − τ) r | U(τ) c†_b U(β/4) r⟩, or the same with c, as (order, τ, a, b)."""
        sectors, d = self.h.basis.sectors, len(modes)
        filling = sectors.examples[sector].copy()
        filling[sectors.copy_of[modes[0]]] += 1 if creates else -1
        away = self._parts(filling)
        out = np.zeros((2, len(self.taus), d, d), self.h.dtype)
        if not away.offsets[-1]:
            return out
        left = new_panels((d, len(_TIMES), away.offsets[-1]), self.h.dtype)
        for a, t in np.ndindex(left.shape[:2]):
            source, target = (home.layouts, home.offsets), (away.layouts, away.offsets)
            line_kernels.line_ladder(int(modes[a]), creates, source, target, cooled[t], left[a, t])
        starts = left[:, 0].copy()
        dual = self._dual(away, left.reshape(d * len(_TIMES), -1, WIDTH))
        bounds = self._bounds(away)
        series = self._coefficients(bounds, outward=False)
        for b, start in enumerate(starts):
            moments = new_panels((2, len(series), len(dual)), self.h.dtype)
            for orders, vectors in self._chebyshev(away, start, bounds, len(series)):
                # The dual vector has the zeroth order in part 1, the same in every lane.
                line_kernels.add_overlaps(dual, away.offsets[1], vectors, 0, away.offsets[1], moments[0, orders])
                line_kernels.add_overlaps(dual, 0, vectors, 0, away.offsets[-1], moments[1, orders])
            at_times = series.T @ np.array([moments[0].mean(axis=-1), moments[1].sum(axis=-1)])
            out[..., b] = np.einsum("osat,st->osa", at_times.reshape(2, -1, d, len(_TIMES)), self.interpolation)
        return out

    def _parts(self, filling: Array) -> _Parts:
        space, sectors = self.h.basis, self.h.basis.sectors
        moves = np.kron(np.eye(len(filling), dtype=int)[sectors.copy_of[: sectors.n]], [[-1], [1]])
        found = sectors.find(filling + np.vstack([0 * moves[:2], moves]))
        nothing = np.zeros((3, 1 << sectors.n), np.int32)
        layouts = np.array([space.layout(sector) if sector >= 0 else nothing for sector in found.tolist()])
        return _Parts(found, layouts, np.concatenate([[0], np.cumsum(np.where(found < 0, 0, space.dimensions[found]))]))

    def _dual(self, parts: _Parts, vectors: Array) -> Array:
        """Turn extended vectors, in place, into those whose plain overlap with another gives the first order."""
        vectors[:, parts.rows(0)], vectors[:, parts.rows(1)] = (
            vectors[:, parts.rows(1)].copy(),
            vectors[:, parts.rows(0)].copy(),
        )
        for orbitals in self.h.basis.sectors.copies:
            for gained in (0, 1):
                old = [vectors[:, parts.rows(2 + 2 * i + gained)].copy() for i in orbitals]
                for j in orbitals:
                    terms = (x * self.weights[gained, i, j].conj() for i, x in zip(orbitals, old, strict=True))
                    vectors[:, parts.rows(2 + 2 * j + gained)] = sum(terms)
        return vectors

    def _bounds(self, parts: _Parts) -> tuple[float, float]:
        """The centre and radius of an interval that holds the spectrum of H'."""
        present = np.unique(parts.sectors[parts.sectors >= 0]).tolist()
        for sector in present:
            if sector not in self._tops:
                run = Lanczos(self.h, sector, random_signs(sector, (self.h.basis.dimensions[sector], 2), Stream.SURVEY))
                run.advance(_TOP_STEPS)
                self._tops[sector] = max(run.ritz(lane)[0][-1] for lane in (0, 1))
        low = self.ground + min(self.energies.min(), 0) - _LOW_MARGIN / self.beta
        width = max(self._tops[sector] for sector in present) + max(self.energies.max(), 0) - low
        power = np.ceil(np.log(_RADIUS_PER_WIDTH * width * self.beta) / np.log(_RADIUS_STEP))
        radius = _RADIUS_STEP**power / self.beta
        return low + radius, radius

    def _coefficients(self, bounds: tuple[float, float], *, outward: bool) -> Array:
        """The Chebyshev series (order, time) of U at the kept times of a seed, or at ``taus``."""
        centre, radius = bounds
        if (radius, outward) not in self._series:
            times = self.beta * _TIMES if outward else self.taus
            orders = np.arange(int(np.sqrt(_SERIES_EXPONENT * times.max() * radius)) + _SERIES_EXTRA_ORDERS)[:, None]
            series = np.where(orders, 2, 1) * (-1.0) ** orders * ive(orders, times * radius)
            series *= np.exp(-times * (centre - radius - self.ground))
            tolerance = min(self.tolerance, _SEED_TOLERANCE) if outward else self.tolerance
            needed = np.flatnonzero(np.abs(series).max(axis=1) > tolerance)[-1] + 2
            self._series[radius, outward] = series[:needed] * np.exp(-times * (self.ground - self.origin))
        return self._series[radius, outward]

    def _chebyshev(
        self, parts: _Parts, start: Array, bounds: tuple[float, float], count: int
    ) -> Iterator[tuple[slice, Array]]:
        """T_k(H')·start for k < count, a few at a time."""
        batch = int(np.clip(_BUFFER_NUMBERS // start.size, BUFFERED, _MOST_BUFFERED))
        buffer = new_panels((batch + 2, len(start)), self.h.dtype)
        buffer[1] = start
        lines = (self.energies, self.weights, self.partners)
        yield slice(0, 1), buffer[1:2]
        for order in range(1, count, batch):
            self.h.workers.checkpoint()
            used = buffer[: 2 + min(batch, count - order)]
            line_kernels.line_steps(
                self.h.tables, parts.layouts, parts.offsets, lines, used, order, 1 / bounds[1], bounds[0]
            )
            yield slice(order, order + len(used) - 2), used[2:]
            buffer[0], buffer[1] = used[-2], used[-1]


def _lobatto_weights() -> Array:
    weights = (-1.0) ** np.arange(len(_TIMES))
    weights[[0, -1]] /= 2
    return weights
