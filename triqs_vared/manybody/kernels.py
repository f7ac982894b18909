"""Compiled loops on panels: H·v and the recurrences built on it.

A many-body state is |a⟩ ⊗ |b⟩, with bit strings a for the impurity and b for the bath. Within a sector, each a goes
with one group of bath strings, which follow each other in memory:

    row = layout[START, a] + (position of b in its group),    group = layout[GROUP, a],    size = layout[COUNT, a]

So the interaction, a sparse matrix on a alone, moves whole runs of rows; the bath is diagonal; and a hop is a list of
row pairs that all a share. No matrix on the many-body space is stored.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..model.arrays import Array
from .jit import compiled, inlined
from .lanes import WIDTH, conjugate, fma, load, store, zero

START, GROUP, COUNT = range(3)
_CACHED_ROWS = 32

index = np.uint64
"""An unsigned index spares numba its check for a negative one."""


@compiled
def parity(bits: int) -> float:
    """(−1) to the number of set bits."""
    for shift in (32, 16, 8, 4, 2, 1):
        bits ^= bits >> shift
    return 1.0 - 2.0 * (bits & 1)


@inlined
def _finish(x: Array, z: Array, y: Array, row: int, total: Any, energy: float, factors: Any) -> None:
    scale, shift, keep = factors
    here = load(x, row)
    store(y, row, fma(scale, fma(shift, here, fma(energy, here, total)), fma(keep, load(z, row), zero(x))))


@compiled
def apply(tables: Any, layout: Array, x: Array, z: Array, y: Array, scale: float, lanes: Array) -> None:
    """y ← scale·(H + lanes[0])·x + lanes[1]·z, with a shift and a factor for each lane. z may be y.

    The impurity strings go group by group, so that inner loops keep their length and the processor can predict them.
    """
    row_start, column, value, bath_energy, bath_start, strings, string_start, moves, hopping = tables
    factors, start = (scale, load(lanes, 0), load(lanes, 1)), layout[START]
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
                _finish(x, z, y, base + b, s0, bath_energy[index(energies + b)], factors)
                _finish(x, z, y, base + b + 1, s1, bath_energy[index(energies + b + 1)], factors)
                _finish(x, z, y, base + b + 2, s2, bath_energy[index(energies + b + 2)], factors)
                _finish(x, z, y, base + b + 3, s3, bath_energy[index(energies + b + 3)], factors)
            for b in range(count - count % 4, count):
                total = zero(x)
                for p in range(first, last):
                    total = fma(value[index(p)], load(x, start[column[index(p)]] + b), total)
                _finish(x, z, y, base + b, total, bath_energy[index(energies + b)], factors)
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


@compiled
def chebyshev_steps(
    tables: Any, layout: Array, older: Array, newer: Array, scale: float, lanes: Array, pairs: int
) -> None:
    """Advance T_{k−1}(H)·x and T_k(H)·x in place by 2·``pairs`` orders."""
    for _ in range(pairs):
        apply(tables, layout, newer, older, older, scale, lanes)
        apply(tables, layout, older, newer, newer, scale, lanes)


@compiled
def _overlap(left: Array, right: Array, out: Array, at: int) -> None:
    even = odd = zero(left)
    for r in range(0, len(left) - 1, 2):
        even = fma(conjugate(load(left, r)), load(right, r), even)
        odd = fma(conjugate(load(left, r + 1)), load(right, r + 1), odd)
    if len(left) % 2:
        even = fma(conjugate(load(left, len(left) - 1)), load(right, len(left) - 1), even)
    store(out, at, fma(1.0, even, odd))


@compiled
def lanczos_steps(
    tables: Any,
    layout: Array,
    pair: Array,
    alpha: Array,
    beta: Array,
    first: int,
    last: int,
    probes: Array,
    overlaps: Array,
    mixing: Array,
    sums: Array,
) -> None:
    """Steps ``first`` to ``last`` of eight independent Lanczos runs, whose vector k is ``pair[k % 2]``.

    Fills alpha[k], beta[k + 1] and overlaps[k, p] = ⟨probes[p]|k⟩, and adds mixing[k, s]·|k⟩ to sums[s].
    A lane that has exhausted its space goes on with zeros.
    """
    lanes, work = np.zeros((2, WIDTH), pair.dtype), np.zeros((2, WIDTH), pair.dtype)
    nothing = zero(lanes)
    for k in range(first, last):
        v, w = pair[k % 2], pair[1 - k % 2]
        for p in range(len(probes)):
            _overlap(probes[p], v, overlaps[k], p)
        for s in range(len(sums)):
            factor, total = load(mixing[k], s), sums[s]
            for r in range(len(v)):
                store(total, r, fma(factor, load(v, r), load(total, r)))
        for lane in range(WIDTH):
            lanes[1, lane] = -beta[k, lane]
        apply(tables, layout, v, w, w, 1.0, lanes)
        _overlap(v, w, work, 0)
        for lane in range(WIDTH):
            alpha[k, lane] = work[0, lane].real
            work[0, lane] = -alpha[k, lane]
        factor, square = load(work, 0), nothing
        for r in range(len(v)):
            row = fma(factor, load(v, r), load(w, r))
            store(w, r, row)
            square = fma(conjugate(row), row, square)
        store(work, 1, square)
        for lane in range(WIDTH):
            norm = np.sqrt(work[1, lane].real)
            alive = norm > 1e-12 * (abs(alpha[k, lane]) + beta[k, lane])
            beta[k + 1, lane] = norm if alive else 0.0
            work[1, lane] = 1 / norm if alive else 0.0
        factor = load(work, 1)
        for r in range(len(v)):
            store(w, r, fma(factor, load(w, r), nothing))


@compiled
def add_ladder(mode: int, creates: bool, source: Array, target: Array, x: Array, y: Array, factor: Any) -> None:
    """y += factor·c x (or c†) for an impurity mode, between the sectors with the layouts ``source`` and ``target``."""
    for a in range(source.shape[1]):
        if source[COUNT, a] == 0 or ((a >> mode) & 1) == creates:
            continue
        signed = fma(parity(a & ((1 << mode) - 1)), factor, zero(x))
        origin, goal = source[START, a], target[START, a ^ (1 << mode)]
        for b in range(source[COUNT, a]):
            store(y, goal + b, fma(signed, load(x, origin + b), load(y, goal + b)))


@compiled
def _response_step(
    tables: Any, layouts: Array, offsets: Array, lines: Any, x: Array, z: Array, y: Array, scale: float, centre: float
) -> None:
    """y ← scale·(H' − centre)·x − z, for the Hamiltonian H' of `dynamics.response`, to first order in its lines.

    Part p of x has the rows ``offsets[p]`` to ``offsets[p + 1]``. Parts 0 and 1 are the zeroth and first order; part
    2 + 2j (+ 1) has lost (gained) an electron in mode j, to a line whose energy depends on the lane.
    """
    energies, weights, partners = lines
    lanes = np.zeros((4, WIDTH), x.dtype)
    lanes[1], lanes[2] = -1.0, scale
    main, first = layouts[0], y[offsets[1] : offsets[2]]
    for p in range(len(layouts)):
        if offsets[p] == offsets[p + 1]:
            continue
        for lane in range(WIDTH):
            lanes[0, lane] = (energies[lane] if p > 1 else 0.0) - centre
        x_part, y_part = x[offsets[p] : offsets[p + 1]], y[offsets[p] : offsets[p + 1]]
        apply(tables, layouts[p], x_part, z[offsets[p] : offsets[p + 1]], y_part, scale, lanes)
        if p < 2:
            continue
        j, gained = p // 2 - 1, p % 2 == 1
        add_ladder(j, gained, main, layouts[p], x[: offsets[1]], y_part, load(lanes, 2))
        for i in range(len(partners)):
            if partners[i, j]:
                factor = fma(scale, load(weights[p % 2, i], j), zero(x))
                add_ladder(i, not gained, layouts[p], main, x_part, first, factor)


@compiled
def response_steps(
    tables: Any, layouts: Array, offsets: Array, lines: Any, buffer: Array, order: int, scale: float, centre: float
) -> None:
    """Fill ``buffer[2:]`` with the next Chebyshev vectors of H', the first of which has this ``order``."""
    for k in range(2, len(buffer)):
        factor = scale * min(order + k - 2, 2)
        _response_step(tables, layouts, offsets, lines, buffer[k - 1], buffer[k - 2], buffer[k], factor, centre)


@compiled
def add_overlaps(left: Array, left_row: int, right: Array, right_row: int, rows: int, out: Array) -> None:
    """out[k, t] += ⟨left[t]|right[k]⟩ lane by lane, over some rows of each. BLAS is slow on such thin matrices."""
    for first in range(0, rows, _CACHED_ROWS):
        last = min(first + _CACHED_ROWS, rows)
        for k in range(len(right)):
            ket, sums = right[k], out[k]
            for t in range(len(left)):
                bra, total = left[t], load(sums, t)
                for r in range(first, last):
                    total = fma(conjugate(load(bra, left_row + r)), load(ket, right_row + r), total)
                store(sums, t, total)


@compiled
def add_combinations(coefficients: Array, panels: Array, out: Array) -> None:
    """out[t] += Σ_k coefficients[k, t]·panels[k], in one pass over the memory."""
    rows = panels.shape[1]
    for first in range(0, rows, _CACHED_ROWS):
        for t in range(len(out)):
            total = out[t]
            for k in range(len(panels)):
                factor, panel = coefficients[k, t], panels[k]
                for r in range(first, min(first + _CACHED_ROWS, rows)):
                    store(total, r, fma(factor, load(panel, r), load(total, r)))


@compiled
def response_ladder(mode: int, creates: bool, source: Any, target: Any, x: Array, y: Array) -> None:
    """y += c x (or c†) on all parts of `_response_step`'s vectors; a line that is under way gives a sign."""
    signs = np.ones((2, WIDTH), x.dtype)
    signs[1] = -1.0
    for p in range(len(source[0])):
        x_part, y_part = x[source[1][p] : source[1][p + 1]], y[target[1][p] : target[1][p + 1]]
        add_ladder(mode, creates, source[0][p], target[0][p], x_part, y_part, load(signs, int(p > 1)))
