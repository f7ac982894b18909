"""Where H leads from a list of determinants: within the list, and out of it. tests/plain_selected.py is the twin."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...model.arrays import Array
from ..jit import compiled, inlined
from .bits import STAY, count_bits, hop_sign, is_set, look_up, lowest_bit, new_table

_ROWS_PER_E_FOLD = 40
"""This many of the rows between any rank and e times it tell the number of large terms within a few per cent."""
_BINS_PER_OCTAVE, _OCTAVES = 8, 48
"""The histogram of the terms' sizes reaches from the largest down to rounding."""


class Local(NamedTuple):
    """An operator on the impurity: string a goes to targets[k] with values[k], for start[a] ≤ k < start[a + 1].

    The terms of each string fall in their ``sizes``.
    """

    start: Array
    targets: Array
    values: Array
    sizes: Array


class Hops(NamedTuple):
    """The terms values[k]·c†_targets[k] c_sources[k], with falling ``sizes``."""

    targets: Array
    sources: Array
    values: Array
    sizes: Array


@compiled
def diagonal(determinants: Array, local: Array, levels: Array, reference: Array) -> Array:
    """``local`` has the energy of each string of the impurity. The bath's counts from the determinant ``reference``."""
    energies = np.empty(len(determinants))
    for r in range(len(determinants)):
        energy = local[determinants[r, 0] & (len(local) - 1)]
        for w in range(determinants.shape[1]):
            differs = determinants[r, w] ^ reference[w]
            while differs:
                mode = 64 * w + lowest_bit(differs)
                energy += levels[mode] * (2 * is_set(determinants, r, mode) - 1)
                differs &= differs - 1
        energies[r] = energy
    return energies


@inlined
def _table_of(determinants: Array, known: Array) -> Array:
    table = new_table(len(known))
    for r in range(len(determinants)):
        look_up(table, known, determinants, r, STAY, r)
    return table


@compiled
def inner_terms(determinants: Array, local: Local, inward: Array, room: int) -> tuple[Array, Array, Array, Array]:
    """One of each pair of adjoint terms within the list: its source, its target, its kind and its sign.

    ``inward[j]`` has the modes to which j may hop. With the fuller modes there, few of these hops are allowed.
    The kind of a hop is i·modes + j, and that of entry k of ``local`` is −1 − k. ``room`` is a guess of their number.
    """
    known, n_modes, start, targets = np.empty_like(determinants), len(inward), local.start, local.targets
    table, count = _table_of(determinants, known), 0
    found, signs = np.empty((3, room), np.int32), np.ones(room, np.int8)
    for r in range(len(determinants)):
        a = determinants[r, 0] & (len(start) - 2)
        if count + start[a + 1] - start[a] + n_modes**2 > found.shape[1]:
            more = count + start[a + 1] - start[a] + n_modes**2
            found = np.concatenate((found, np.empty((3, more), np.int32)), axis=1)
            signs = np.concatenate((signs, np.ones(more, np.int8)))
        for k in range(start[a], start[a + 1]):
            if targets[k] < a:
                to = look_up(table, known, determinants, r, (a ^ targets[k], 0, 0), -1)
                found[0, count], found[1, count], found[2, count] = r, to, -1 - k
                count += to >= 0
        for w in range(determinants.shape[1]):
            occupied = determinants[r, w]
            while occupied:
                j = 64 * w + lowest_bit(occupied)
                occupied &= occupied - 1
                for v in range(determinants.shape[1]):
                    free = inward[j, v] & ~determinants[r, v]
                    while free:
                        i = 64 * v + lowest_bit(free)
                        free &= free - 1
                        to = look_up(table, known, determinants, r, (0, i, j), -1)
                        if to >= 0:
                            found[0, count], found[1, count], found[2, count] = r, to, i * n_modes + j
                            signs[count] = hop_sign(determinants, r, i, j)
                            count += 1
    return found[0, :count], found[1, :count], found[2, :count], signs[:count]


@compiled
def both_triangles(rows: int, terms: tuple[Array, Array, Array, Array], local: Array, hopping: Array) -> tuple:
    """The CSR arrays of the `inner_terms` and their adjoints, from the values of ``local`` and the flat ``hopping``."""
    sources, targets, kinds, signs = terms
    start = np.zeros(rows + 2, np.int64)
    for t in range(len(kinds)):
        if kinds[t] < 0 or hopping[kinds[t]] != 0:
            start[sources[t] + 2] += 1
            start[targets[t] + 2] += 1
    start = np.cumsum(start)
    columns, values = np.empty(start[-1], np.uint32), np.empty(start[-1], hopping.dtype)
    for t in range(len(kinds)):
        value = local[-1 - kinds[t]] if kinds[t] < 0 else signs[t] * hopping[kinds[t]]
        if value != 0:
            source, target = sources[t], targets[t]
            columns[start[target + 1]], values[start[target + 1]] = source, value
            columns[start[source + 1]], values[start[source + 1]] = target, np.conj(value)
            start[target + 1] += 1
            start[source + 1] += 1
    return start[:-1].astype(np.uint32), columns, values


@compiled
def occupations(determinants: Array, weights: Array, n_modes: int) -> Array:
    """Those of all modes, for each column of ``weights``."""
    found = np.zeros((n_modes, weights.shape[1]))
    for r in range(len(determinants)):
        for w in range(determinants.shape[1]):
            occupied = determinants[r, w]
            while occupied:
                for k in range(weights.shape[1]):
                    found[64 * w + lowest_bit(occupied), k] += weights[r, k]
                occupied &= occupied - 1
    return found


