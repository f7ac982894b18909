"""Taking one step in a truncated basis."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np
from scipy.sparse import csr_array

from ...bath.meshes import Mesh
from ...bath.natural import displaced_charge
from ...manybody.impurity import ImpurityState
from ...manybody.truncated.states import rising_states, rivals
from ...model.arrays import Array, dagger, largest
from ...model.cluster import Cluster
from ...model.functions.continuum import Continuum
from ...model.functions.poles import Poles
from ...model.model import Model
from ...results.self_energy import SelfEnergy, Truncation
from ...results.state import VariationalState
from ...runtime.parallel import Scheduler
from ..method import Solution
from ..task import Task
from ..variational.summary import in_user_basis
from .error import Sample, mean_self_energy, spectrum_error, truncation_errors
from .estimator import Estimator
from .mesh_depth import unresolved
from .smoothing import smoothed
from .state import excited_state, mixture
from .step import SelfEnergies, TruncatedSize, TruncatedStep, split_baths

_ERROR_PER_UNRESOLVED, _MOST_UNRESOLVED_ERROR = 0.12, 0.25
"""A mesh starts above T. That costs G about this share for each unit of `unresolved`, up to the second."""


@dataclass(frozen=True)
class MeshSolution:
    """That of one mesh. ``states`` is the number of its thermal states."""

    sample: Sample
    state: VariationalState
    impurity: csr_array
    states: int


def solve_meshes(
    model: Model, size: TruncatedSize, sigmas: SelfEnergies, scheduler: Scheduler, at_once: int
) -> list[MeshSolution]:
    """In the natural orbitals of ``sigmas``. Each rank works on no more than ``at_once`` meshes at a time."""
    meshes = size.meshes
    if len(meshes) == 1:
        return [_solve(model, size, sigmas, scheduler, meshes[0])]
    inner = scheduler.within_one_of(len(meshes), at_once)
    outer = replace(scheduler, threads=min(scheduler.threads, at_once))
    return outer.map(partial(_solve, model, size, sigmas, inner), meshes, [1.0] * len(meshes), "meshes")


def _solve(
    model: Model, size: TruncatedSize, sigmas: SelfEnergies, scheduler: Scheduler, mesh: Mesh | None
) -> MeshSolution:
    coarse, splits = split_baths(model, sigmas, size, mesh)
    cluster = Cluster(tuple(split.cluster for split in splits), model.two_body)
    bases = list(islice(rising_states(model, cluster, [s.sea for s in splits], scheduler), size.excitations + 1))
    ensembles = [basis.ensemble for basis in bases]
    last, lowest = ensembles[-1], np.pi / model.mesh_beta if mesh is None else mesh.lowest
    is_complete = last.hamiltonian.basis.sectors.is_complete
    found = [
        Estimator(model, ensemble, ensemble.hamiltonian.interaction(), size.steps, lowest).self_energies()
        for ensemble in ensembles[-1 if is_complete else -2 :]
    ]
    impurity, others = last.impurity, [] if is_complete else rivals(bases[-1], bases[-2])
    rival = max((largest(_density(model, other) - _density(model, impurity)) for other in others), default=0.0)
    sample = Sample(found[-1], found[0], [ensemble.free_energy for ensemble in ensembles], last.lost_weight, rival)
    state = excited_state(model, coarse, splits, last, impurity)
    return MeshSolution(sample, state, impurity.matrix(), sum(s.amplitudes.shape[1] for s in last.states))


def _density(model: Model, state: ImpurityState) -> Array:
    """Averaged over the symmetries of the model."""
    one, two = state.densities()
    return in_user_basis(model, model.symmetry.join(model.symmetry.split(one)), two)[0]


def symmetric_self_energies(model: Model, functions: Sequence[Callable[[Array], Array]]) -> SelfEnergies:
    """With the model's particle-hole symmetry, which a truncated basis may lack."""

    def channel(c: int, z: Array) -> Array:
        return model.mirror_average(lambda z: [function(z) for function in functions], z, about_field=True)[c]

    return [partial(channel, c) for c in range(len(functions))]


def joined_solution(task: Task, step: TruncatedStep, solutions: Sequence[MeshSolution]) -> Solution:
    """The mean over the meshes."""
    model, size, samples = task.model, step.size, [solution.sample for solution in solutions]
    state, poles = mixture([solution.state for solution in solutions]), mean_self_energy(samples)
    firsts = [sigma.couplings @ dagger(sigma.couplings) for sigma in poles]
    if model.particle_hole is not None:
        firsts = [(first + image) / 2 for first, image in zip(firsts, model.mirrored(firsts), strict=True)]
    constants = [sigma.constant for sigma in poles]
    static = model.mirror_average(lambda _: constants, np.zeros(1), about_field=True)
    dynamic: list[Poles | Continuum] = [sigma.with_constant(0 * sigma.constant) for sigma in poles]
    if size.mesh is not None:
        dynamic = [smoothed(s, bath, size.mesh, size.n_meshes) for s, bath in zip(poles, model.baths, strict=True)]
    if size.mesh is not None and model.particle_hole is None:
        pairs = zip(model.baths, poles, strict=True)
        charges = [displaced_charge(*pair, model.beta, model.scale, size.mesh.lowest) for pair in pairs]
        state = replace(state, bath_occupation=float(np.dot(model.symmetry.copies, charges)))
    lowest = np.inf if size.mesh is None else size.mesh.lowest
    errors = truncation_errors(model, samples, lowest)

    def sigma(z: Array) -> list[Array]:
        return model.mirror_average(lambda z: [part(z) for part in poles], z, about_field=True)

    if size.mesh is not None and np.isfinite(model.beta):
        share = unresolved(model, symmetric_self_energies(model, poles), size.mesh.lowest)
        of_mesh = min(_ERROR_PER_UNRESOLVED * share, _MOST_UNRESOLVED_ERROR) * errors.green
        errors = replace(errors, thermal=float(np.hypot(errors.thermal, of_mesh)))
    truncation = Truncation(
        excitations=len(samples[0].free_energies) - 1,
        constants=tuple(constants),
        dynamic=tuple(dynamic),
        mesh=None if size.mesh is None else (size.mesh.lowest, size.mesh.step, size.mesh.evenness),
        spectrum_error=spectrum_error(model, samples, lowest),
    )
    found = SelfEnergy(
        sigma=model.symmetry.to_user(sigma(1j * task.problem.omega)),
        moments=np.array([model.symmetry.to_user(moment) for moment in (static, firsts)]),
        density=state.density,
        cluster=state.cluster,
        impurity=csr_array(sum(solution.impurity for solution in solutions) / len(solutions)),
        corrected=False,
        errors=errors,
        truncation=truncation,
    )
    error = task.expected_error(errors)
    return Solution(
        step=step, error=error, size=errors.green, route="truncated", sigma=sigma, self_energy=found, state=state
    )
