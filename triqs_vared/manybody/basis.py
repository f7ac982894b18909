"""The protocol between a many-body basis and the algorithms of this package.

A `Basis` is what stays the same while a cluster's parameters change, and a `Hamiltonian` is one cluster on it. A new
basis supplies their abstract methods; the others have defaults that are right for any basis.

A state is |a⟩ ⊗ |b⟩, with a bit string a for the impurity, whose creators stand on the left (see `signs`), and a state
b of the bath. A basis has every a that it keeps with every b that it keeps. It may leave out any bath states, but of
the impurity only the charge states outside `Cluster.charges`. So an operator on the impurity that conserves its charge
never leads out of the basis. c and c† are projected on it: G keeps its sum rules unless charge states are left out.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..linalg.lanes import WIDTH, new_panels, single
from ..linalg.operator import by_panel
from ..linalg.recurrence import Recurrence, finish_step
from ..model.arrays import Array
from ..model.cluster import Cluster
from ..model.workers import Workers
from .numbering import Numbering

_SECONDS_PER_ROW = 1.2e-8
"""The order of magnitude of a product's time for each row of a panel. It deals out tasks, and changes no result."""
ROUGH_DIMENSION = 1000
"""In a smaller sector, single precision saves less time than its own copy of H costs."""
_SINGLE_RANGE = 1e9
"""In a unit of energy that takes |H| further from 1, squares of small energies would leave single precision's range."""
_CHECKPOINT_SECONDS = 0.3
"""The rough time between checkpoints: short for a user who waits, long against the cost of a call."""


class Tile(NamedTuple):
    """Rows of a sector that form a matrix, in C order: these impurity ``strings`` by some states of the bath.

    The strings have the same number of electrons. The bath states have the consecutive numbers from
    ``first_bath_state`` on, which mean the same in every sector. In one sector, a bath state belongs to one tile only.
    """

    strings: tuple[int, ...]
    first_bath_state: int
    rows: slice | Array


class Basis(ABC):
    """Orthonormal states in sectors that H does not connect, with ``dimensions[s]`` states of ``electrons[s]``.

    ``is_complete`` says that no state is left out.
    """

    def __init__(self, numbering: Numbering, dimensions: Array, electrons: Array, *, is_complete: bool) -> None:
        self.numbering, self.dimensions, self.electrons = numbering, dimensions, electrons
        self.is_complete = is_complete

    @abstractmethod
    def neighbour(self, sector: int, mode: int, creates: bool) -> int:
        """The sector that c or c† leads to, or −1. It is the same for all modes of one copy of a channel."""

    def sectors_after(self, sector: int, before: Array, after: Array) -> Array:
        """The sectors reached when impurity strings ``before`` turn into ``after``.

        A basis that leaves out charge states supplies its own, with −1 for a string that it lacks.
        """
        targets = np.full(len(before), sector)
        for creates, changed in ((False, before & ~after), (True, after & ~before)):
            for mode in range(self.numbering.n):
                moving = np.flatnonzero((changed >> mode) & 1)
                sources, which = np.unique(targets[moving], return_inverse=True)
                targets[moving] = np.array([self.neighbour(s, mode, creates) for s in sources.tolist()], int)[which]
        return targets

    @abstractmethod
    def ladder(self, sector: int, vectors: Array, mode: int, creates: bool) -> Array:
        """c or c† on the columns of ``vectors``, into the `neighbour`, which exists. What leaves the basis is lost.

        Only a complete basis is asked for the modes of the bath.
        """

    @abstractmethod
    def tiles(self, sector: int) -> list[Tile]:
        """The sector's rows, each once, split into impurity and bath."""

    @cached_property
    def orbits(self) -> dict[int, list[tuple[int, Array]]]:
        """For one sector of each set of equivalent ones, the others, with the permutations of modes that lead there."""
        return {sector: [] for sector in range(len(self.dimensions))}

    def permute(self, sector: int, vectors: Array, permutation: Array, target: int) -> Array:
        """The image of the columns in an equivalent sector. A basis that declares `orbits` supplies it."""
        raise TypeError(f"{type(self).__name__} has no equivalent sectors.")


