"""The four-point function of one cluster: its precision, its work and memory, and its run."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ....linalg.lanes import WIDTH
from ....manybody.engine import NativeEngine
from ....manybody.fock.hamiltonian import COMPLEX_COST, FockHamiltonian
from ....manybody.solver import ClusterSolver
from ....manybody.thermal.search import Precision, ThermalSearch
from ....model.model import Model
from ....runtime.machine import MemoryLimit
from ....runtime.parallel import Scheduler
from ...cost import PROCESS_BYTES, Cost, MemoryNeed, Work, seconds_of
from ..planning.step import ClusterStep
from .four_point import Bases, four_point
from .orderings import Orderings
from .vertex import ClusterVertex

_TOLERANCES = ((8, 1e-10, 1e-9), (12, 1e-8, 1e-6), (np.inf, 1e-6, 1e-3))
"""Up to this many spin-orbitals: the tolerance for a whole bath, and the loosest for a fitted one."""
_TOLERANCE_PER_BATH_ERROR = 0.01
"""Between these limits, the tolerance is this share of the bath error."""
_ALL_DENSE, _SOME_DENSE = 1000, 250
"""A cluster with no sector above the first dimension is diagonalized. In a larger one, those up to the second are."""
_BEYOND_NORM = 2
"""No two energies differ by more than this many times |H|."""
_VECTORS_PER_DECADE, _FEWEST_VECTORS = 0.6, 1.0
"""The vectors that each pair leaves to the middle resolvent of an average state, by the decades of the tolerance."""
_COLUMNS_PER_VECTOR = 2
"""They stand for this many times as many vectors of the legs."""
_ORDER_PER_ROOT = 0.5
"""A Chebyshev series has this many times √(β|H|) terms for each decade."""
_PER_PANEL = 5
"""A panel of the middle resolvent costs this many products, as it is copied and its overlaps are taken."""
_WAVE_BYTES = 2e8
"""Tasks are dealt out in waves whose sums take this much, or one for each thread."""
_COPIES_OF_STATES, _COPIES_OF_BLOCK = 4, 8
"""The copies in memory of each thermal state, and of the block of a middle resolvent."""


@dataclass(frozen=True)
class PreparedVertex:
    work: Work
    cost: Cost
    run: Callable[[Scheduler], ClusterVertex]


@dataclass(frozen=True)
class VertexRun:
    """For operators with frequencies up to ``reach``·π/β. The results will take ``output`` bytes."""

    model: Model
    orderings: Orderings
    reach: int
    output: float
    limit: MemoryLimit
    scheduler: Scheduler

    def tolerance(self, cluster: ClusterStep, bath_error: float) -> float:
        modes = cluster.sectors.n_modes if cluster.n_bath or not bath_error else np.inf  # a bare atom is rough anyway
        finest, loosest = next(row[1:] for row in _TOLERANCES if modes <= row[0])
        return float(np.clip(_TOLERANCE_PER_BATH_ERROR * bath_error, finest, loosest))

    def prepared(self, cluster: ClusterStep, bath_error: float, required: bool) -> PreparedVertex | None:
        """The sectors are surveyed, as the cost goes with the number of thermal states. See `growth.Prepare`."""
        model, tolerance = self.model, self.tolerance(cluster, bath_error)
        scheduler = replace(self.scheduler, threads=cluster.cost.memory.threads(self.scheduler.threads, self.limit))
        hamiltonian = ClusterSolver(model, "native", scheduler, cluster.sectors).hamiltonian(cluster.cluster)
        bases = Bases.for_reach(model.beta, self.reach, model.scale, _BEYOND_NORM * hamiltonian.norm, tolerance)
        dense = _ALL_DENSE if hamiltonian.basis.dimensions.max() <= _ALL_DENSE else _SOME_DENSE
        counter = _Counter(hamiltonian, model.beta, self.orderings, bases, tolerance, dense, self.output)
        if not self._fits(cluster, counter.memory({}), required):
            return None
        search = ThermalSearch(hamiltonian, NativeEngine(hamiltonian, dense), model.beta, Precision(tolerance, np.inf))
        by_state, memory = {sector: counter.work(sector) for sector in search.counts}, counter.memory(search.counts)
        if not self._fits(cluster, memory, required):
            return None
        work = defaultdict[str, float](float)
        for sector, count in search.counts.items():
            for operation, number in by_state[sector].items():
                work[operation] += count * number

        def run(workers: Scheduler) -> ClusterVertex:
            threads, comm = memory.threads(scheduler.threads, self.limit), scheduler.comm
            room = min(self.limit.size - memory.peak(threads), _WAVE_BYTES * (1 if comm is None else comm.size))
            at_once = int(room // counter.sums) + threads
            at_once = at_once if comm is None else min(comm.allgather(at_once))
            seconds, workers = {s: seconds_of(own) for s, own in by_state.items()}, replace(workers, threads=threads)
            return ClusterVertex(
                four_point(search.state(), self.orderings, bases, tolerance, workers, seconds, at_once)
            )

        return PreparedVertex(work, Cost(seconds_of(work), seconds_of(work), memory), run)

    def _fits(self, cluster: ClusterStep, memory: MemoryNeed, required: bool) -> bool:
        memory = MemoryNeed(memory.shared, max(memory.per_thread, cluster.cost.memory.per_thread))
        if required and not memory.fits(self.limit):
            raise ValueError(
                f"G2 with n_bath = {cluster.n_bath} needs about {memory} of memory. The limit "
                f"({self.limit.source}) is {self.limit.size / 1e9:.3g} GB: ask for fewer blocks or frequencies"
                f"{', or a smaller n_bath' if cluster.n_bath else ''}."
            )
        return memory.fits(self.limit)


@dataclass(frozen=True)
class _Counter:
    """Sectors up to the dimension ``dense`` are diagonalized. The results take ``output`` bytes."""

    hamiltonian: FockHamiltonian
    beta: float
    orderings: Orderings
    bases: Bases
    tolerance: float
    dense: int
    output: float

    @property
    def sums(self) -> float:
        """The bytes that a task returns."""
        return float(self.orderings.count * np.prod(self.bases.shape) * self.hamiltonian.dtype.itemsize)

    def work(self, sector: int) -> Work:
        """For one state."""
        h, decades, (size, kernels, _) = self.hamiltonian, -np.log10(self.tolerance), self.bases.shape
        rows, pairs = float(h.basis.dimensions[sector]), np.array([len(group) for group in self.orderings.groups])
        vectors = np.minimum(pairs * max(_VECTORS_PER_DECADE * decades, _FEWEST_VECTORS), rows)
        order = _ORDER_PER_ROOT * decades * np.sqrt(self.beta * h.norm)
        columns = _COLUMNS_PER_VECTOR * vectors
        flops = kernels * (columns @ (vectors * (columns + 2 * vectors)) + size**2 * pairs @ columns)
        products = 0.0
        if rows <= self.dense:
            flops += 2 * rows * vectors @ (rows + kernels * vectors)
        else:
            flops += 2 * rows * order * vectors @ vectors
            products = order * (_PER_PANEL * np.ceil(vectors / WIDTH).sum() + 4 * self.orderings.n / WIDTH)
        numbers = kernels * size**2 * pairs @ pairs / 2
        factor = COMPLEX_COST if h.dtype.kind == "c" else 1
        return {
            "operator pair": float(pairs.sum()),
            "vertex flop": float(factor * flops),
            "vertex entry": float(factor * numbers),
            "vertex row": float(products * rows * h.cost_of_row),
        }

    def memory(self, counts: dict[int, float]) -> MemoryNeed:
        """With these ``counts`` of thermal states. An upper estimate."""
        basis, number, (size, kernels, _) = self.hamiltonian.basis, self.hamiltonian.dtype.itemsize, self.bases.shape
        dimensions, pairs = basis.dimensions.astype(float), max(len(group) for group in self.orderings.groups)
        states = sum(count * dimensions[s] * (_COPIES_OF_STATES + len(basis.orbits[s])) for s, count in counts.items())
        spectra = np.sum(dimensions[dimensions <= self.dense] ** 2)
        rows = max((dimensions[sector] for sector in counts), default=1.0)
        vectors = min(pairs * _VECTORS_PER_DECADE * 2 * -np.log10(self.tolerance), pairs * size, rows)
        group = kernels * pairs * size * (2 * size + vectors)
        legs = rows * WIDTH * size * (2 * self.orderings.n + 2)
        block = rows * vectors * (kernels if rows <= self.dense else _COPIES_OF_BLOCK)
        shared = PROCESS_BYTES + self.output + number * (states + spectra) + self.sums
        return MemoryNeed(float(shared), float(self.sums + number * (group + legs + block)))
