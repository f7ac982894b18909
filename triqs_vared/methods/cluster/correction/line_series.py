"""The Chebyshev vectors T_k(H')·x of the Hamiltonian H' that has hybridization lines, to first order in them.

An extended vector has a plain part, a part for each mode and each kind of line that is under way, and the first-order
change that finished lines have left. H' leads only from each of these to the next. So they are taken one after the
other, through all orders, and the processor's cache has to hold a single part at a time.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....linalg.lanes import WIDTH, new_panels
from ....manybody.fock.hamiltonian import FockHamiltonian
from ....model.arrays import Array
from . import line_kernels

BUFFERED = 16
"""The fewest vectors of a line that are made at a time, so that one pass over the memory serves several."""
_BUFFER_NUMBERS = 2**17
"""Short vectors come in larger batches, up to a megabyte, to spare calls from Python."""


@dataclass(frozen=True)
class Lines:
    """Eight lines, by channel: −δΔ(τ) = Σ loss·exp(−τ·energy), and −δΔ(β − τ) = Σ gain·exp(−τ·energy)."""

    energies: Array
    loss: list[Array]
    gain: list[Array]

    def weights(self, channel: int, gained: bool) -> Array:
        """(i, j, lane), for a line that began on mode j and ends on mode i."""
        return self.gain[channel].transpose(2, 1, 0) if gained else self.loss[channel].transpose(1, 2, 0)


class Kind(NamedTuple):
    """The lines that have taken an electron from a copy, or given it one."""

    copy: int
    gained: bool


@dataclass(frozen=True)
class Parts:
    """The sector of the plain and the first-order part (−1 if there is none), and those of the lines that have one."""

    main: int
    lines: dict[Kind, int]

    @classmethod
    def around(cls, h: FockHamiltonian, filling: Array) -> Parts:
        moves = np.kron(np.eye(len(filling), dtype=int), [[-1], [1]])
        main, *others = h.basis.sectors.find(filling + np.vstack([0 * filling, moves])).tolist()
        return cls(main, {Kind(at // 2, bool(at % 2)): sector for at, sector in enumerate(others) if sector >= 0})

    @property
    def sectors(self) -> list[int]:
        return sorted({self.main, *self.lines.values()} - {-1})


def rows_of(h: FockHamiltonian, sector: int) -> int:
    return int(h.basis.dimensions[sector]) if sector >= 0 else 0


def ladders(h: FockHamiltonian, modes: Array, creates: bool, source: int, target: int) -> line_kernels.Ladders:
    """Either sector may be −1."""
    space = h.basis
    layouts = (space.layout(sector) if sector >= 0 else 0 * space.layout(0) for sector in (source, target))
    return line_kernels.ladders(space.impurity.sorted, modes, creates, *layouts)


class LineSeries:
    """``count`` orders for several extended vectors, on the interval with the centre and radius ``bounds``.

    It is used in three steps: `plain` (vector, k, row) is there at once, then each part goes through `line`, and
    `first` comes last. ``starts`` (vector, row) are the plain parts, whose type is that of all panels.
    """

    def __init__(
        self, h: FockHamiltonian, lines: Lines, parts: Parts, bounds: tuple[float, float], count: int, starts: Array
    ) -> None:
        self.h, self.lines, self.parts, self.count, self.dtype = h, lines, parts, count, starts.dtype
        self.centre, self.radius = bounds
        self._closed = np.zeros((len(starts), count, starts.shape[1]), self.dtype)
        self.plain = self._driven(starts, np.zeros_like(self._closed))

    def line(self, kind: Kind, starts: Array | None) -> Iterator[tuple[int, int, slice, Array]]:
        """Mode, vector, a few orders and their panels, from ``starts`` (mode, vector, row, lane) or from zero."""
        h, sectors, sector = self.h, self.h.basis.sectors, self.parts.lines[kind]
        modes, rows = sectors.copies[kind.copy], rows_of(h, sector)
        moves, matrix = ladders(h, modes, kind.gained, self.parts.main, sector), h.matrix(sector, self.dtype)
        weights = np.ascontiguousarray(
            self.lines.weights(sectors.channel_of[kind.copy], kind.gained).swapaxes(0, 1), self.dtype
        )
        factors = h.factors(self.lines.energies - self.centre, -1.0)
        batch = min(max(_BUFFER_NUMBERS // (rows * WIDTH), BUFFERED), self.count)
        buffer = new_panels((batch + 2, rows), self.dtype)
        for j, b in np.ndindex(len(modes), len(self.plain)):
            buffer[0], buffer[1] = 0, 0 if starts is None else starts[j, b]
            for order in range(0, self.count, batch):
                h.workers.checkpoint()
                used = buffer[: 2 + min(batch, self.count - order)]
                line_kernels.line_steps(
                    matrix, moves, j, weights[j], self.plain[b], self._closed[b], used, order, self.radius, factors
                )
                yield j, b, slice(order, order + len(used) - 2), used[1:-1]
                buffer[0], buffer[1] = used[-2], used[-1]

    def first(self, starts: Array) -> Array:
        return self._driven(starts, self._closed)

    def _driven(self, starts: Array, history: Array) -> Array:
        h, sector = self.h, self.parts.main
        if sector < 0:
            return history
        matrix = h.matrix(sector, self.dtype)
        factors = h.factors(-self.centre, -1.0)
        stride = h.products_per_checkpoint(sector)
        for at in range(0, len(starts), WIDTH):
            pair, lanes = new_panels((2, starts.shape[1]), self.dtype), history[at : at + WIDTH]
            pair[0, :, : len(lanes)] = starts[at : at + WIDTH].T
            for first in range(0, self.count, stride):
                h.workers.checkpoint()
                line_kernels.driven_steps(
                    matrix, pair, lanes, first, min(first + stride, self.count), self.radius, factors
                )
        return history
