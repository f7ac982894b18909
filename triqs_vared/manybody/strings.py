"""Compiled loops over bit strings. A string stands for its creators in the order of rising mode, left to right."""

from __future__ import annotations

import numpy as np

from ..model.arrays import Array
from .jit import compiled
from .kernels import parity


@compiled
def _below(bits: int, mode: int) -> float:
    return parity(bits & ((1 << mode) - 1))


@compiled
def operator_rows(one_body: Array, two_body: Array) -> tuple[Array, Array, Array]:
    """The CSR arrays of an operator on the Fock space of the impurity."""
    n = len(one_body)
    row_start = np.zeros((1 << n) + 1, np.uint32)
    column: Array = np.zeros(8 << n, np.uint32)
    value: Array = np.zeros(8 << n, two_body.dtype)
    row, touched = np.zeros(1 << n, two_body.dtype), np.zeros(n**4 + n**2, np.int64)
    filled = 0
    for a in range(1 << n):
        count = 0
        for i in range(n):
            if not (a >> i) & 1:
                continue
            one = a ^ (1 << i)
            for k in range(n):
                if one_body[i, k] != 0 and not (one >> k) & 1:
                    touched[count] = one | (1 << k)
                    row[touched[count]] += one_body[i, k] * _below(one, i) * _below(one, k)
                    count += 1
            for j in range(i + 1, n):
                if not (one >> j) & 1:
                    continue
                two = one ^ (1 << j)
                sign = _below(two, i) * _below(two, j)
                for k in range(n):
                    for l in range(k + 1, n):
                        if two_body[i, j, k, l] != 0 and not two & ((1 << k) | (1 << l)):
                            touched[count] = two | (1 << k) | (1 << l)
                            row[touched[count]] += two_body[i, j, k, l] * sign * _below(two, k) * _below(two, l)
                            count += 1
        if filled + count > len(column):
            column = np.concatenate((column, np.zeros(len(column) + count, np.uint32)))
            value = np.concatenate((value, np.zeros(len(value) + count, two_body.dtype)))
        for t in range(count):
            if row[touched[t]] != 0:
                column[filled], value[filled] = touched[t], row[touched[t]]
                row[touched[t]] = 0
                filled += 1
        row_start[a + 1] = filled
    return row_start, column[:filled], value[:filled]


@compiled
def hop_table(strings: Array, group_start: Array, position: Array, first_mode: Array) -> tuple[Array, Array]:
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
                for b in strings[group_start[g] : group_start[g + 1]]:
                    for k in range(first_mode[c], first_mode[c + 1]):
                        if (b >> k) & 1 != occupied:
                            hops[filled, 0], hops[filled, 1] = position[b], position[b ^ (1 << k)]
                            hops[filled, 2] = 2 * (k - first_mode[c]) + (_below(b, k) < 0)
                            filled += 1
            start[c, occupied, -1] = filled
    return start, hops


@compiled
def move_table(strings: Array, group_start: Array, n: int) -> tuple[Array, Array]:
    """``moved[start[i, occupied, g] : start[i, occupied, g + 1]]`` are the impurity strings of group g with mode i
    empty or occupied, as 2·string + whether a hop between that mode and the bath passes an odd number of others."""
    start, moved = np.zeros((n, 2, len(group_start)), np.uint32), np.zeros(n * len(strings), np.int64)
    filled = 0
    for i in range(n):
        for occupied in range(2):
            for g in range(len(group_start) - 1):
                start[i, occupied, g] = filled
                for a in strings[group_start[g] : group_start[g + 1]]:
                    if (a >> i) & 1 == occupied:
                        moved[filled] = 2 * a + (parity(a >> (i + 1)) < 0)
                        filled += 1
            start[i, occupied, -1] = filled
    return start, moved


@compiled
def ladder(
    states: Array, vectors: Array, mode: int, creates: bool, n: int, start: Array, position: Array, out: Array
) -> None:
    """out = c vectors (or c†) for any mode, from the strings ``states`` into the sector whose rows ``start`` gives."""
    for r, state in enumerate(states):
        if ((state >> mode) & 1) != creates:
            new = state ^ (1 << mode)
            row, sign = start[new & ((1 << n) - 1)] + position[new >> n], _below(state, mode)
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
def add_densities(strings: Array, position: Array, group: Array, rho: Array, one: Array, two: Array) -> None:
    """Add γ and Γ (for k < l, i < j only) of one block of the impurity's many-body density matrix."""
    n = len(one)
    for r, a in enumerate(strings):
        for k in range(n):
            if not (a >> k) & 1:
                continue
            less = a ^ (1 << k)
            for i in range(n):
                other = less | (1 << i)
                if other != less and group[other] == group[a]:
                    one[k, i] += rho[r, position[other]] * _below(less, k) * _below(less, i)
            for l in range(k + 1, n):
                if not (less >> l) & 1:
                    continue
                rest = less ^ (1 << l)
                sign = _below(rest, k) * _below(rest, l)
                for i in range(n):
                    for j in range(i + 1, n):
                        pair = (1 << i) | (1 << j)
                        if not rest & pair and group[rest | pair] == group[a]:
                            two[k, l, i, j] += rho[r, position[rest | pair]] * sign * _below(rest, i) * _below(rest, j)
