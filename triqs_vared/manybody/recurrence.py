"""The arithmetic of a Lanczos step on panels: all of it but the product with H."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..model.arrays import Array
from .jit import compiled
from .lanes import WIDTH, conjugate, fma, load, store, zero

_EXHAUSTED = 1e-12
"""A new vector this much shorter than the terms that it is the difference of is taken for rounding."""


class Recurrence(NamedTuple):
    """Eight independent Lanczos runs, whose vector k is ``pair[k % 2]``.

    Step k fills alpha[k], beta[k + 1] and overlaps[k, p] = ⟨probes[p]|k⟩, and adds mixing[k, s]·|k⟩ to sums[s].
    A lane that has exhausted its space goes on with zeros.
    """

    pair: Array
    alpha: Array
    beta: Array
    probes: Array
    overlaps: Array
    mixing: Array
    sums: Array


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
def finish_step(run: Recurrence, k: int, factors: Array) -> None:
    """Complete step k, once H|k⟩ − beta[k]·|k − 1⟩ has taken the place of |k − 1⟩.

    ``factors`` serves as scratch, and is left as the product of the next step needs it.
    """
    pair, alpha, beta, probes, overlaps, mixing, sums = run
    v, w, nothing = pair[k % 2], pair[1 - k % 2], zero(factors)
    for p in range(len(probes)):
        _overlap(probes[p], v, overlaps[k], p)
    for s in range(len(sums)):
        factor, total = load(mixing[k], s), sums[s]
        for r in range(len(v)):
            store(total, r, fma(factor, load(v, r), load(total, r)))
    _overlap(v, w, factors, 0)
    for lane in range(WIDTH):
        alpha[k, lane] = factors[0, lane].real
        factors[0, lane] = -alpha[k, lane]
    factor, square = load(factors, 0), nothing
    for r in range(len(v)):
        row = fma(factor, load(v, r), load(w, r))
        store(w, r, row)
        square = fma(conjugate(row), row, square)
    store(factors, 1, square)
    for lane in range(WIDTH):
        norm = np.sqrt(factors[1, lane].real)
        alive = norm > _EXHAUSTED * (abs(alpha[k, lane]) + beta[k, lane])
        beta[k + 1, lane] = norm if alive else 0.0
        factors[1, lane] = 1 / norm if alive else 0.0
    factor = load(factors, 1)
    for r in range(len(v)):
        store(w, r, fma(factor, load(w, r), nothing))
    for lane in range(WIDTH):
        factors[0, lane], factors[1, lane] = 0.0, -beta[k + 1, lane]
