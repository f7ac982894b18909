"""The handle through which a result gets what is computed when first read."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..manybody.fock_maps import admix, rotate, with_particle_hole_image
from ..manybody.solver import ClusterSolver
from ..methods.cluster.planning.step import quick_sites, step_for
from ..methods.cluster.real_axis import cluster_spectra
from ..methods.cluster.response.entropy import free_energy_terms
from ..methods.response import ResponseTask
from ..methods.task import Task
from ..methods.variational.sites import most_needed
from ..model.accuracy import warn
from ..model.arrays import Array
from ..model.cluster import Cluster
from ..model.functions.spectrum import Spectrum
from ..model.input.box import Request
from ..model.model import Sites
from ..model.operators import OperatorTensors
from ..model.pairs import Pairs
from ..results.correlation import Correlation
from ..results.density import cumulant_of, histogram_of, independent_histogram
from ..results.record import LaterParts, Record
from ..results.resolved import Spectra
from ..results.smooth import RealAxis
from ..results.solution import Route
from ..results.source import Thermodynamics
from ..results.state import VariationalState
from ..results.two_particle import TwoParticle
from ..runtime.machine import MemoryLimit, memory_limit
from ..runtime.parallel import Scheduler
from .options import Options
from .reading import working
from .response import refined_correlation, refined_thermodynamics, two_particle
from .size import check_density_matrix
from .spectra import SelectedSpectra

_DENSE_MODES = 10
"""Where charges were out of reach, only a cluster this small, which is diagonalized whole, is quick to search."""


class Deferred:
    """For one model. It works from the record alone, so a loaded result can do all that a new one can."""

    def __init__(self, record: Record, known: LaterParts) -> None:
        self.known, self._record, self._cluster = known, record, record.solution.cluster
        self._options = Options(**record.options)
        self._cumulant: Pairs | None = None
        self._thermodynamics: Thermodynamics | None = None

    def state(self, scheduler: Scheduler | None = None) -> VariationalState:
        """Without a ``scheduler``, this process searches alone."""
        if self.known.state is not None:
            return self.known.state
        options = self._options
        if scheduler is None:
            with self.working() as alone:
                return self.state(alone.within(options.max_time))
        task, short = self._task(memory_limit(options.max_memory)), options.is_adaptive and not options.tolerance
        ansatz = options.ansatz_from(self.known.start)
        state = ansatz.state(task, task.solver(scheduler), self._state_sites(task), short=short)
        if not state.converged:
            warn("The variational search stopped before it converged. The free energy is still an upper bound.")
        self.known = replace(self.known, state=state, start=None)
        return state

    def _task(self, limit: MemoryLimit) -> Task:
        record, fitted = self._record, self._record.fitted_cluster
        task = self._options.task(record.problem, record.model, record.residual, limit)
        return task if fitted is None or record.is_exact else replace(task, given=fitted.baths)

    def _state_sites(self, task: Task) -> Sites:
        """A search solves its cluster many times, and in the complete basis. So it gets fewer sites than Σ got."""
        record, model = self._record, self._record.model
        if not self._options.is_adaptive or record.is_exact:
            return record.sites
        densities = model.symmetry.split(model.symmetry.to_adapted(record.solution.density))
        has_far_charges = record.solution.slope is not None and task.charges is None
        return most_needed(
            model, record.sites, densities, _DENSE_MODES if has_far_charges else model.n_modes(quick_sites(model))
        )

    def state_spectra(self) -> tuple[Spectrum, ...]:
        state, spectra = self.state(), self.known.state_spectra
        if spectra is None:
            if state.cluster is None or self._record.is_exact or self._record.selected:
                spectra = self.cluster_spectra()
            else:
                rows = [q[: bath.matrix_size] for q, bath in zip(state.orbitals, state.model.baths, strict=True)]
                spectra = self._spectra(state.cluster, rows)
            self.known = replace(self.known, state_spectra=spectra)
        return spectra

    def cluster_spectra(self) -> tuple[Spectrum, ...]:
        cluster, spectra = self._cluster, self.known.cluster_spectra
        if spectra is None:
            spectra = self._spectra(cluster, [np.eye(bath.matrix_size) for bath in cluster.baths]) if cluster else ()
            self.known = replace(self.known, cluster_spectra=spectra)
        return spectra

    def has_thermodynamics(self) -> bool:
        record = self._record
        return (
            self._thermodynamics is not None
            or record.is_exact
            or record.is_mean_field
            or bool(np.isinf(record.model.beta))
        )

    def thermodynamics(self) -> Thermodynamics:
        """Those of the state, where that has the whole bath and all its thermal states, or is a mean field."""
        record = self._record
        if self._thermodynamics is None:
            if record.is_exact or record.is_mean_field or (record.selected and np.isinf(record.model.beta)):
                error = record.model.n_spin_orbitals * record.solution.uncertainty.relative
                self._thermodynamics = Thermodynamics(self.state().free_energy, self.state().entropy, error)
            elif np.isinf(record.model.beta):
                self._thermodynamics = Thermodynamics(self._ground_state_energy(), self.state().entropy, 0.0)
            else:
                self._thermodynamics = refined_thermodynamics(record)
        return self._thermodynamics

    def _ground_state_energy(self) -> float:
        assert self._cluster is not None
        with working(self._record) as (scheduler, limit):
            task = self._task(limit)
            return float(free_energy_terms(task, step_for(task, self._cluster), np.inf, scheduler)[:2, 0].sum())

    def correlation(self, first: OperatorTensors, second: OperatorTensors, n_bath: int | None) -> Correlation:
        first, second = (operator.rotated(self._record.model.symmetry.basis) for operator in (first, second))
        asked = replace(ResponseTask.of(self._record, n_bath), diagrams=self.known.diagrams)
        return refined_correlation(asked, first, second)

    def spectra(self, axis: RealAxis) -> Spectra:
        return SelectedSpectra(self._record, axis)

    def two_particle(self, requests: Sequence[Request], n_bath: int | None, comm: Any) -> list[TwoParticle]:
        return two_particle(self._record, requests, n_bath, comm)

    def cumulant(self, *, with_folded: bool) -> Pairs:
        """Nothing of this record's own model is folded."""
        model = self._record.model
        if self._record.is_mean_field:
            return Pairs.from_elements(model.n_spin_orbitals)
        if self._cumulant is None:
            self._cumulant = Pairs.of(cumulant_of(self._adapted_density_matrix())).transformed(model.symmetry.basis)
        return self._cumulant

    def impurity_density_matrix(self) -> csr_array:
        if self._record.is_mean_field:
            n = self._record.model.n_spin_orbitals
            check_density_matrix(n)
            vacuum = csr_array(([1.0], ([0], [0])), shape=(1 << n,) * 2)
            return admix(vacuum, np.zeros((n, n)), self._record.solution.density)
        return rotate(self._adapted_density_matrix(), self._record.model.symmetry.basis)

    def valence_histogram(self) -> Array:
        if self._record.is_mean_field:
            return independent_histogram(self._record.solution.density)
        return histogram_of(self._adapted_density_matrix())

    def _adapted_density_matrix(self) -> csr_array:
        model, found, options = self._record.model, self._record.solution, self._options
        rho = found.impurity
        if rho is None:
            assert found.cluster is not None
            with self.solver() as solver:
                rho = solver.solve(found.cluster, reduced=True).impurity.matrix()
        if found.kind is Route.VARIATIONAL and options.mixing == "all":
            if options.ansatz == "paper":
                raise ValueError(
                    'The impurity\'s density matrix is not offered for dynamics="variational" with ansatz="paper" and '
                    'mixing="all". Change one of the three.'
                )
            state = self.state()
            overlaps = [q[: b.matrix_size, : b.matrix_size] for q, b in zip(state.orbitals, model.baths, strict=True)]
            rho = admix(rho, model.symmetry.join(overlaps), state.rest_density)
        model = model if found.slope is None or found.cluster is None else model.within(found.cluster.charges)
        if model.particle_hole is not None:
            rho = with_particle_hole_image(rho, model.particle_hole)
        return rho

    def _spectra(self, cluster: Cluster, rows: Sequence[Array]) -> tuple[Spectrum, ...]:
        with self.solver() as solver:
            return cluster_spectra(solver, cluster, rows)

    @contextmanager
    def working(self) -> Iterator[Scheduler]:
        """The threads that memory allows for the cluster."""
        with working(self._record) as (scheduler, limit):
            if scheduler.threads > 1 and self._cluster is not None:
                memory = step_for(self._task(limit), self._cluster).cost.memory
                scheduler = replace(scheduler, threads=memory.threads(scheduler.threads, limit))
            yield scheduler

    @contextmanager
    def solver(self) -> Iterator[ClusterSolver]:
        with self.working() as scheduler:
            yield ClusterSolver(self._record.model, self._options.engine, scheduler)
