"""The compiled loops of `propagator`, on the layout of the Fock space."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..manybody.fock.kernels import COUNT, IMPURITY_STRINGS, START, product
from ..manybody.jit import compiled
from ..manybody.lanes import WIDTH, conjugate, fma, load, store, zero
from ..manybody.signs import parity
from ..model.arrays import Array

_CACHED_ROWS = 32
"""Rows that are taken at a time, so that they stay in the processor's cache while every panel passes by."""


@compiled
def _add_ladder(
    strings: Array, mode: int, creates: bool, source: Array, target: Array, x: Array, y: Array, factor: Any
) -> None:
    """y += factor·c x (or c†) for an impurity mode, between the sectors with the layouts ``source`` and ``target``.

    ``strings`` include all of the impurity that ``source`` has.
    """
    for a in strings:
        if source[COUNT, a] == 0 or ((a >> mode) & 1) == creates or target[COUNT, a ^ (1 << mode)] == 0:
            continue
        signed = fma(parity(a & ((1 << mode) - 1)), factor, zero(x))
        origin, goal = source[START, a], target[START, a ^ (1 << mode)]
        for b in range(source[COUNT, a]):
            store(y, goal + b, fma(signed, load(x, origin + b), load(y, goal + b)))


@compiled
def _line_step(
    tables: Any, layouts: Array, offsets: Array, lines: Any, x: Array, z: Array, y: Array, scale: float, centre: float
) -> None:
    """y ← scale·(H' − centre)·x − z, for the Hamiltonian H' of `propagator`, to first order in its lines.

    Part p of x has the rows ``offsets[p]`` to ``offsets[p + 1]``. Parts 0 and 1 are the zeroth and first order; part
    2 + 2j (+ 1) has lost (gained) an electron in mode j, to a line whose energy depends on the lane.
    """
    energies, weights, partners = lines
    strings = tables[IMPURITY_STRINGS]
    factors = np.zeros((4, WIDTH), x.dtype)
    factors[1], factors[2] = -1.0, scale
    main, first = layouts[0], y[offsets[1] : offsets[2]]
    for p in range(len(layouts)):
        if offsets[p] == offsets[p + 1]:
            continue
        for lane in range(WIDTH):
            factors[0, lane] = (energies[lane] if p > 1 else 0.0) - centre
        x_part, y_part = x[offsets[p] : offsets[p + 1]], y[offsets[p] : offsets[p + 1]]
        product(tables, layouts[p], x_part, z[offsets[p] : offsets[p + 1]], y_part, scale, factors)
        if p < 2:
            continue
        j, gained = p // 2 - 1, p % 2 == 1
        _add_ladder(strings, j, gained, main, layouts[p], x[: offsets[1]], y_part, load(factors, 2))
        for i in range(len(partners)):
            if partners[i, j]:
                factor = fma(scale, load(weights[p % 2, i], j), zero(x))
                _add_ladder(strings, i, not gained, layouts[p], main, x_part, first, factor)


@compiled
def line_steps(
    tables: Any, layouts: Array, offsets: Array, lines: Any, buffer: Array, order: int, scale: float, centre: float
) -> None:
    """Fill ``buffer[2:]`` with the next Chebyshev vectors of H', the first of which has this ``order``."""
    for k in range(2, len(buffer)):
        factor = scale * min(order + k - 2, 2)
        _line_step(tables, layouts, offsets, lines, buffer[k - 1], buffer[k - 2], buffer[k], factor, centre)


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
def line_ladder(mode: int, creates: bool, source: Any, target: Any, x: Array, y: Array) -> None:
    """y += c x (or c†) on all parts of `_line_step`'s vectors; a line that is under way gives a sign."""
    signs = np.ones((2, WIDTH), x.dtype)
    signs[1] = -1.0
    for p in range(len(source[0])):
        x_part, y_part = x[source[1][p] : source[1][p + 1]], y[target[1][p] : target[1][p + 1]]
        strings = np.flatnonzero(source[0][p, COUNT])
        _add_ladder(strings, mode, creates, source[0][p], target[0][p], x_part, y_part, load(signs, int(p > 1)))
