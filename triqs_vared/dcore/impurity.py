"""DCore's impurity problem and two-particle functions, as arrays in its conventions.

A flavor counts through the blocks: "up" and then "down", or with spin-orbit coupling the one block "ud". G is ours, and

    H_int = ½ Σ U[i, j, k, l] c†_i c†_j c_l c_k
    X[i, j, k, l](ω, ν, ν′) = G2_ijlk(ω, ν, ν′) / β,  in the channel "ph" and for ω ≥ 0
    χ[i, j, k, l](ω) = ∫ dτ e^{iωτ} ⟨δ(c†_i c_j)(τ) δ(c†_l c_k)⟩
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from scipy.special import polygamma

from ..model.arrays import Array, largest
from ..model.input.box import Box, Request
from ..model.problem import ImpurityProblem
from ..model.structure import BlockStructure
from ..response.outer_legs import OuterLegs
from ..response.wick import add_wick
from ..results.result import Result, contents

ByFlavors = dict[tuple[int, int, int, int], Array]

_TAIL_BEGINS = 10
"""The sum over ν that gives χ goes up to this many times the largest energy. Its tail then errs by under 1e-4."""


def impurity_problem(beta: float, G0_iw: Mapping[str, Array], U: Array) -> ImpurityProblem:
    """``G0_iw`` is on the positive frequencies, and has its blocks in the order of the flavors."""
    labels = [(block, index) for block, g in G0_iw.items() for index in range(g.shape[1])]
    h_int = [
        ([(True, labels[i]), (True, labels[j]), (False, labels[l]), (False, labels[k])], U[i, j, k, l] / 2)
        for i, j, k, l in np.argwhere(U)
    ]
    return ImpurityProblem.from_g0(beta=beta, G0_iw=G0_iw, h_int=h_int)


def solve_with_vertex(
    solve: Callable[..., Result], n_bosonic: int, n_fermionic: int | None, n_bath: int | None, comm: Any
) -> tuple[Result, ByFlavors | None, ByFlavors]:
    """The result; X, unless ``n_fermionic`` is None; and χ. What the blocks make zero is left out."""
    result = solve(comm=comm)
    record, source = contents(result)
    structure, beta = record.problem.structure, record.problem.beta
    levels = [moments[2] for moments in result.G_moments.values()]
    energy = max(record.model.scale, *map(largest, [record.problem.interaction.two_body, *levels]))
    summed = Box("ph", n_bosonic, math.ceil(_TAIL_BEGINS * (energy * beta / (2 * np.pi) + n_bosonic)), summed=True)
    requests = _requests(structure, summed, "connected")
    if n_fermionic is not None:
        requests += _requests(structure, Box("ph", n_bosonic, n_fermionic), "all")

    legs = OuterLegs(record, summed.reach)
    X: ByFlavors = {}
    chi: ByFlavors = {}
    for request, arrays in zip(requests, source.two_particle(requests, n_bath, comm), strict=True):
        for pair, array in arrays.items():
            orbitals = request.orbitals(structure, pair)
            if request.box.summed:
                # Without a density, Wick's terms are the bubble alone.
                add_wick(array[:, :, None], summed, beta, legs.green, 0 * legs.density, orbitals, 1)
                chi.update(_by_flavors(_sum_with_tails(array[n_bosonic - 1 :]) / beta, orbitals))
            else:
                X.update(_by_flavors(array[n_bosonic - 1 :] / beta, orbitals))
    return result, None if n_fermionic is None else X, chi


def _requests(structure: BlockStructure, box: Box, part: str) -> list[Request]:
    pairs = tuple((a, b) for a in structure.names for b in structure.names)
    spin_flips = tuple((a, b) for a, b in pairs if a != b)
    return [Request(box, "AABB", pairs, part), *([Request(box, "ABBA", spin_flips, part)] if spin_flips else [])]


def _sum_with_tails(function: Array) -> Array:
    """Over all ν, of a function of (ω ≥ 0, ν, …) that falls as 1 / (ν + ω/2)² beyond both ends."""
    total = function.sum(axis=1)
    for end, sign in ((0, -1), (-1, 1)):
        x = (function.shape[1] - 1 + sign * np.arange(len(function))) / 2  # |ν + ω/2| in units of 2π/β
        total += np.einsum("w,w...->w...", x**2 * polygamma(1, x + 1), function[:, end])
    return total


def _by_flavors(array: Array, orbitals: list[Array]) -> Iterator[tuple[tuple[int, int, int, int], Array]]:
    for at in np.ndindex(array.shape[-4:]):
        i, j, k, l = (int(own[index]) for own, index in zip(orbitals, at, strict=True))
        yield (i, j, l, k), array[(..., *at)].copy()
