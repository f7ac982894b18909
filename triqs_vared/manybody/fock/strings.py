"""Compiled loops over the bit strings of the Fock space, with the convention of `signs`."""

from __future__ import annotations

import numpy as np

from ...model.arrays import Array
from ..jit import compiled
from ..signs import parity, sign_below
from .layout import COUNT, START


@compiled
def position_of(directory: tuple[Array, Array], string: int) -> int:
    """The position of a string in its group, or −1 if it is not kept. See `Strings.directory`."""
    kept, position = directory
    if string < len(kept) and kept[string] == string:  # as it is if none is left out
        return position[string]
    at = np.searchsorted(kept, string)
    return position[at] if at < len(kept) and kept[at] == string else -1


@compiled
def positions_of(directory: tuple[Array, Array], strings: Array) -> Array:
    """`position_of` each string."""
    found = np.empty(len(strings), np.int64)
    for r, string in enumerate(strings):
        found[r] = position_of(directory, string)
    return found


@compiled
def hop_table(
    strings: Array, group_start: Array, directory: tuple[Array, Array], first_mode: Array
) -> tuple[Array, Array]:
    """The hops between the impurity and the bath modes ``first_mode[c]`` to ``first_mode[c + 1]`` of each copy c.

    ``hops[start[c, occupied, g] : start[c, occupied, g + 1]]`` lead to the bath strings of group g, with the impurity
    mode left empty or occupied. A hop is (position reached, position left, 2·level + whether the sign is odd).
    """
    start = np.zeros((len(first_mode) - 1, 2, len(group_start)), np.uint32)
    hops = np.zeros((len(strings) * first_mode[-1], 3), np.uint32)
    filled = 0
    for c in range(len(first_mode) - 1):
        for occupied in range(2):
            for g in range(len(group_start) - 1):
                start[c, occupied, g] = filled
                for here, b in enumerate(strings[group_start[g] : group_start[g + 1]]):
                    for k in range(first_mode[c], first_mode[c + 1]):
                        if (b >> k) & 1 == occupied:
                            continue
                        there = position_of(directory, b ^ (1 << k))
                        if there >= 0:
                            hops[filled, 0], hops[filled, 1] = here, there
                            hops[filled, 2] = 2 * (k - first_mode[c]) + (sign_below(b, k) < 0)
                            filled += 1
            start[c, occupied, -1] = filled
    return start, hops[:filled]


@compiled
def move_table(strings: Array, group_start: Array, n: int, present: Array) -> tuple[Array, Array]:
    """``moved[start[i, occupied, g] : start[i, occupied, g + 1]]`` are the impurity strings of group g with mode i
    empty or occupied, as 2·string + whether a hop between that mode and the bath passes an odd number of others.

    Strings are left out if the hop comes from one that is not ``present``.
    """
    start, moved = np.zeros((n, 2, len(group_start)), np.uint32), np.zeros(n * len(strings), np.int64)
    filled = 0
    for i in range(n):
        for occupied in range(2):
            for g in range(len(group_start) - 1):
                start[i, occupied, g] = filled
                for a in strings[group_start[g] : group_start[g + 1]]:
                    if (a >> i) & 1 == occupied and present[a ^ (1 << i)]:
                        moved[filled] = 2 * a + (parity(a >> (i + 1)) < 0)
                        filled += 1
            start[i, occupied, -1] = filled
    return start, moved


@compiled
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
    for r, state in enumerate(states):
        if ((state >> mode) & 1) == creates:
            continue
        new = state ^ (1 << mode)
        before, after = state & ((1 << n) - 1), new & ((1 << n) - 1)
        position = r - source[START, before] if mode < n else position_of(directory, new >> n)
        if position >= 0 and target[COUNT, after] > 0:
            row, sign = target[START, after] + position, sign_below(state, mode)
            for v in range(vectors.shape[1]):
                out[row, v] = sign * vectors[r, v]


@compiled
def permuted(states: Array, permutation: Array) -> tuple[Array, Array]:
    """The strings with mode p renamed to ``permutation[p]``, and the signs of putting them in order again."""
    images, signs = np.zeros_like(states), np.ones(len(states))
    for r, state in enumerate(states):
        for p in range(len(permutation)):
            if (state >> p) & 1:
                signs[r] *= parity(images[r] >> permutation[p])
                images[r] |= 1 << permutation[p]
    return images, signs


@compiled
def hop_entries(states: Array, pairs: Array) -> tuple[Array, Array, Array]:
    """The entries of Σ c†_i c_j over the ``pairs`` (i, j): the position of the string left, that reached, the sign."""
    room = len(states) * len(pairs)
    columns, images, signs, filled = np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room), 0
    for r, state in enumerate(states):
        for p in range(len(pairs)):
            i, j = pairs[p, 0], pairs[p, 1]
            if (state >> j) & 1 and not (state >> i) & 1:
                less = state ^ (1 << j)
                columns[filled], images[filled] = r, less | (1 << i)
                signs[filled] = sign_below(less, j) * sign_below(less, i)
                filled += 1
    return columns[:filled], images[:filled], signs[:filled]
