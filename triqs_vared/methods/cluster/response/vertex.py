"""A cluster's four-point function on a box of frequencies, and its vertex between other legs."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import product

import numpy as np

from ....linalg.jit import compiled
from ....model.arrays import Array
from ....model.input.box import Box
from .four_point import FourPoint
from .frequencies import EQUAL_TIME
from .orderings import ORDERS, four_operators
from .wick import add_wick

_SLAB = 24
"""Values of the first axis that share their tables. These grow as its square, and the work they save as itself."""
_SIGNS = np.array([-1, 1, -1, 1])
"""Of the frequency in e^(iωτ), for c† c c† c."""


class ClusterVertex:
    """``green`` is the cluster's own G from the same states, at the frequencies that `Box.at` reads."""

    def __init__(self, found: FourPoint) -> None:
        self._found, fermionic = found, found.bases.fermionic
        particles, holes = found.two_point[1::2, 1::2], found.two_point[::2, ::2].swapaxes(0, 1)
        values = fermionic.values[:EQUAL_TIME:2]
        self.green = np.einsum("wl,jil->wji", values[::-1], holes) - np.einsum("wl,jil->wji", values, particles)
        self.density = holes @ fermionic.values[EQUAL_TIME]

    @cached_property
    def _bosonic(self) -> Array:
        """The values of the middle kernels, with that of zero frequency."""
        bases = self._found.bases
        values = np.pad(bases.bosonic.values, ((0, 0), (0, 1)))
        values[bases.bosonic.reach, -1] = 1 / bases.scale
        return values

    def add_connected(self, out: Array, box: Box, modes: Sequence[Array], places: Sequence[Sequence[Array]]) -> None:
        """Add the connected function of four copies' ``modes``, with other legs, once for each of the ``places``.

        A place has four arrays (frequency, orbital of ``out``, mode): for c_j and c_l they take the place of G_j·, and
        for the creators that of (G_·i)ᵀ. A single frequency stands for all. A tied operator has no leg to lose.
        """
        block = np.zeros((*map(len, modes), *box.shape), complex)
        for index in product(*(range(len(m)) for m in modes)):
            self._add_element(block[index], box, four_operators([m[k] for m, k in zip(modes, index, strict=True)]))
        block = np.moveaxis(block, (4, 5, 6), (0, 1, 2))
        add_wick(block, box, self._found.beta, self.green, self.density, modes, -1)
        inverses = [np.linalg.inv(self.green[:, m[:, None], m]) for m in modes]
        for legs in places:
            term, rows = block, []
            for k, (leg, inverse) in enumerate(zip(legs, inverses, strict=True)):
                rows.append(np.flatnonzero(leg.any(axis=(0, 2))))
                leg = leg[:, rows[-1]]
                if k not in box.tied:
                    leg = box.at(leg @ (inverse if k % 2 else inverse.swapaxes(1, 2)), k)
                term = np.einsum("...abcd,...ia->...bcdi", term, leg)
            first, second, third, fourth = np.ix_(*rows)
            out[..., first, second, third, fourth] += term

    def _add_element(self, out: Array, box: Box, operators: Sequence[int]) -> None:
        found, slopes, axes = self._found, _SIGNS[:, None] * box.slopes, box.axes
        tables = (found.bases.fermionic.values, self._bosonic, found.bases.fermionic.values)
        for order, sign in ORDERS:
            tie = order.index(box.tied[0]) if box.tied else None
            if tie is not None and order[tie + 1 : tie + 2] != box.tied[1:]:
                continue
            entry = sign * found.orderings.entry(found.entries, [operators[k] for k in order])
            steps = np.cumsum(slopes[list(order)], axis=0)[:3]
            steps[np.arange(3) == tie] = 0
            for at in range(0, len(axes[0]), _SLAB):
                corners = np.array([[axis[0], axis[-1]] for axis in (axes[0][at : at + _SLAB], *axes[1:])])
                ends = np.sort(steps[:, :, None] * corners, axis=2).sum(axis=1)
                first, middle, last = (
                    table[EQUAL_TIME:] if k == tie else table[len(table) // 2 - 1 + np.arange(low, high + 1, 2)]
                    for k, (table, (low, high)) in enumerate(zip(tables, ends, strict=True))
                )
                table = first @ np.tensordot(middle, entry, (1, 1))
                _gather(table, last, steps, (steps @ corners[:, 0] - ends[:, 0]) // 2, out[at : at + _SLAB])


@compiled
def _gather(table: Array, last: Array, steps: Array, start: Array, out: Array) -> None:
    """out[i, j, k] += table[b, a] · last[c], where (a, b, c) = start + steps·(i, j, k)."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            for k in range(out.shape[2]):
                a = start[0] + steps[0, 0] * i + steps[0, 1] * j + steps[0, 2] * k
                b = start[1] + steps[1, 0] * i + steps[1, 1] * j + steps[1, 2] * k
                c = start[2] + steps[2, 0] * i + steps[2, 1] * j + steps[2, 2] * k
                total = 0j
                for l in range(last.shape[1]):
                    total += table[b, a, l] * last[c, l]
                out[i, j, k] += total
