"""The error that a small bath causes, estimated from a rough Σ without solving any cluster.

The bath error is the effect on Σ of the hybridization x = Δ − Δ_cluster that a cluster leaves over. It is a
heuristic sum of two pure numbers.
One is x times the fluctuation of G that the interaction causes, |G|·√(|Im Σ|/ω): it is large for a metal or a local
moment, and zero without interaction. The other is the probability of finding an electron or a hole in the left-over
bath, which is what remains for a full or an empty orbital.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....bath.fit import default_power, fit_bath, stay_on_branch
from ....bath.imaginary_time import TimeGrid
from ....bath.reduce import log_frequencies
from ....model.arrays import TINY, Array, dagger, hermitian, imaginary, largest, positive_part
from ....model.cluster import Cluster
from ....model.families import find_families
from ....model.functions.dyson import dyson
from ....model.functions.fermi import fermi
from ....model.functions.poles import Poles
from ....model.model import Model
from ...guess import nodes

_ERROR_PER_FLUCTUATION = 0.5
"""The relative error of G that a half-filled channel of two copies has per unit of the first effect, roughly."""
_LEFT_BY_CORRECTION, _LEFT_PER_SQUARE, _LEFT_PER_FLUCTUATION = 0.1, 0.1, 2.0
"""Rough sizes of the three terms of `corrected_bath_error`. They only rank clusters."""
_BARE = 3.0
"""The first of them is this many times larger for orbitals without a site, as their whole Δ is left to one order."""
_LEAST_ACTIVITY = 0.1
"""A rough Σ may make an orbital too full, so 4n(1 − n) counts as this at least."""
_ONE_SIDED = (0.06, 0.2)
"""A single site looks at one side of the Fermi level below the first n or 1 − n, and at both alike above the second."""
_LEAST_SIDE = 1e-3
"""The amplitude that is left to the other side, so that a bath with no level on the useful side still has a fit."""
_LEAST_IMPORTANCE = 0.2
"""No orbital of a block weighs less than this against another, so that the fit stays well conditioned."""
_ALIKE = 0.02
"""Channels whose G and Δ differ by less than this share get the same sites: the choice could not tell them apart."""


@dataclass(frozen=True)
class Leftover:
    """The two effects of x, for one channel with all its copies or for a family. A bare one has no bath site."""

    fluctuation: float
    occupation: float
    is_bare: bool


def plain_bath_error(leftovers: Sequence[Leftover]) -> float:
    """Σ (fluctuation + occupation): about three times the relative error of G without the correction."""
    return sum(own.fluctuation + own.occupation for own in leftovers)


def corrected_bath_error(leftovers: Sequence[Leftover]) -> float:
    """A heuristic for the error with the correction: min(a·total + b·total² + c·Σ fluctuation², total / 2)."""
    total, squares = plain_bath_error(leftovers), sum(own.fluctuation**2 for own in leftovers)
    first = total + (_BARE - 1) * plain_bath_error([own for own in leftovers if own.is_bare])
    return min(_LEFT_BY_CORRECTION * first + _LEFT_PER_SQUARE * total**2 + _LEFT_PER_FLUCTUATION * squares, total / 2)


class BathFitter:
    """Judges and fits cluster baths, given Σ on the `nodes`. ``branch`` are the baths of an earlier cluster."""

    def __init__(self, model: Model, sigmas: Sequence[Array], branch: Sequence[Poles] | None = None) -> None:
        self.model, self._branch, self._omega, self._sigmas = model, branch, nodes(model), sigmas
        self._grid, omega = TimeGrid(model.mesh_beta, model.scale), self._omega
        self._greens = [
            dyson(1j * omega, bath(1j * omega), sigma) for bath, sigma in zip(model.baths, sigmas, strict=True)
        ]
        self._in_time = [self._grid.from_matsubara(omega, g) for g in self._greens]
        self.densities = [positive_part(hermitian(g[len(self._grid.half)])) for g in self._in_time]
        self._octaves = np.gradient(np.log(omega))
        self._variances = [
            -g @ imaginary(sigma) @ dagger(g) / omega[:, None, None]
            for g, sigma in zip(self._greens, sigmas, strict=True)
        ]
        self.families = find_families(model, omega)
        self._fits: dict[tuple[int, int], tuple[Poles, Leftover]] = {}

    def groups(self) -> list[list[int]]:
        """The channels in sets of families that are alike, or each other's particle-hole images."""
        z, groups = 1j * self._omega, list[list[int]]()
        functions = [(g, bath(z) - bath.constant) for g, bath in zip(self._greens, self.model.baths, strict=True)]
        spectra = [[np.trace(f, axis1=1, axis2=2) for f in pair] for pair in functions]

        def alike(a: int, b: int) -> bool:
            pairs = list(zip(spectra[a], spectra[b], strict=True))
            return self.model.baths[a].matrix_size == self.model.baths[b].matrix_size and any(
                all(largest(x - image(y)) <= _ALIKE * largest(x) for x, y in pairs)
                for image in (np.positive, lambda y: -y.conj())
            )

        for family in self.families:
            home = next((group for group in groups if alike(group[0], family[0])), None)
            groups.append(list(family)) if home is None else home.extend(family)
        return groups

    def fit(self, c: int, n_levels: int) -> tuple[Poles, Leftover]:
        """The bath of that many levels for channel c, and what it leaves over."""
        if (c, n_levels) not in self._fits:
            small = self._shaped_fit(c, n_levels)
            self._fits[c, n_levels] = small, self.leftover(c, small)
        return self._fits[c, n_levels]

    def of_cluster(self, cluster: Cluster) -> list[Leftover]:
        """What the cluster leaves over in each family of channels."""
        return self._by_family([self.leftover(c, small) for c, small in enumerate(cluster.baths)])

    def of_sites(self, sites: Sequence[int]) -> list[Leftover]:
        """The same for the `fit` of these sites."""
        return self._by_family([self.fit(c, count)[1] for c, count in enumerate(sites)])

    def _by_family(self, leftovers: Sequence[Leftover]) -> list[Leftover]:
        """Fluctuations add as squares, and occupations linearly, as they do for the copies of a channel."""
        return [
            Leftover(
                math.hypot(*(own.fluctuation for own in members)),
                sum(own.occupation for own in members),
                any(own.is_bare for own in members),
            )
            for members in ([leftovers[c] for c in family] for family in self.families)
        ]

    def leftover(self, c: int, small: Poles) -> Leftover:
        grid, bath, copies = self._grid, self.model.baths[c], self.model.symmetry.copies[c]
        x = bath(1j * self._omega) - small.with_constant(bath.constant)(1j * self._omega)
        variance = self._octaves @ np.einsum("wij,wjk,wik->w", x, self._variances[c], x.conj()).real
        activity = max(self.activities(c).max(), _LEAST_ACTIVITY)
        lines = np.einsum("tij,tji->t", grid.from_matsubara(self._omega, x), grid.reversed(self._in_time[c])).real
        sides = (grid.weights * lines).reshape(2, -1) @ grid.half
        fluctuation = _ERROR_PER_FLUCTUATION * activity * np.sqrt(max(variance, 0) * copies / 2)
        return Leftover(float(fluctuation), float(copies * np.abs(sides).sum()), not small.n_levels)

    def activities(self, c: int) -> Array:
        """4n(1 − n) of each natural orbital: 1 at half filling, 0 if it is full or empty."""
        n = np.linalg.eigvalsh(self.densities[c])
        return 4 * n * (1 - n)

    def electrons(self, c: int, small: Poles) -> float:
        """The number that one copy of a channel will hold, on its impurity and these levels together."""
        z = 1j * self._omega
        g = dyson(z, small(z), self._sigmas[c])
        amplitudes = small.couplings / (z[:, None, None] - small.energies)
        dressed = np.einsum("wii->w", g) + np.einsum(
            "wik,wij,wjk->w", small.couplings.conj() / (z[:, None, None] - small.energies), g, amplitudes
        )
        at_beta = self._grid.from_matsubara(self._omega, dressed[:, None, None])[len(self._grid.half)]
        return float(at_beta.real.item() + fermi(small.energies, self.model.mesh_beta).sum())

    def _shaped_fit(self, c: int, n_levels: int) -> Poles:
        """The default fit, with the orbitals of a block weighted by importance, and a single site where it is felt."""
        bath = self.model.baths[c]
        if not 0 < n_levels < bath.n_levels:
            return bath if n_levels else Poles.bare(bath.constant)
        omega, counts = log_frequencies(self.model.baths, self.model.mesh_beta)
        importance, power = self._importance(c), default_power(bath, n_levels)
        felt = self._felt_couplings(c) if n_levels <= bath.matrix_size else bath.couplings
        target = Poles(bath.constant, bath.energies, importance @ felt)
        fit = fit_bath(target, n_levels, omega, counts, power, search=False)
        if self._branch is not None:
            old = self._branch[c]
            fit = stay_on_branch(
                target, fit, Poles(old.constant, old.energies, importance @ old.couplings), omega, counts, power
            )
        return Poles(bath.constant, fit.energies, np.linalg.solve(importance, fit.couplings))

    def _importance(self, c: int) -> Array:
        values, axes = np.linalg.eigh(self._typed(c, np.tensordot(self._octaves, self._variances[c], 1)))
        values = np.maximum(values, TINY) ** 0.25
        return (axes * np.maximum(values / values.max(), _LEAST_IMPORTANCE)) @ dagger(axes)

    def _felt_couplings(self, c: int) -> Array:
        """A full orbital exchanges electrons with the empty levels alone, and an empty one with the filled."""
        bath = self.model.baths[c]
        n, axes = np.linalg.eigh(self._typed(c, self.densities[c]))
        to_empty, to_filled = (np.interp(share, _ONE_SIDED, (_LEAST_SIDE, 1))[:, None] for share in (n, 1 - n))
        filled = fermi(bath.energies, self.model.mesh_beta)
        return axes @ (np.sqrt(to_empty**2 * (1 - filled) + to_filled**2 * filled) * (dagger(axes) @ bath.couplings))

    def _typed(self, c: int, matrix: Array) -> Array:
        matrix = hermitian(matrix)
        return matrix if np.iscomplexobj(self.model.baths[c].couplings) else matrix.real
