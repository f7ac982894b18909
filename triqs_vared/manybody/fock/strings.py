"""Compiled loops over the bit strings of the Fock space, with the convention of `signs`."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from ...linalg.jit import helper, in_place
from ...model.arrays import Array
from ..signs import parity, sign_below
from .layout import COUNT, START


@helper
def _position_of(directory: tuple[Array, Array], string: int) -> int:
    """The position of a string in its group, or −1 if it is not kept. See `Strings.directory`."""
    kept, position = directory
    low, high = 0, len(kept) - 1
    if string <= high and kept[string] == string:  # as it is if none is left out
        return position[string]
    while low < high:
        middle = (low + high) >> 1
        if kept[middle] < string:
            low = middle + 1
        else:
            high = middle
    return position[low] if kept[low] == string else -1


def positions_of(directory: tuple[Array, Array], strings: Array) -> Array:
    """The positions in their groups of strings that are kept."""
    kept, position = directory
    return position[strings if kept[-1] == len(kept) - 1 else np.searchsorted(kept, strings)]


def hop_table(
    strings: Array, group_start: Array, directory: tuple[Array, Array], first_mode: Array
) -> tuple[Array, Array]:
    """The hops between the impurity and the bath modes ``first_mode[c]`` to ``first_mode[c + 1]`` of each copy c.

    ``hops[start[c, occupied, g] : start[c, occupied, g + 1]]`` lead to the bath strings of group g, with the impurity
    mode left empty or occupied. A hop is (position reached, position left, 2·level + whether the sign is odd).
    """
    start = np.zeros((len(first_mode) - 1, 2, len(group_start)), np.uint32)
    hops = np.zeros((len(strings) * first_mode[-1], 3), np.uint32)
    return start, hops[: _fill_hops(strings, group_start, directory, first_mode, start, hops)]


@in_place
def _fill_hops(
    strings: Array, group_start: Array, directory: tuple[Array, Array], first_mode: Array, start: Array, hops: Array
) -> int:
    filled, groups = 0, len(group_start) - 1
    for c in range(len(first_mode) - 1):
        for occupied in range(2):
            for g in range(groups):
                start[c, occupied, g] = filled
                for here in range(group_start[g + 1] - group_start[g]):
                    b = strings[group_start[g] + here]
                    for k in range(first_mode[c], first_mode[c + 1]):
                        if (b >> k) & 1 == occupied:
                            continue
                        there = _position_of(directory, b ^ (1 << k))
                        if there >= 0:
                            hops[filled, 0], hops[filled, 1] = here, there
                            hops[filled, 2] = 2 * (k - first_mode[c]) + (sign_below(b, k) < 0)
                            filled += 1
            start[c, occupied, groups] = filled
    return filled


def move_table(strings: Array, group_start: Array, n: int, present: Array) -> tuple[Array, Array]:
    """``moved[start[i, occupied, g] : start[i, occupied, g + 1]]`` are the impurity strings of group g with mode i
    empty or occupied, as 2·string + whether a hop between that mode and the bath passes an odd number of others.

    Strings are left out if the hop comes from one that is not ``present``.
    """
    start, moved, odd = np.zeros((n, 2, len(group_start)), np.uint32), [], np.zeros_like(strings)
    for bit in range(n):
        odd ^= (strings >> bit) & 1
    filled = 0
    for i in range(n):
        occupation = (strings >> i) & 1
        odd ^= occupation  # leaves the parity of the modes above
        for occupied in range(2):
            chosen = np.flatnonzero((occupation == occupied) & present[strings ^ (1 << i)])
            start[i, occupied] = filled + np.searchsorted(chosen, group_start)
            moved.append(2 * strings[chosen] + odd[chosen])
            filled += len(chosen)
    return start, np.concatenate(moved)


@in_place
def ladder(
    states: Array,
    vectors: Array,
    mode: int,
    creates: bool,
    n: int,
    layouts: tuple[Array, Array],
    directory: tuple[Array, Array],
    out: Array,
) -> None:
    """out = c vectors (or c†) for any mode, projected on the basis, from the strings ``states`` of one sector.

    ``layouts`` are those of that sector and of the one reached, and ``directory`` is the bath's.
    """
    source, target = layouts
    for r in range(len(states)):
        state = states[r]
        if ((state >> mode) & 1) == creates:
            continue
        new = state ^ (1 << mode)
        before, after = state & ((1 << n) - 1), new & ((1 << n) - 1)
        position = r - source[START, before] if mode < n else _position_of(directory, new >> n)
        if position >= 0 and target[COUNT, after] > 0:
            row, sign = target[START, after] + position, sign_below(state, mode)
            for v in range(vectors.shape[1]):
                out[row, v] = sign * vectors[r, v]


def permuted(states: Array, permutation: Array) -> tuple[Array, Array]:
    """The strings with mode p renamed to ``permutation[p]``, and the signs of putting them in order again."""
    images, signs = np.zeros_like(states), np.ones(len(states))
    _permute(states, permutation, images, signs)
    return images, signs


def symmetrized(rho: csr_array, permutations: Array) -> csr_array:
    """The mean of P ρ P† over these permutations of the modes, for a matrix on all their strings."""
    entries, total = rho.tocoo(), csr_array(rho.shape)
    for images, signs in (permuted(np.arange(rho.shape[0]), permutation) for permutation in permutations):
        values = entries.data * signs[entries.row] * signs[entries.col]
        total += csr_array((values, (images[entries.row], images[entries.col])), rho.shape)
    return total / len(permutations)


@in_place
def _permute(states: Array, permutation: Array, images: Array, signs: Array) -> None:
    for r in range(len(states)):
        for p in range(len(permutation)):
            if (states[r] >> p) & 1:
                signs[r] *= parity(images[r] >> permutation[p])
                images[r] |= 1 << permutation[p]


def hop_entries(states: Array, pairs: Array) -> tuple[Array, Array, Array]:
    """The entries of Σ c†_i c_j over the ``pairs`` (i, j): the position of the string left, that reached, the sign."""
    room = len(states) * len(pairs)
    columns, images, signs = np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room)
    filled = _fill_entries(states, np.ascontiguousarray(pairs), columns, images, signs)
    return columns[:filled], images[:filled], signs[:filled]


@in_place
def _fill_entries(states: Array, pairs: Array, columns: Array, images: Array, signs: Array) -> int:
    filled = 0
    for r in range(len(states)):
        for p in range(len(pairs)):
            state, i, j = states[r], pairs[p, 0], pairs[p, 1]
            if (state >> j) & 1 and not (state >> i) & 1:
                less = state ^ (1 << j)
                columns[filled], images[filled] = r, less | (1 << i)
                signs[filled] = sign_below(less, j) * sign_below(less, i)
                filled += 1
    return filled
