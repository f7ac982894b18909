"""The ansatz of Schüler, Renk and Wehling: the cluster keeps the bare interaction, and the rest is projected from
restricted Hartree-Fock. A cluster with given parameters is *embedded* by finding the best orbitals for it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.linalg import block_diag, orth
from scipy.optimize import minimize

from ...manybody.product.compression import with_impurity
from ...manybody.product.functional import ClusterState, Functional
from ...manybody.product.hartree_fock import restricted
from ...manybody.product.rest import RestSpace
from ...manybody.solver import ClusterSolver
from ...manybody.thermal.ensemble import Hints
from ...manybody.thermal.search import Precision
from ...model.arrays import ROUNDING, TINY, Array, dagger, hermitian, polar
from ...model.cluster import Cluster
from ...model.functions.poles import Poles
from ...model.model import Model
from ...model.workers import Stopped
from .descent import Descent, Point

_ROUGH = 1e-6
"""The tolerance, over the model's scale, to which starts are followed before the best one is chosen."""
_SEARCHED_WIDELY = 2
"""The most spin-orbitals for which an embedding also starts from random orbitals."""

_FINE = 1e-12
"""The tolerance, over the model's scale, of the final orbitals: near rounding, since slopes are taken at them."""
_TIED = 100 * _ROUGH
"""Starts this close count as equally low: a slow descent stops many times its tolerance above its minimum."""
_UPRIGHT = 0.9
"""Of tied embeddings, only those with this share of the largest weight on the true impurity are kept."""
_WIDTHS = (1e-3, 0.3, 3.0)
"""Over the model's scale: the first orbitals take the nearest level, a part of the band, or all of it."""
_RANDOM_STARTS, _RANDOM_STARTS_COSTLY = 8, 4
"""Limits of work: for one real channel, and for several or complex ones."""
_MAX_STEPS = 2000
"""A generous limit for the orbitals, whose steps need no cluster solution."""
_SMOOTH_WEIGHT = 1e-6
"""The most thermal weight left out under finite differences, where a state that crosses the cut is a jump."""
_DIFFERENCE = 2e-5
"""The step of the forward differences over the model's scale, between their bias and the solver's noise."""
_PARAMETER_TOLERANCE, _MAX_ITERATIONS = 1e-8, 60
"""The gain, over the model's scale, and the work at which the search of the cluster's parameters ends."""
_OUT_OF_ITERATIONS = 9
"""SLSQP's status when it reaches the limit."""


def chebyshev_span(bath: Poles, order: int) -> Array:
    """The impurity, and ``order`` Chebyshev polynomials of the level's energy on each side of the Fermi level."""
    norms = np.linalg.norm(bath.couplings, axis=0)
    columns = []
    for side in (bath.energies < 0, bath.energies >= 0):
        if side.any():
            low, high = bath.energies[side].min(), bath.energies[side].max()
            x = np.where(side, 2 * bath.energies - low - high, 0) / ((high - low) or TINY)
            polynomials = np.polynomial.chebyshev.chebvander(x, order - 1) * (side / norms)[:, None]
            columns.append((polynomials[:, :, None] * dagger(bath.couplings)[:, None, :]).reshape(len(x), -1))
    return block_diag(np.eye(bath.matrix_size), orth(np.hstack(columns)) if columns else np.zeros((0, 0)))


