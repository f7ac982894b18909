"""The arithmetic of a Lanczos step on panels: all of it but the product with H."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..model.arrays import Array
from .jit import helper, in_place
from .lanes import WIDTH, conjugate, fma, load, scratch, store, zero

_EXHAUSTED, _EXHAUSTED_IN_SINGLE = 1e-12, 1e-5
"""A new vector this much shorter than the terms that it is the difference of is taken for rounding."""
_ROWS_PER_SUM = 128
"""Rows are summed in groups of this many, or single precision would lose digits in a long vector."""


class Recurrence(NamedTuple):
    """Eight independent Lanczos runs, whose vector k is ``pair[k % 2]``.

    Step k fills alpha[k], beta[k + 1] and overlaps[k, p] = ⟨probes[p]|k⟩, and adds mixing[k, s]·|k⟩ to sums[s].
    A lane that has exhausted its space goes on with zeros. Products are taken with H − origin, which saves digits.
    """

    pair: Array
    alpha: Array
    beta: Array
    probes: Array
    overlaps: Array
    mixing: Array
    sums: Array
    origin: float


@helper
def _overlap(left: Array, right: Array, out: Array, at: int) -> None:
    total = zero(left)
    for first in range(0, len(left), _ROWS_PER_SUM):
        even = odd = zero(left)
        last = min(first + _ROWS_PER_SUM, len(left))
        for r in range(first, last - 1, 2):
            even = fma(conjugate(load(left, r)), load(right, r), even)
            odd = fma(conjugate(load(left, r + 1)), load(right, r + 1), odd)
        if last % 2:
            even = fma(conjugate(load(left, last - 1)), load(right, last - 1), even)
        total = fma(1.0, fma(1.0, even, odd), total)
    store(out, at, total)


@in_place
def finish_step(run: Recurrence, k: int, factors: Array) -> None:
    """Complete step k, once (H − origin)|k⟩ − beta[k]·|k − 1⟩ has taken the place of |k − 1⟩.

    ``factors`` is left as the product of the next step needs it.
    """
    pair, alpha, beta, probes, overlaps, mixing, sums, origin = run
    v, w, row = pair[k % 2], pair[1 - k % 2], scratch(pair)
    for p in range(len(probes)):
        _overlap(probes[p], v, overlaps[k], p)
    for s in range(len(sums)):
        factor, total = load(mixing[k], s), sums[s]
        for r in range(len(v)):
            store(total, r, fma(factor, load(v, r), load(total, r)))
    _overlap(v, w, row, 0)
    for lane in range(WIDTH):
        alpha[k, lane] = origin + row[0, lane].real
        row[0, lane] = -row[0, lane].real
    factor, square = load(row, 0), zero(row)
    for first in range(0, len(v), _ROWS_PER_SUM):
        part = zero(row)
        for r in range(first, min(first + _ROWS_PER_SUM, len(v))):
            new = fma(factor, load(v, r), load(w, r))
            store(w, r, new)
            part = fma(conjugate(new), new, part)
        square = fma(1.0, part, square)
    store(row, 0, square)
    exhausted = _EXHAUSTED if row.real.itemsize == beta.itemsize else _EXHAUSTED_IN_SINGLE
    for lane in range(WIDTH):
        norm = math.sqrt(np.float64(row[0, lane].real))
        alive = norm > exhausted * (abs(alpha[k, lane] - origin) + beta[k, lane])
        beta[k + 1, lane] = norm if alive else 0.0
        row[0, lane] = 1 / norm if alive else 0.0
        factors[1, lane] = -beta[k + 1, lane]
    factor = load(row, 0)
    for r in range(len(v)):
        store(w, r, fma(factor, load(w, r), zero(row)))
