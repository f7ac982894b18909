"""H in one sector as a sparse matrix, which is built for as long as a task needs it.

It repays its making within five products, since each row is then summed in registers and written once.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...model.arrays import Array
from ..jit import compiled, inlined
from ..krylov.lanes import fma, load, zero
from .layout import COUNT, GROUP, START, finish_row, index, row_terms


class Stored(NamedTuple):
    """The diagonal, in double precision, and the rest by rows, in that of the panels."""

    diagonal: Array
    start: Array
    column: Array
    value: Array


def stored_product(matrix: Stored, x: Array, z: Array, y: Array, scale: float, factors: Array) -> None:
    """The body of `kernels.product`."""
    diagonal, start, column, value = matrix
    terms = row_terms(x, scale, factors)
    for r in range(len(diagonal)):
        total = zero(x)
        for p in range(start[index(r)], start[index(r + 1)]):
            total = fma(value[index(p)], load(x, column[index(p)]), total)
        finish_row(x, z, y, r, total, diagonal[index(r)], terms)


@compiled
def dense(matrix: Stored) -> Array:
    out = np.zeros((len(matrix.diagonal), len(matrix.diagonal)), matrix.value.dtype)
    for r in range(len(out)):
        out[r, r] = matrix.diagonal[r]
        for p in range(matrix.start[r], matrix.start[r + 1]):
            out[r, matrix.column[p]] += matrix.value[p]
    return out


@compiled
def build(tables: Any, layout: Array, dimension: int, number: Array) -> Stored:
    """The matrix that `kernels.Implicit` stands for, with values of the type of ``number``."""
    row_start, column, value, bath_energy, bath_start, strings = tables[:6]
    first_row = layout[START]
    start = np.zeros(dimension + 2, np.uint32)
    for a in strings:
        entries = 0
        if layout[COUNT, a]:
            for p in range(row_start[a], row_start[a + 1]):
                entries += column[p] != a
        start[first_row[a] + 2 : first_row[a] + 2 + layout[COUNT, a]] = entries
    matrix = Stored(np.empty(dimension), start[:-1], np.empty(0, np.uint32), np.empty(0, number.dtype))
    _hops(tables, layout, start[2:], matrix, False)
    for r in range(2, dimension + 2):
        start[r] += start[r - 1]
    matrix = Stored(matrix.diagonal, start[:-1], np.empty(start[-1], np.uint32), np.empty(start[-1], number.dtype))
    cursor = start[1:]  # ends up at the start of the next row
    for a in strings:
        base, energies = first_row[a], bath_start[layout[GROUP, a]]
        for b in range(layout[COUNT, a]):
            at, energy = index(cursor[index(base + b)]), bath_energy[index(energies + b)]
            for p in range(row_start[index(a)], row_start[index(a + 1)]):
                if column[index(p)] == a:
                    energy += value[index(p)].real
                else:
                    matrix.column[at], matrix.value[at] = first_row[column[index(p)]] + b, value[index(p)]
                    at += index(1)
            cursor[index(base + b)], matrix.diagonal[index(base + b)] = at, energy
    _hops(tables, layout, cursor, matrix, True)
    return matrix


@inlined
def _hops(tables: Any, layout: Array, cursor: Array, matrix: Stored, fills: bool) -> None:
    """Advance each row's ``cursor`` past its hops, and if it ``fills``, write them there."""
    strings, string_start, (move_start, moved, copy_of, amplitude), (hop_start, hops) = tables[5:]
    start = layout[START]
    for g in range(len(string_start) - 1):
        if layout[COUNT, strings[string_start[g]]] == 0:
            continue
        group = layout[GROUP, strings[string_start[g]]]
        for i in range(len(copy_of)):
            for occupied in range(2):
                first, last = hop_start[copy_of[i], occupied, group], hop_start[copy_of[i], occupied, group + 1]
                for m in range(move_start[i, occupied, g], move_start[i, occupied, g + 1]):
                    a = moved[index(m)] >> 1
                    base, source, sign = start[index(a)], start[index(a ^ (1 << i))], 1 - 2 * (moved[index(m)] & 1)
                    for h in range(first, last):
                        row = index(base + hops[index(h), 0])
                        if fills:
                            matrix.column[cursor[row]] = source + hops[index(h), 1]
                            matrix.value[cursor[row]] = sign * amplitude[index(i), index(occupied), hops[index(h), 2]]
                        cursor[row] += 1
