"""H in a list of determinants, as a sparse matrix that acts on several vectors at once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ....linalg.chebyshev import chebyshev_series
from ....linalg.jit import compiled, helper, in_place
from ....linalg.lanes import WIDTH, fma, load_wide, new_panels, single, store, zero_like
from ....linalg.operator import by_panel
from ....linalg.recurrence import Recurrence, finish_step
from ....model.arrays import Array
from ....model.workers import Workers
from .terms import Terms

_ENTRIES_PER_THREAD = 1_000_000
"""A product with fewer would spend more time on starting a thread than it gains."""
_ENTRIES_PER_CHECKPOINT = 1e8
"""A loop looks at the clock after multiplying that many entries, which takes about a tenth of a second."""
_SORTED_ROWS, _SORTED_LENGTHS = 1024, 128
"""That many rows of a block fit into the first cache. Rows with more entries than that need no order."""


class Entries(NamedTuple):
    """The diagonal, and the CSR arrays of the rest, whose line p is that of row rows[p]."""

    diagonal: Array
    rows: Array
    start: Array
    columns: Array
    values: Array


@dataclass(frozen=True)
class Matrix:
    """A `LanczosOperator`. A block ``x`` is a C-contiguous array (rows, width), with kernels for each kind."""

    entries: Entries
    workers: Workers

    def __len__(self) -> int:
        return len(self.entries.diagonal)

    @property
    def dtype(self) -> np.dtype:
        return self.entries.values.dtype

    @property
    def stride(self) -> int:
        """The number of products between two looks at the clock."""
        return 1 + int(_ENTRIES_PER_CHECKPOINT / (len(self.entries.values) + len(self)))

    def dense(self) -> Array:
        diagonal, rows, start, columns, values = self.entries
        dense = np.diag(diagonal).astype(self.dtype)
        dense[np.repeat(rows, np.diff(start)), columns] = values
        return dense

    @cached_property
    def top(self) -> float:
        """Gershgorin's bound on the spectrum."""
        return float(_top(self.entries))

    @cached_property
    def _single(self) -> Entries:
        return self.entries._replace(values=self.entries.values.astype(single(self.dtype)))

    def chebyshev(self, x: Array, low: float, high: float, coefficients: Array) -> Array:
        """Σ_k coefficients[k]·T_k·x, with a factor for each column, and the polynomials of the interval."""
        pair, total = new_panels((2, len(x)), x.dtype, x.shape[1]), x * coefficients[0].astype(x.dtype)
        pair[0], entries = x, self.entries if x.dtype == self.dtype else self._single
        series, lanes = np.ascontiguousarray(coefficients, x.dtype), (0,) * x.shape[1]
        n_parts = len(self.entries.values) // _ENTRIES_PER_THREAD
        stride = 1 if n_parts > 1 else self.stride

        def rows(orders: tuple[int, int], k: int, count: int) -> None:
            span = len(x) * k // count, len(x) * (k + 1) // count
            _chebyshev(entries, pair, total, series, (low, high), orders, span, lanes)

        for first in range(1, len(series), stride):
            self.workers.checkpoint()
            self.workers.split(partial(rows, (first, min(first + stride, len(series)))), n_parts)
        return total

    def function(self, x: Array, functions: Callable[[Array], Array], low: float, accuracy: float) -> Array:
        """f_l(H) on column l, where ``functions`` gives (energies, l). The spectrum begins at about ``low``."""
        high = max(self.top, low + abs(low) * 1e-3)
        return self.chebyshev(x, low, high, chebyshev_series(functions, low, high, accuracy))

    def polynomial(self, vectors: Array, low: float, high: float, degree: int, *, rough: bool) -> Array:
        series = np.zeros((degree + 1, WIDTH))
        series[-1] = 1
        return by_panel(lambda x: self.chebyshev(x, low, high, series), vectors, self.panel_type(rough=rough))

    def apply(self, vectors: Array) -> Array:
        return self.polynomial(vectors, -1.0, 1.0, 1, rough=False)

    def panel_type(self, *, rough: bool) -> np.dtype:
        return single(self.dtype) if rough else self.dtype

    def lanczos_steps(self, run: Recurrence, first: int, last: int) -> None:
        entries = self.entries if run.pair.dtype == self.dtype else self._single
        factors = np.array([np.zeros(WIDTH), -run.beta[first]], run.pair.dtype)
        for at in range(first, last, self.stride):
            self.workers.checkpoint()
            _lanczos_steps(entries, run, factors, (at, min(at + self.stride, last)), (0,) * WIDTH)


