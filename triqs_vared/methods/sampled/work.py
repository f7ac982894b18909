"""What a diagram costs to draw and to weigh. It is guessed at first, and then counted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...linalg.lanes import WIDTH
from ...model.arrays import Array
from ..cost import PROCESS_BYTES, MemoryNeed, Work
from .chain import Chain, Pace
from .guide import Guide

_PROPOSALS, _DOUBLES, _SWAPS, _WINDOW = 10, 0.1, 0.25, 1.4
"""The proposals of a sweep for each operator, the shares of `Walk`, and the operators of one orbital in the shortest
window. The noise of a d shell changes little with half or twice any."""
_PRODUCTS, _OF_LINES = 2.3, 0.4
"""The guess of a proposal's products with a vector, and of how often it needs all lines of a block."""
_WEIGHING = 4.0
"""Weighing takes about that many products for each operator."""
_COMPLEX = 3.0
"""Complex arithmetic takes that many times as long."""
_COPIES = 3
"""While chains grow, their diagrams are in memory that many times."""
_BESIDE_OPERATORS = 5
"""The other numbers of a diagram take the room of that many operators."""
_MATRICES = 32
"""The density matrices of all chains, the eigenvectors and their copies take the room of that many in all subspaces."""


@dataclass(frozen=True)
class Counts:
    """A diagram takes that many ``sweeps``, and has that many ``operators``.

    Each proposal takes ``products``, with ``rows`` in all, and ``lines``.
    """

    guide: Guide
    sweeps: int
    operators: float
    products: float
    rows: float
    lines: float

    @classmethod
    def guessed(cls, guide: Guide, sweeps: int, lines: float, occupations: Array) -> Counts:
        """For a diagram with that many lines, and orbitals that are filled independently."""
        own, n = guide.subspaces, len(occupations)
        bits = (np.arange(1 << n)[:, None] >> np.arange(n)) & 1
        sizes = own.sizes[own.labels]
        rows = np.where(bits, occupations, 1 - occupations).prod(axis=1) @ (sizes * -(-sizes // WIDTH))
        of_block = lines / sum(guide.model.symmetry.copies)
        return cls(guide, sweeps, 2 * lines, _PRODUCTS, _PRODUCTS * float(rows), _OF_LINES * of_block**2)

    def measured(self, chains: Sequence[Chain], count: int) -> Counts:
        """From the last ``count`` diagrams of each chain, which had this one's `pace`."""
        work = np.mean([chain.work for chain in chains], axis=0) / (count * self.sweeps * self.pace.proposals)
        operators = np.mean([chain.sample.lengths[-(count + 1) // 2 :] for chain in chains])
        return Counts(self.guide, self.sweeps, float(operators), *work.tolist())

    @property
    def pace(self) -> Pace:
        n = self.guide.model.n_spin_orbitals
        operators = max(self.operators, 2 * n)
        return Pace(int(_PROPOSALS * operators), _DOUBLES, _SWAPS, _WINDOW * n / operators, self.sweeps)

    def work(self, drawn: int, weighed: float) -> Work:
        """Each step builds the atom, and takes the density matrix of each chain to the strings."""
        proposals, factor = drawn * self.sweeps * self.pace.proposals, _COMPLEX if self.guide.dtype.kind == "c" else 1
        products = proposals * self.products + weighed * _WEIGHING * self.operators
        of_block, sizes = self.operators / 2 / sum(self.guide.model.symmetry.copies), self.guide.subspaces.sizes
        return {
            "sample": 1,
            "subspace": len(sizes),
            "subspace cube": factor * float(np.sum(sizes**3.0)),
            "proposal": proposals,
            "atomic product": products,
            "atomic row": factor * products * self.rows / max(self.products, 1 / _PROPOSALS),
            "line": factor * (proposals * self.lines + weighed * self.operators / 2 * of_block**2),
        }

    def memory(self, count: int) -> MemoryNeed:
        """That of two atoms in single precision, some density matrices, and that many diagrams."""
        own, number = self.guide.subspaces, self.guide.dtype.itemsize
        atoms = number * (WIDTH * own.panel_rows.sum() + _MATRICES * own.starts[-1])
        diagrams = _COPIES * count * np.dtype(np.uint32).itemsize * (self.operators + _BESIDE_OPERATORS)
        return MemoryNeed(PROCESS_BYTES + float(atoms + diagrams))
