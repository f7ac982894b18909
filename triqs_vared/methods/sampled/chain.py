"""One Markov chain, which goes on where it stopped."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...linalg.jit import in_place
from ...model.arrays import Array
from ...model.diagrams import ChainSample
from ...model.workers import Workers
from .diagram import LENGTH, N_LINES, N_PRODUCTS, N_ROWS, OUTER, Diagram, begin_in, determinant, new_diagram
from .guide import Guide
from .lines import Bath, orbital
from .moves import Walk, flip, log_atomic_weight, move_origin, sweep
from .propagation import PERIOD, Atom

_SPARE_LINES = 32
"""Each block has room for twice its lines and that many more. Only its warm-up takes a chain that far."""
_AT_A_TIME = 200_000
"""The proposals between two looks at the room and at the clock."""


@dataclass(frozen=True)
class Pace:
    """See `Walk`. There are that many ``sweeps`` from one stored diagram to the next."""

    proposals: int
    doubles: float
    swaps: float
    window: float
    sweeps: int


@dataclass(frozen=True)
class Chain:
    """Its ``sample`` so far, whose last diagram is the present one, and the state of its ``random`` numbers.

    ``work`` counts the products, their rows, and the lines of its last stretch.
    """

    sample: ChainSample
    random: int
    work: Array

    @classmethod
    def starting_in(cls, subspace: int, random: int) -> Chain:
        """With no operator, in the lowest state of a subspace."""
        none = np.zeros(0, np.uint32)
        return cls(
            ChainSample(none, np.zeros(1, np.int32), np.array([[subspace, 0]], np.int32), np.zeros(1)), random, none
        )

    def extended(self, guide: Guide, pace: Pace, count: int, workers: Workers) -> Chain:
        """By that many diagrams."""
        parts, random, work = [self.sample], np.array([self.random], np.uint64), np.zeros(3, np.int64)
        stretch = max(_AT_A_TIME // (pace.sweeps * pace.proposals), 1)
        for at in range(0, count, stretch):
            workers.checkpoint()
            last, n = parts[-1], min(stretch, count - at)
            operators = last.operators[len(last.operators) - last.lengths[-1] :]
            blocks = guide.bath.blocks[orbital(operators)]
            d = new_diagram(guide.atom, guide.bath, int(np.bincount(blocks, minlength=1).max()) + _SPARE_LINES)
            d.operators[: len(operators)], d.numbers[LENGTH] = operators, len(operators)
            scratch = (np.zeros(shape, np.int64) for shape in ((2, 3), 4, len(d.subspaces), len(d.subspaces)))
            walk = Walk(
                pace.proposals,
                pace.doubles,
                pace.swaps,
                pace.window * PERIOD,
                *guide.flips,
                guide.proposed_blocks,
                random,
                *scratch,
            )
            found = ChainSample(
                np.empty(n * len(d.operators), np.uint32),
                np.zeros(n, np.int32),
                np.zeros((n, 2), np.int32),
                np.zeros(n),
            )
            _sample(guide.atom, guide.bath, d, walk, last.outer[-1], pace.sweeps, found)
            parts.append(found._replace(operators=found.operators[: found.lengths.sum()].copy()))
            work += d.numbers[[N_PRODUCTS, N_ROWS, N_LINES]]
        return Chain(ChainSample(*map(np.concatenate, zip(*parts, strict=True))), int(random[0]), work)

    def last(self, count: int) -> Chain:
        """Without all earlier diagrams."""
        operators, *others = self.sample
        first = self.sample.lengths[:-count].sum()
        return replace(self, sample=ChainSample(operators[first:], *(own[-count:] for own in others)))


@in_place
def _sample(atom: Atom, bath: Bath, d: Diagram, walk: Walk, outer: Array, sweeps: int, found: ChainSample) -> None:
    begin_in(atom, d, outer[0], outer[1])
    determinant(bath, d)
    at = 0
    for k in range(len(found.lengths)):
        for _ in range(sweeps):
            sweep(atom, bath, d, walk, log_atomic_weight(atom, d))
            move_origin(atom, d, walk)
        found.log_weights[k] = flip(atom, bath, d, walk)
        found.lengths[k], found.outer[k, 0], found.outer[k, 1] = d.numbers[LENGTH], d.subspaces[0], d.numbers[OUTER]
        for j in range(d.numbers[LENGTH]):
            found.operators[at + j] = d.operators[j]
        at += d.numbers[LENGTH]