@compiled
def hermitian_entries(diagonal: Array, terms: Terms, by_kind: Array) -> Entries:
    """The entries of these terms and of their adjoints.

    Nearby rows are stored by their length, or the processor would misjudge the end of each and wait for it.
    """
    (sources, targets, kinds, signs), n_rows = terms, len(diagonal)
    next_of = np.zeros(n_rows, np.int32)
    for t in range(len(kinds)):
        next_of[np.uint32(sources[t])] += by_kind[np.uint32(kinds[t])] != 0
        next_of[np.uint32(targets[t])] += by_kind[np.uint32(kinds[t])] != 0
    rows, start = np.empty(n_rows, np.uint32), np.zeros(n_rows + 1, np.uint32)
    for first in range(0, n_rows, _SORTED_ROWS):
        places = np.zeros(_SORTED_LENGTHS + 2, np.int64)
        for r in range(first, min(first + _SORTED_ROWS, n_rows)):
            places[min(int(next_of[r]), _SORTED_LENGTHS) + 1] += 1
        for length in range(_SORTED_LENGTHS):
            places[length + 1] += places[length]
        for r in range(first, min(first + _SORTED_ROWS, n_rows)):
            length = min(int(next_of[r]), _SORTED_LENGTHS)
            rows[first + places[length]] = r
            places[length] += 1
    for p in range(n_rows):
        start[p + 1], next_of[rows[p]] = start[p] + next_of[rows[p]], start[p]
    columns, values = np.empty(start[-1], np.uint32), np.empty(start[-1], by_kind.dtype)
    for t in range(len(kinds)):
        value = signs[t] * by_kind[np.uint32(kinds[t])]
        if value != 0:
            source, target = np.uint32(sources[t]), np.uint32(targets[t])
            columns[next_of[target]], values[next_of[target]] = source, value
            columns[next_of[source]], values[next_of[source]] = target, np.conj(value)
            next_of[target] += 1
            next_of[source] += 1
    return Entries(diagonal, rows, start, columns, values)


@in_place
def _top(entries: Entries) -> float:
    diagonal, rows, start, _, values = entries
    top = -np.inf
    for p in range(len(diagonal)):
        radius = 0.0
        for k in range(start[p], start[p + 1]):
            radius += np.sqrt(values[k].real ** 2 + values[k].imag ** 2) if np.iscomplexobj(values) else abs(values[k])
        top = max(top, diagonal[rows[p]] + radius)
    return top


@helper
def row_product(entries: Entries, p: int, x: Array, total: Array, lanes: tuple) -> Array:
    """``total`` plus line p of the entries times x. Two sums take turns, as each must wait for its last step."""
    _, _, start, columns, values = entries
    first, last, other = start[np.uint64(p)], start[np.uint64(p + 1)], zero_like(total)
    for half in range((last - first) // 2):
        k = np.uint64(first + 2 * half)
        total = fma(values[k], load_wide(x, columns[k], lanes), total)
        other = fma(values[k + np.uint64(1)], load_wide(x, columns[k + np.uint64(1)], lanes), other)
    if (last - first) & 1:
        total = fma(values[np.uint64(last - 1)], load_wide(x, columns[np.uint64(last - 1)], lanes), total)
    return fma(1.0, other, total)


@in_place
def _chebyshev(
    entries: Entries, pair: Array, total: Array, series: Array, ends: tuple, orders: tuple, span: tuple, lanes: tuple
) -> None:
    """These ``orders`` on a ``span`` of rows. T_k·x is ``pair[k % 2]``."""
    diagonal, rows, (low, high) = entries.diagonal, entries.rows, ends
    for order in range(*orders):
        x, y, factor = pair[1 - order % 2], pair[order % 2], load_wide(series, order, lanes)
        scale, centre, is_used = (4 if order > 1 else 2) / (high - low), (high + low) / 2, False
        for lane in range(len(lanes)):
            is_used |= series[order, lane] != 0
        for p in range(*span):
            r = rows[np.uint64(p)]
            row = row_product(
                entries, p, x, fma(diagonal[r] - centre, load_wide(x, r, lanes), zero_like(factor)), lanes
            )
            row = fma(scale, row, fma(-1.0, load_wide(y, r, lanes), zero_like(factor)))
            store(y, r, row)
            if is_used:
                store(total, r, fma(factor, row, load_wide(total, r, lanes)))


@in_place
def _lanczos_steps(entries: Entries, run: Recurrence, factors: Array, steps: tuple, lanes: tuple) -> None:
    for step in range(*steps):
        x, y, factor = run.pair[step % 2], run.pair[1 - step % 2], load_wide(factors, 1, lanes)
        for p in range(len(x)):
            r = entries.rows[np.uint64(p)]
            own = fma(factor, load_wide(y, r, lanes), zero_like(factor))
            own = fma(entries.diagonal[r] - run.origin, load_wide(x, r, lanes), own)
            store(y, r, row_product(entries, p, x, own, lanes))
        finish_step(run, step, factors)
