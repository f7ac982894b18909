"""The compiled H·v of the truncated basis, and the loops that build its tables.

Within a sector, each state r of the sea goes with one *part*, a group of the cluster's bit strings:

    row = start[r] + (position of the string in its part),    part[r] = −1 if r has no rows

The cluster's own H is a sparse matrix on each part, and the sea is diagonal. A hop between the two is a link between
two states of the sea, times a list of moves between their parts. Every row gathers what it gets, so threads can take
ranges of r without any change to the result.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...model.arrays import Array
from ..fock.layout import finish_row, index, row_terms
from ..jit import compiled
from ..krylov.lanes import fma, load, store, zero
from ..signs import parity, sign_below


@compiled
def product(tables: Any, x: Array, z: Array, y: Array, scale: float, factors: Array, first: int, last: int) -> None:
    """`Hamiltonian.product` for the rows of the sea's states from ``first`` to ``last``."""
    start, part, part_start, (row_start, column, value), energy, (link_start, links), hopping = tables
    (move_start, moves), kind, amplitude = hopping
    terms = row_terms(x, scale, factors)
    for r in range(first, last):
        g = part[index(r)]
        if g < 0:
            continue
        base, top = start[index(r)], part_start[g]
        for i in range(part_start[g + 1] - top):
            total = zero(x)
            for p in range(row_start[index(top + i)], row_start[index(top + i + 1)]):
                total = fma(value[index(p)], load(x, base + column[index(p)]), total)
            finish_row(x, z, y, base + i, total, energy[index(r)], terms)
        for link in range(link_start[index(r)], link_start[index(r + 1)]):
            source, code = start[links[index(link), 0]], links[index(link), 1]
            for m in range(move_start[index(g), kind[code]], move_start[index(g), index(kind[code] + 1)]):
                row, step = base + moves[index(m), 0], scale * amplitude[code, moves[index(m), 2]]
                store(y, row, fma(step, load(x, source + moves[index(m), 1]), load(y, row)))


@compiled
def move_table(
    strings: Array, part_start: Array, position: Array, modes: Array, first_mode: Array
) -> tuple[Array, Array]:
    """The moves that reach each part when the cluster loses or gains an electron in one copy.

    ``moves[start[part, kind] : start[part, kind + 1]]`` are those of kind = 2·copy + whether it gains. A move is
    (position reached, position left, 2·mode within the copy + whether the sign is odd). The sign includes that of
    taking the sea's operator past the cluster's electrons. Copy c has ``modes[first_mode[c] : first_mode[c + 1]]``.
    """
    start = np.zeros((len(part_start) - 1, 2 * len(first_mode) - 1), np.uint32)
    moves, filled = np.zeros((len(strings) * len(modes), 3), np.uint32), 0
    for g in range(len(start)):
        for kind in range(start.shape[1] - 1):
            start[g, kind] = filled
            for a, mode in enumerate(modes[first_mode[kind // 2] : first_mode[kind // 2 + 1]]):
                for here, string in enumerate(strings[part_start[g] : part_start[g + 1]]):
                    if (string >> mode) & 1 == kind % 2:
                        moves[filled, 0], moves[filled, 1] = here, position[string ^ (1 << mode)]
                        moves[filled, 2] = 2 * a + (parity(string >> (mode + 1)) < 0)
                        filled += 1
        start[g, -1] = filled
    return start, moves


@compiled
def cluster_rows(strings: Array, position: Array, impurity: Any, one_body: Array, n: int) -> tuple[Array, Array, Array]:
    """The CSR arrays of the cluster's H on these strings, from those of the ``impurity`` on its n modes."""
    atom_start, atom_column, atom_value = impurity
    lengths, mask = atom_start[1:] - atom_start[:-1], (1 << n) - 1
    room = lengths[strings & mask].sum() + len(strings) * (1 + np.count_nonzero(one_body[:n, n:]))
    start, column = np.zeros(len(strings) + 1, np.uint32), np.zeros(room, np.uint32)
    value, filled = np.zeros(room, one_body.dtype), 0
    for r, string in enumerate(strings):
        atom, diagonal = string & mask, filled
        column[diagonal] = position[string]
        filled += 1
        for p in range(atom_start[atom], atom_start[atom + 1]):
            if atom_column[p] == atom:
                value[diagonal] += atom_value[p]
            else:
                column[filled], value[filled] = position[string - atom + atom_column[p]], atom_value[p]
                filled += 1
        for k in range(n, len(one_body)):
            occupied = (string >> k) & 1
            value[diagonal] += occupied * one_body[k, k]
            for i in range(n):
                if one_body[i, k] != 0 and (string >> i) & 1 != occupied:
                    neither = string & ~((1 << i) | (1 << k))
                    column[filled] = position[string ^ (1 << i) ^ (1 << k)]
                    hop = one_body[k, i] if occupied else one_body[i, k]
                    value[filled] = hop * sign_below(neither, i) * sign_below(neither, k)
                    filled += 1
        start[r + 1] = filled
    return start, column[:filled].copy(), value[:filled].copy()


@compiled
def signs_below(strings: Array, mode: int) -> Array:
    """`sign_below` of each string."""
    return np.array([float(sign_below(string, mode)) for string in strings], np.float64)