class Hamiltonian(ABC):
    """A cluster's H, projected on a basis. Long loops on it call ``workers.checkpoint``.

    ``norm`` is a positive upper bound on |H|. Tolerances on energies are measured in it.
    """

    has_single_precision = False
    """Whether `product` also takes panels in single precision. Its ``factors`` are in double precision always."""

    def __init__(self, cluster: Cluster, basis: Basis, workers: Workers, dtype: np.dtype, norm: float) -> None:
        self.cluster, self.basis, self.workers, self.dtype, self.norm = cluster, basis, workers, dtype, norm

    @abstractmethod
    def product(self, sector: int, x: Array, z: Array, y: Array, scale: float, factors: Array) -> None:
        """y ← scale·(H + shift)·x + keep·z on panels, where ``factors`` holds shift and keep for each lane.

        z may be y. Several threads call this at once.
        """

    def lower_bounds(self) -> Array:
        """An energy for each sector below which it has no state. Good ones spare the survey most sectors."""
        return np.full(len(self.basis.dimensions), -np.inf)

    def seconds(self, sector: int, panel_products: float) -> float:
        """The rough cost of that many products."""
        return float(panel_products * _SECONDS_PER_ROW * self.basis.dimensions[sector])

    def products_per_checkpoint(self, sector: int) -> int:
        """How many products a loop may take before it looks at the time."""
        return max(1, int(_CHECKPOINT_SECONDS / self.seconds(sector, 1)))

    def lanczos_steps(self, sector: int, run: Recurrence, first: int, last: int) -> None:
        """Steps ``first`` to ``last``. A basis with small sectors gains by compiling this loop and the next."""
        factors = self.factors(-run.origin, -run.beta[first])
        for k in range(first, last):
            other = run.pair[1 - k % 2]
            self.product(sector, run.pair[k % 2], other, other, 1.0, factors)
            finish_step(run, k, factors)

    def chebyshev_steps(
        self, sector: int, older: Array, newer: Array, scale: float, factors: Array, pairs: int
    ) -> None:
        """Advance the panels T_{k−1}·x and T_k·x of a three-term recurrence in place, by 2·``pairs`` orders."""
        for _ in range(pairs):
            self.product(sector, newer, older, older, scale, factors)
            self.product(sector, older, newer, newer, scale, factors)

    def panel_type(self, *, rough: bool) -> np.dtype:
        """That for work which needs all digits, or for ``rough`` work, which needs five."""
        is_in_range = 1 / _SINGLE_RANGE < self.norm < _SINGLE_RANGE
        return single(self.dtype) if rough and self.has_single_precision and is_in_range else self.dtype

    def factors(self, shift: float | Array, keep: float | Array) -> Array:
        """The last argument of `product`."""
        factors = np.empty((2, WIDTH), self.dtype)
        factors[0], factors[1] = shift, keep
        return factors

    def on(self, sector: int) -> SectorOperator:
        return SectorOperator(self, sector)

    def apply(self, sector: int, vectors: Array) -> Array:
        """H times the columns of ``vectors``."""
        panel, factors = new_panels((len(vectors),), self.dtype), self.factors(0.0, 0.0)

        def product(x: Array) -> Array:
            self.product(sector, x, panel, panel, 1.0, factors)
            return panel

        return by_panel(product, vectors, self.dtype)

    def dense(self, sector: int) -> Array:
        """H in one sector, as a matrix."""
        return self.apply(sector, np.eye(self.basis.dimensions[sector], dtype=self.dtype))


class SectorOperator:
    """H in one sector, as a `LanczosOperator`."""

    def __init__(self, hamiltonian: Hamiltonian, sector: int) -> None:
        self._h, self._sector, self._stride = hamiltonian, sector, hamiltonian.products_per_checkpoint(sector)
        self.dtype, self.panel_type = hamiltonian.dtype, hamiltonian.panel_type

    def apply(self, vectors: Array) -> Array:
        return self._h.apply(self._sector, vectors)

    def polynomial(self, vectors: Array, low: float, high: float, degree: int, *, rough: bool) -> Array:
        h, centre, radius = self._h, (high + low) / 2, (high - low) / 2
        factors, stride = h.factors(-centre, -1), max(1, self._stride // 2)

        def recurrence(older: Array) -> Array:
            newer = new_panels((len(older),), older.dtype)
            h.product(self._sector, older, newer, newer, 1 / radius, factors)
            for left in range(degree // 2, 0, -stride):
                h.workers.checkpoint()
                h.chebyshev_steps(self._sector, older, newer, 2 / radius, factors, min(left, stride))
            return newer

        return by_panel(recurrence, vectors, h.panel_type(rough=rough and len(vectors) > ROUGH_DIMENSION))

    def lanczos_steps(self, run: Recurrence, first: int, last: int) -> None:
        for at in range(first, last, self._stride):
            self._h.workers.checkpoint()
            self._h.lanczos_steps(self._sector, run, at, min(at + self._stride, last))
