"""H in one sector as a sparse matrix, which is built for as long as a task needs it.

It repays its making within five products, since each row is then summed in registers and written once.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...linalg.jit import in_place
from ...linalg.lanes import fma, load, zero
from ...model.arrays import Array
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


def dense(matrix: Stored) -> Array:
    out = np.diag(matrix.diagonal).astype(matrix.value.dtype, copy=False)
    out[np.repeat(np.arange(len(out)), np.diff(matrix.start)), matrix.column] = matrix.value
    return out


def build(tables: Any, layout: Array, dimension: int, dtype: np.dtype) -> Stored:
    """The matrix that `kernels.Implicit` stands for, with values of this type.

    They are rounded to it afterwards, so that both precisions share the kernels.
    """
    interaction, hopping, exact = tables[:6], tables[5:], np.promote_types(dtype, float)
    start, diagonal = np.zeros(dimension + 2, np.uint32), np.empty(dimension)
    column, value = np.empty(0, np.uint32), np.empty(0, exact)
    _interaction(interaction, layout, start[2:], column, value, diagonal, False)
    _hops(hopping, layout, start[2:], column, value, False)
    np.cumsum(start, out=start)
    column, value = np.empty(start[-1], np.uint32), np.empty(start[-1], exact)
    cursor = start[1:]  # ends up at the start of the next row
    _interaction(interaction, layout, cursor, column, value, diagonal, True)
    _hops(hopping, layout, cursor, column, value, True)
    return Stored(diagonal, start[:-1], column, value.astype(dtype, copy=False))


@in_place
def _interaction(
    tables: Any, layout: Array, cursor: Array, columns: Array, values: Array, diagonal: Array, fills: bool
) -> None:
    """Advance each row's ``cursor`` past the impurity's entries, and if it ``fills``, write them and the diagonal."""
    row_start, column, value, bath_energy, bath_start, strings = tables
    start = layout[START]
    for m in range(len(strings)):
        a = index(strings[m])
        base, count, first, last = start[a], layout[COUNT, a], row_start[a], row_start[a + index(1)]
        if count == 0:
            continue
        if not fills:
            entries = 0
            for p in range(first, last):
                entries += column[p] != a
            for b in range(count):
                cursor[index(base + b)] += entries
            continue
        energies = bath_start[layout[GROUP, a]]
        for b in range(count):
            at, energy = index(cursor[index(base + b)]), bath_energy[index(energies + b)]
            for p in range(first, last):
                if column[p] == a:
                    energy += value[p].real
                else:
                    columns[at], values[at] = start[column[p]] + b, value[p]
                    at += index(1)
            cursor[index(base + b)], diagonal[index(base + b)] = at, energy


@in_place
def _hops(tables: Any, layout: Array, cursor: Array, columns: Array, values: Array, fills: bool) -> None:
    """The same for the hops."""
    strings, string_start, (move_start, moved, copy_of, amplitude), (hop_start, hops) = tables
    for g in range(len(string_start) - 1):
        leader = strings[string_start[g]]
        if layout[COUNT, leader] == 0:
            continue
        group = layout[GROUP, leader]
        for i in range(len(copy_of)):
            for occupied in range(2):
                first, last = hop_start[copy_of[i], occupied, group], hop_start[copy_of[i], occupied, group + 1]
                for m in range(move_start[i, occupied, g], move_start[i, occupied, g + 1]):
                    a, sign = moved[m] >> 1, 1 - 2 * (moved[m] & 1)
                    base, source = layout[START, index(a)], layout[START, index(a ^ (1 << i))]
                    for h in range(first, last):
                        row = index(base + hops[h, 0])
                        at = cursor[row]
                        cursor[row] = at + 1
                        if fills:
                            columns[at] = source + hops[h, 1]
                            values[at] = sign * amplitude[index(i), index(occupied), hops[h, 2]]