class PaperAnsatz:
    """``chebyshev`` is the number of polynomials in `chebyshev_span`, or None for free orbitals."""

    def __init__(self, model: Model, solver: ClusterSolver, mixing: str, chebyshev: int | None) -> None:
        self.model, self.solver, self.frozen = model, solver, mixing == "bath"
        self.potentials = restricted(model)[0].fields
        self.spans = None if chebyshev is None else [chebyshev_span(bath, chebyshev) for bath in model.baths]
        self.solutions = 0
        self._hints: Hints | None = None

    def solve_cluster(self, baths: Sequence[Poles], *, fine: bool = False, nearby: bool = False) -> ClusterState:
        """``fine`` is smooth enough for finite differences. ``nearby`` looks only at the last solution's sectors."""
        cluster = Cluster(tuple(baths), self.model.two_body)
        precision = self.solver.precision(cluster.sites)
        if fine:
            precision = Precision(min(precision.weight, _SMOOTH_WEIGHT), precision.numbers)
        ensemble = self.solver.solve(cluster, hints=self._hints if nearby else None, precision=precision)
        self.solutions += 1
        if not nearby:
            self._hints = ensemble.hints
        return ClusterState.of(ensemble, with_bath=not self.frozen)

    def functional(self, state: ClusterState, orbitals: Sequence[Array]) -> Functional:
        return Functional(self.model, orbitals, state, RestSpace(self.model, orbitals).fill(self.potentials))

    def _evaluate(self, state: ClusterState, orbitals: list[Array], _: Point | None = None) -> Point:
        functional = self.functional(state, orbitals)
        gauges = [np.eye(q.shape[1]) for q in orbitals]
        return Point(orbitals, gauges, functional, functional.derivatives(stationary=False))

    def _descend(self, state: ClusterState, orbitals: list[Array], frozen: bool, tolerance: float = _FINE) -> Descent:
        evaluate = partial(self._evaluate, state)
        return Descent(evaluate(orbitals), frozen, tolerance * self.model.scale, self.spans).run(evaluate, _MAX_STEPS)

    def first_orbitals(self, baths: Sequence[Poles], width: float) -> list[Array]:
        """For each cluster level, the bath's levels within about ``width`` of it, phased like its coupling."""
        orbitals = []
        for c, (whole, small) in enumerate(zip(self.model.baths, baths, strict=True)):
            d, gaps = whole.matrix_size, whole.energies[:, None] - small.energies
            shape = dagger(whole.couplings) @ small.couplings / (gaps**2 + width**2)
            q = with_impurity(whole, shape / np.maximum(np.linalg.norm(shape, axis=0), TINY))
            if self.spans is None:
                orbitals.append(with_impurity(whole, polar(q[d:, d:])))
            elif self.spans[c].shape[1] < q.shape[1]:
                raise ValueError("chebyshev leaves fewer functions than the cluster has bath sites. Raise it.")
            else:
                span = self.spans[c][d:, d:]
                orbitals.append(with_impurity(whole, span @ polar(dagger(span) @ q[d:, d:])))
        return orbitals

    def embed(self, baths: Sequence[Poles]) -> Descent:
        state = self.solve_cluster(baths)
        widths = self.model.scale * np.array(_WIDTHS)
        found = [self._descend(state, self.first_orbitals(baths, width), True, _ROUGH) for width in widths]
        if not self.frozen:
            found.sort(key=lambda descent: descent.point.value)
            gaps = np.diff([descent.point.value for descent in found], prepend=-np.inf)
            starts = [d.point.orbitals for d, gap in zip(found, gaps, strict=True) if gap > _ROUGH * self.model.scale]
            starts += self._scattered(starts[0]) if self.model.n_spin_orbitals <= _SEARCHED_WIDELY else []
            found = [self._descend(state, orbitals, False, _ROUGH) for orbitals in starts]
        # Swapping impurity and bath orbital can leave the free energy as it is, but not the spectrum.
        ceiling = min(descent.point.value for descent in found) + _TIED * self.model.scale
        tied = [descent.point for descent in found if descent.point.value <= ceiling]
        weights = [self._impurity_weight(point) for point in tied]
        upright = [point for point, weight in zip(tied, weights, strict=True) if weight > _UPRIGHT * max(weights)]
        return self._descend(state, min(upright, key=lambda point: point.value).orbitals, self.frozen)

    def _impurity_weight(self, point: Point) -> float:
        sizes = [bath.matrix_size for bath in self.model.baths]
        weights = (float(np.linalg.norm(q[:d, :d])) ** 2 for q, d in zip(point.orbitals, sizes, strict=True))
        return sum(weights) + ROUNDING

    def _scattered(self, orbitals: list[Array]) -> list[list[Array]]:
        """Random starts: a poor cluster can do best far from the true impurity."""
        rng, starts = np.random.default_rng(7), []
        is_cheap = len(orbitals) == 1 and not np.iscomplexobj(orbitals[0])
        for _ in range(_RANDOM_STARTS if is_cheap else _RANDOM_STARTS_COSTLY):
            moved = [q + rng.normal(size=q.shape) for q in orbitals]
            if self.spans is not None:
                moved = [span @ (dagger(span) @ q) for span, q in zip(self.spans, moved, strict=True)]
            starts.append([polar(q) for q in moved])
        return starts

    def optimize(self, fits: Sequence[Sequence[Poles]]) -> Descent:
        """Vary the cluster's levels and couplings too, from the best of ``fits``.

        The orbitals are optimal at every step, so the slope in the parameters can be taken at fixed orbitals.
        """
        best = min((self.embed(baths) for baths in fits), key=lambda descent: descent.point.value)
        cluster = best.point.functional.state.cluster
        assert cluster is not None
        scale, step = self.model.scale, _DIFFERENCE

        def value_and_slope(x: Array) -> tuple[float, Array]:
            nonlocal best
            self.solver.workers.checkpoint_together()
            state = self.solve_cluster(_displaced(cluster.baths, scale * x), fine=True)
            here = self._descend(state, best.point.orbitals, self.frozen)
            best = min(best, here, key=lambda descent: descent.point.value)
            ahead = [
                self.solve_cluster(_displaced(cluster.baths, scale * y), fine=True, nearby=True)
                for y in x + step * np.eye(len(x))
            ]
            slopes = [(self.functional(other, here.point.orbitals).value - here.point.value) / step for other in ahead]
            return here.point.value / scale, np.array(slopes) / scale

        size = sum(_n_parameters(bath) for bath in cluster.baths)
        try:
            outcome = minimize(
                value_and_slope,
                np.zeros(size),
                jac=True,
                method="SLSQP",
                options={"ftol": _PARAMETER_TOLERANCE, "maxiter": _MAX_ITERATIONS},
            )
            best.converged &= outcome.status != _OUT_OF_ITERATIONS
        except Stopped:
            best.converged = False
        return best


def _n_parameters(bath: Poles) -> int:
    factor = 1 + np.iscomplexobj(bath.couplings)
    return factor * (bath.constant.size + bath.couplings.size) + bath.n_levels


def _displaced(baths: Sequence[Poles], shifts: Array) -> list[Poles]:
    moved = []
    for bath, x in zip(baths, np.split(shifts, np.cumsum([_n_parameters(b) for b in baths])[:-1]), strict=True):
        d, k = bath.couplings.shape
        matrix = np.ascontiguousarray(x[k:]).view(bath.couplings.dtype).reshape(d, d + k)
        moved.append(
            Poles(bath.constant + hermitian(matrix[:, :d]), bath.energies + x[:k], bath.couplings + matrix[:, d:])
        )
    return moved
