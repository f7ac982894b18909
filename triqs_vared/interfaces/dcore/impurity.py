"""DCore's impurity problem and two-particle functions, as arrays in its conventions.

A flavor counts through the blocks: "up" and then "down", or with spin-orbit coupling the one block "ud". G is ours, and

    H_int = ½ Σ U[i, j, k, l] c†_i c†_j c_l c_k
    X[i, j, k, l](ω, ν, ν′) = G2_ijlk(ω, ν, ν′) / β,  in the channel "ph" and for ω ≥ 0
    χ[i, j, k, l](ω) = ∫ dτ e^{iωτ} ⟨δ(c†_i c_j)(τ) δ(c†_l c_k)⟩
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from itertools import product
from typing import Any

import numpy as np
from scipy.special import polygamma

from ...model.accuracy import warn
from ...model.arrays import Array, dagger, largest
from ...model.problem import ImpurityProblem
from ...results.result import Result

ByFlavors = dict[tuple[int, int, int, int], Array]

_TAIL_BEGINS, _EARLIEST_TAIL = 10, 3
"""The sum over ν that gives χ goes up to that many times the largest energy, where its tail errs by about 1e-4. If the
mesh ends before the second figure, the tail may err by a per cent."""


def impurity_problem(beta: float, G0_iw: Mapping[str, Array], U: Array) -> ImpurityProblem:
    """``G0_iw`` is on the positive frequencies, and has its blocks in the order of the flavors."""
    labels = [(block, index) for block, g in G0_iw.items() for index in range(g.shape[1])]
    h_int = [
        ([(True, labels[i]), (True, labels[j]), (False, labels[l]), (False, labels[k])], U[i, j, k, l] / 2)
        for i, j, k, l in np.argwhere(U)
    ]
    return ImpurityProblem.from_g0(beta=beta, G0_iw=G0_iw, h_int=h_int)


def on_all_frequencies(positive: Array) -> Array:
    return np.concatenate([dagger(positive)[::-1], positive])


def solve_with_vertex(
    solve: Callable[..., Result], U: Array, n_bosonic: int, n_fermionic: int | None, n_bath: int | None, comm: Any
) -> tuple[Result, ByFlavors | None, ByFlavors]:
    """The result; X, unless ``n_fermionic`` is None; and χ. What the blocks make zero is left out."""
    result = solve(comm=comm)
    beta, size = result.problem.beta, len(U) // len(result.G_iw)
    flavors = {block: range(k * size, (k + 1) * size) for k, block in enumerate(result.G_iw)}

    def by_flavors(function: Callable[..., Any], count: int, part: str) -> ByFlavors:
        """The first call chooses the size of the cluster for all."""
        nonlocal n_bath
        values = {}
        for order in ("AABB", "ABBA"):
            if pairs := [(a, b) for a, b in product(flavors, repeat=2) if order == "AABB" or a != b]:
                arrays = function("ph", n_bosonic, count, order, blocks=pairs, part=part, n_bath=n_bath, comm=comm)
                n_bath = arrays.n_bath
                for pair, array in arrays.items():
                    indices = product(*(flavors[pair["AB".index(letter)]] for letter in order))
                    for at, (i, j, k, l) in zip(np.ndindex(array.shape[-4:]), indices, strict=True):
                        values[i, j, l, k] = array[n_bosonic - 1 :][(..., *at)] / beta
        return values

    X = None if n_fermionic is None else by_flavors(result.G2_iw, n_fermionic, "all")
    count = _summed_frequencies(result, U, n_bosonic)
    G = np.zeros((2 * len(result.omega_n), len(U), len(U)), complex)
    for block, own in flavors.items():
        G[:, own.start : own.stop, own.start : own.stop] = on_all_frequencies(result.G_iw[block])
    nu = len(result.omega_n) + np.arange(-count, count)
    shifted = nu + np.arange(n_bosonic)[:, None]
    chi = {
        (i, j, k, l): _sum_with_tails(connected - G[nu, k, i] * G[shifted, j, l] / beta)
        for (i, j, k, l), connected in by_flavors(result.G3_iw, count, "connected").items()
    }
    return result, X, chi


def _summed_frequencies(result: Result, U: Array, n_bosonic: int) -> int:
    """The largest energy is that of the interaction, of a level, or of the coupling to the bath."""
    beta, n_iw = result.problem.beta, len(result.omega_n)
    widths = []
    for block, G in result.G_iw.items():
        level, z = result.G_moments[block][2], 1j * result.omega_n[-1]
        widths += [largest(level), largest(z * (z * np.eye(len(level)) - level - np.linalg.inv(G[-1]))) ** 0.5]
    spanned = max(largest(U), *widths) * beta / (2 * np.pi) + n_bosonic
    if n_iw - n_bosonic < _EARLIEST_TAIL * spanned:
        warn(
            f"The local susceptibility is a sum over ν, and n_iw = {n_iw} frequencies are too few for its tail. Set "
            f"n_iw in [system] to {math.ceil(_TAIL_BEGINS * spanned)} or more."
        )
    return min(math.ceil(_TAIL_BEGINS * spanned), n_iw - n_bosonic)


def _sum_with_tails(function: Array) -> Array:
    """Over all ν, of a function of (ω ≥ 0, ν) that falls as 1 / (ν + ω/2)² beyond both ends."""
    total = function.sum(axis=1)
    for end, sign in ((0, -1), (-1, 1)):
        x = (function.shape[1] - 1 + sign * np.arange(len(function))) / 2  # |ν + ω/2| in units of 2π/β
        total += x**2 * polygamma(1, x + 1) * function[:, end]
    return total