@compiled
def density(determinants: Array, terms: tuple[Array, Array, Array, Array], vectors: Array, n_modes: int) -> Array:
    """⟨c†_j c_i⟩, summed over the columns, on the diagonal and for the hops among the `inner_terms`."""
    (sources, targets, kinds, signs), half = terms, np.zeros((n_modes, n_modes), vectors.dtype)
    weights = np.zeros((len(vectors), 1))
    for k in range(vectors.shape[1]):
        for r in range(len(vectors)):
            weights[r, 0] += vectors[r, k].real ** 2 + vectors[r, k].imag ** 2
    for t in range(len(kinds)):
        for k in range(vectors.shape[1] * (kinds[t] >= 0)):
            half[divmod(kinds[t], n_modes)] += signs[t] * vectors[targets[t], k] * np.conj(vectors[sources[t], k])
    found, own = np.empty_like(half), occupations(determinants, weights, n_modes)
    for i in range(n_modes):
        for j in range(n_modes):
            found[i, j] = half[i, j] + np.conj(half[j, i]) + (i == j) * own[i, 0]
    return found


@compiled
def threshold_for(determinants: Array, norms: Array, local: Local, hops: Hops, count: int) -> float:
    """The size that about ``count`` terms exceed, in H times a vector whose rows have these falling ``norms``."""
    top = norms[0] * max(local.sizes.max() if len(local.sizes) else 0.0, hops.sizes[0] if len(hops.sizes) else 0.0)
    of_hops, (start, _, _, sizes), (hop_to, hop_from, _, _) = _BINS_PER_OCTAVE * np.log2(hops.sizes), local, hops
    bins, r, n_bins = np.zeros(_BINS_PER_OCTAVE * _OCTAVES, np.int64), 0, _BINS_PER_OCTAVE * _OCTAVES
    while r < len(determinants) and norms[r] * top > 0:
        stride, a = 1 + r // _ROWS_PER_E_FOLD, determinants[r, 0] & (len(start) - 2)
        depth = _BINS_PER_OCTAVE * np.log2(top / norms[r])
        for k in range(start[a], start[a + 1]):
            at = int(depth - _BINS_PER_OCTAVE * np.log2(sizes[k]))
            if at >= n_bins:
                break
            bins[at] += stride
        for k in range(len(of_hops)):
            at = int(depth - of_hops[k])
            if at >= n_bins:
                break
            bins[at] += stride * (is_set(determinants, r, hop_from[k]) & ~is_set(determinants, r, hop_to[k]))
        n_bins, r = _bins_for(bins[:n_bins], count), r + stride
    return float(top * 2 ** (-n_bins / _BINS_PER_OCTAVE))


@compiled
def _bins_for(bins: Array, count: int) -> int:
    total = 0
    for at in range(len(bins)):
        total += bins[at]
        if total >= count:
            return at + 1
    return len(bins)


@compiled
def outer_terms(
    determinants: Array, norms: Array, local: Local, hops: Hops, threshold: float, room: int, skips_known: bool
) -> tuple[Array, Array, Array, Array]:
    """The determinants that terms above the ``threshold`` lead to, and the CSR arrays of these terms, by source.

    ``skips_known`` leaves out those that are in the list. The work ends with the row that fills the ``room``.
    """
    (start, targets, values, sizes), (hop_to, hop_from, hop_values, hop_sizes) = local, hops
    first, longest = len(determinants) * skips_known, len(hop_sizes) + np.diff(start).max()
    known = np.empty((first + room + longest, determinants.shape[1]), np.int64)
    table, n_known, count = _table_of(determinants[:first], known), first, 0
    ends, columns = np.zeros(len(determinants) + 1, np.int32), np.empty(room + longest, np.int32)
    found, allowed = np.empty(room + longest, values.dtype), np.empty(longest + 1, np.int64)
    n_hops = len(hop_sizes)
    for r in range(len(determinants)):
        least = threshold / norms[r] if count < room and norms[r] > 0 else np.inf
        a = determinants[r, 0] & (len(start) - 2)
        for k in range(start[a], start[a + 1]):
            if sizes[k] <= least:
                break
            to = look_up(table, known, determinants, r, (a ^ targets[k], 0, 0), n_known)
            columns[count], found[count] = to - first, values[k]
            count, n_known = count + (to >= first), n_known + (to == n_known)
        while n_hops and hop_sizes[n_hops - 1] <= least:
            n_hops -= 1
        n_allowed = 0
        for k in range(n_hops):  # without a branch, which could not be foreseen
            allowed[n_allowed] = k
            n_allowed += is_set(determinants, r, hop_from[k]) & ~is_set(determinants, r, hop_to[k])
        for at in range(n_allowed):
            i, j = hop_to[allowed[at]], hop_from[allowed[at]]
            to = look_up(table, known, determinants, r, (0, i, j), n_known)
            columns[count], found[count] = to - first, hop_values[allowed[at]] * hop_sign(determinants, r, i, j)
            count, n_known = count + (to >= first), n_known + (to == n_known)
        ends[r + 1] = count
    return known[first:n_known], found[:count], columns[:count], ends


@compiled
def count_differences(determinants: Array, reference: Array, among: Array) -> Array:
    """The number of modes ``among`` these in which each determinant differs from the ``reference``."""
    counts = np.zeros(len(determinants), np.int64)
    for r in range(len(determinants)):
        for w in range(len(among)):
            counts[r] += count_bits((determinants[r, w] ^ reference[w]) & among[w])
    return counts
