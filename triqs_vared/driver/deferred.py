"""The handle through which a result gets what is computed when first read."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from threadpoolctl import threadpool_limits

from ..manybody.densities import impurity_state
from ..manybody.fock_maps import admix, rotate, with_particle_hole_image
from ..manybody.hamiltonian import impurity_matrix
from ..manybody.solver import ClusterSolver
from ..model.accuracy import warn
from ..model.arrays import Array, real_if_exact
from ..model.cluster import Cluster
from ..model.operators import OperatorTensors
from ..model.problem import ImpurityProblem
from ..model.spectrum import Spectrum
from ..response.correlation import correlation
from ..results.correlation import Correlation
from ..results.record import LaterParts, Record
from ..results.result import Result
from ..results.state import VariationalState
from ..selfenergy.real_axis import cluster_spectra
from .machine import default_threads, is_first_rank, memory_limit
from .options import Options
from .parallel import Team
from .plan import make_plan
from .task import Task


def make_result(record: Record, later: LaterParts, problem: ImpurityProblem | None = None) -> Result:
    """``problem`` is the user's own object for the record's problem, if there is one."""
    problem = problem or ImpurityProblem(record.problem)
    return Result(problem, record, Deferred(problem, record, later))


class Deferred:
    """A `results.result.Source`. It works from the record alone, so a loaded result can do all that a new one can."""

    def __init__(self, problem: ImpurityProblem, record: Record, known: LaterParts) -> None:
        self.known, self._record, self._cluster = known, record, record.self_energy.cluster
        given = self._cluster.baths if self._cluster and record.route == "fit" else None
        self._task = Task(problem, record.model, record.residual, Options(**record.options), given)

    def state(self) -> VariationalState:
        if self.known.state is None:
            with self._working() as team:
                self.known = with_state(self._task, self._record, self.known, team.within(self._task.options.max_time))
        assert self.known.state is not None
        return self.known.state

    def state_spectra(self) -> tuple[Spectrum, ...]:
        state, spectra = self.state(), self.known.state_spectra
        if spectra is None:
            if state.cluster is None or self._record.route == "exact":
                spectra = self.cluster_spectra()
            else:
                rows = [q[: bath.n_orbitals] for q, bath in zip(state.orbitals, state.model.baths, strict=True)]
                spectra = self._spectra(state.cluster, rows)
            self.known = replace(self.known, state_spectra=spectra)
        return spectra

    def cluster_spectra(self) -> tuple[Spectrum, ...]:
        cluster, spectra = self._cluster, self.known.cluster_spectra
        if spectra is None:
            spectra = self._spectra(cluster, [np.eye(bath.n_orbitals) for bath in cluster.baths]) if cluster else ()
            self.known = replace(self.known, cluster_spectra=spectra)
        return spectra

    def correlation(self, first: OperatorTensors, second: OperatorTensors) -> Correlation:
        model = self._record.model
        a, b = (_fock_matrix(operator.rotated(model.symmetry.basis)) for operator in (first, second))
        with self._solver() as solver:
            cluster = self._task.fitted_cluster(self._record.sites)
            ensemble = solver.solve(cluster, force_complex=np.iscomplexobj(a.data) or np.iscomplexobj(b.data))
            return correlation(ensemble, a, b, np.pi / model.mesh_beta)

    def impurity_density_matrix(self) -> csr_array:
        model, found, options = self._record.model, self._record.self_energy, self._task.options
        n, rho = model.n_orbitals, found.impurity
        if found.cluster is None:
            vacuum = csr_array(([1.0], ([0], [0])), shape=(1 << n,) * 2)
            return admix(vacuum, np.zeros((n, n)), found.density)
        if rho is None:
            with self._solver() as solver:
                rho = impurity_state(solver.solve(found.cluster)).matrix()
        if self._record.route == "variational" and options.mixing == "all":
            if options.ansatz == "paper":
                raise ValueError(
                    'The impurity\'s density matrix is not offered for dynamics="variational" with ansatz="paper" and '
                    'mixing="all". Change one of the three.'
                )
            state = self.state()
            overlaps = [q[: b.n_orbitals, : b.n_orbitals] for q, b in zip(state.orbitals, model.baths, strict=True)]
            rho = admix(rho, model.symmetry.join(overlaps), state.rest_density)
        model = model if found.slope is None else model.within(found.cluster.charges)
        if model.particle_hole is not None:
            rho = with_particle_hole_image(rho, model.particle_hole)
        return rotate(rho, model.symmetry.basis)

    def _spectra(self, cluster: Cluster, rows: Sequence[Array]) -> tuple[Spectrum, ...]:
        with self._solver() as solver:
            return cluster_spectra(solver, cluster, rows)

    @contextmanager
    def _working(self) -> Iterator[Team]:
        """The threads that memory allows where the result is read, which need not be where it was made."""
        options = self._task.options
        threads = options.threads or default_threads()
        if threads > 1 and self._cluster is not None:
            plan = make_plan(replace(self._task, options=replace(options, correction=False)), self._record.sites)
            threads = plan.threads(threads, memory_limit(options.max_memory))
        with threadpool_limits(1):
            yield Team(threads, speaks=is_first_rank())

    @contextmanager
    def _solver(self) -> Iterator[ClusterSolver]:
        with self._working() as team:
            yield self._task.solver(team)


def with_state(task: Task, record: Record, known: LaterParts, team: Team) -> LaterParts:
    if known.state is not None:
        return known
    state = task.state(task.solver(team), record.sites, known.start)
    if not state.converged:
        warn("The variational search stopped before it converged. The free energy is still an upper bound.")
    return replace(known, state=state, start=None)


def _fock_matrix(operator: OperatorTensors) -> csr_array:
    matrix = impurity_matrix(real_if_exact(operator.one_body), real_if_exact(operator.two_body))
    constant = real_if_exact(np.full(matrix.shape[0], operator.constant))
    return matrix + csr_array((constant, (np.arange(len(constant)),) * 2))
