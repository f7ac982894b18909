"""The compiled H·v of the Fock space, and the loops that repeat it.

In the `layout`, the interaction, a sparse matrix on the impurity's strings alone, moves whole runs of rows; the bath is
diagonal; and a hop is a list of row pairs that all strings share. So H needs no matrix on the many-body space, though
it is quicker with one where the runs are short.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from ...linalg.jit import by_type, in_place
from ...linalg.lanes import fma, load, store, zero
from ...linalg.recurrence import Recurrence, finish_step
from ...model.arrays import Array
from .layout import COUNT, GROUP, START, finish_row, index, row_terms
from .stored import Stored, stored_product


class Implicit(NamedTuple):
    """H in the sector with this ``layout``, from the ``tables`` that all sectors share."""

    tables: Any
    layout: Array


Matrix = Implicit | Stored


@by_type
def _product(matrix: Any, x: Any, z: Any, y: Any, scale: Any, factors: Any) -> Callable[..., None]:
    return stored_product if matrix.instance_class is Stored else _implicit_product


@in_place
def product(matrix: Matrix, x: Array, z: Array, y: Array, scale: float, factors: Array) -> None:
    """`Hamiltonian.product`."""
    _product(matrix, x, z, y, scale, factors)


def _implicit_product(matrix: Implicit, x: Array, z: Array, y: Array, scale: float, factors: Array) -> None:
    """The impurity strings go group by group, so that inner loops keep their length and can be predicted."""
    tables, layout = matrix
    row_start, column, value, bath_energy, bath_start, strings, string_start, moves, hopping = tables
    terms, start = row_terms(x, scale, factors), layout[START]
    move_start, moved, copy_of, amplitude = moves
    hop_start, hops = hopping
    for g in range(len(string_start) - 1):
        count, group = layout[COUNT, strings[string_start[g]]], layout[GROUP, strings[string_start[g]]]
        if count == 0:
            continue
        energies = bath_start[group]
        for m in range(string_start[g], string_start[g + 1]):
            a = strings[index(m)]
            base, first, last = start[index(a)], row_start[index(a)], row_start[index(a + 1)]
            for b in range(0, count - 3, 4):
                s0 = s1 = s2 = s3 = zero(x)
                for p in range(first, last):
                    v, source = value[index(p)], start[column[index(p)]] + b
                    s0 = fma(v, load(x, source), s0)
                    s1 = fma(v, load(x, source + 1), s1)
                    s2 = fma(v, load(x, source + 2), s2)
                    s3 = fma(v, load(x, source + 3), s3)
                finish_row(x, z, y, base + b, s0, bath_energy[index(energies + b)], terms)
                finish_row(x, z, y, base + b + 1, s1, bath_energy[index(energies + b + 1)], terms)
                finish_row(x, z, y, base + b + 2, s2, bath_energy[index(energies + b + 2)], terms)
                finish_row(x, z, y, base + b + 3, s3, bath_energy[index(energies + b + 3)], terms)
            for b in range(count - count % 4, count):
                total = zero(x)
                for p in range(first, last):
                    total = fma(value[index(p)], load(x, start[column[index(p)]] + b), total)
                finish_row(x, z, y, base + b, total, bath_energy[index(energies + b)], terms)
        for i in range(len(copy_of)):
            for occupied in range(2):
                first, last = hop_start[copy_of[i], occupied, group], hop_start[copy_of[i], occupied, group + 1]
                if first == last:
                    continue
                for m in range(move_start[i, occupied, g], move_start[i, occupied, g + 1]):
                    a = moved[index(m)] >> 1
                    base, source = start[index(a)], start[index(a ^ (1 << i))]
                    sign = scale * (1 - 2 * (moved[index(m)] & 1))
                    for h in range(first, last):
                        target, origin, level = hops[index(h), 0], hops[index(h), 1], hops[index(h), 2]
                        step = sign * amplitude[index(i), index(occupied), level]
                        store(y, base + target, fma(step, load(x, source + origin), load(y, base + target)))


@in_place
def chebyshev_steps(matrix: Matrix, older: Array, newer: Array, scale: float, factors: Array, pairs: int) -> None:
    """`Hamiltonian.chebyshev_steps` in one call."""
    for _ in range(pairs):
        product(matrix, newer, older, older, scale, factors)
        product(matrix, older, newer, newer, scale, factors)


@in_place
def lanczos_steps(matrix: Matrix, run: Recurrence, factors: Array, first: int, last: int) -> None:
    """`Hamiltonian.lanczos_steps` in one call."""
    for k in range(first, last):
        other = run.pair[1 - k % 2]
        product(matrix, run.pair[k % 2], other, other, 1.0, factors)
        finish_step(run, k, factors)
