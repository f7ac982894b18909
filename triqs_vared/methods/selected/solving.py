"""Taking one step in a selected basis."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, replace
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from ...bath.meshes import Mesh
from ...bath.natural import bath_density, displaced_charge, split_bath
from ...model.arrays import Array, dagger
from ...model.bases import Bases
from ...model.functions.continuum import Continuum
from ...model.functions.poles import Poles
from ...model.model import Model, Sites
from ...model.orbitals import Orbitals
from ...results.self_energy import SelfEnergy, Truncation
from ...results.state import VariationalState
from ...runtime.parallel import Scheduler
from ..method import Solution
from ..task import Task
from .basis.block_lanczos import MOST_POLES, Resolution
from .basis.ensemble import Ensemble
from .basis.hamiltonian import SelectedHamiltonian
from .basis.search import Found, Restriction, thermal_state
from .basis.seeds import Quasiparticles
from .basis.shell import Shell
from .basis.states import FLOOR
from .error import Causes, Sample, Sampled, alternatives, green_errors, mean_self_energy, spectrum_error
from .estimator import Estimate, Level, estimates
from .keeping import fits_into_a_result, kept_thermal_state
from .sampling import StateSample
from .smoothing import smoothed
from .state import mixture, selected_state
from .step import Census, SelectedStep, SelfEnergies, Setting, Size, lost_weight

_ACCURACY, _ALIKE = 0.05, 0.1
"""Over `Ensemble.lack`: the error of a Lanczos run, and the difference between copies that count as the same."""
_ON_MESH = 1e-3
"""The error of a run at the start of a mesh, which is no better there."""
_POLES, _POLES_IN_ALL = 300, 1200
"""A run resolves the real axis about as finely as the meshes do with the first. Many runs share the second."""


@dataclass(frozen=True)
class MeshSolution:
    """That of one mesh, whose heaviest state has up to that many ``excitations`` in the sea.

    It ``has_kept`` the earlier ``bases``, or selected them. What it ``found`` may serve the next step.
    """

    sample: Sample
    state: VariationalState
    impurity: csr_array
    census: Census
    excitations: int
    bases: Bases | None
    has_kept: bool
    found: Found | None


def solve_meshes(
    model: Model, step: SelectedStep, sigmas: SelfEnergies, earlier: Bases | Found | None, scheduler: Scheduler
) -> list[MeshSolution]:
    """``sigmas`` guide the search. ``earlier`` is the last step's thermal state, or the bases of a similar problem."""
    meshes, task = step.setting.meshes, partial(_solve, model, step.setting, step.size, sigmas, earlier)
    if len(meshes) == 1:
        return [task(scheduler, meshes[0])]
    inner = scheduler.within_one_of(len(meshes), scheduler.threads)
    return scheduler.map(partial(task, inner), meshes, [1.0] * len(meshes), "meshes")


def _solve(
    whole: Model,
    setting: Setting,
    size: Size,
    sigmas: SelfEnergies,
    earlier: Bases | Found | None,
    scheduler: Scheduler,
    mesh: Mesh | None,
) -> MeshSolution:
    on_mesh = [None if mesh is None else mesh.orbitals(bath) for bath in whole.baths]
    model = replace(whole, baths=tuple(map(_projected, whole.baths, on_mesh)))
    lowest = np.pi / model.mesh_beta if mesh is None else mesh.lowest
    guide = Quasiparticles(Shell(model), [sigma(np.array([1j * lowest]))[0] for sigma in sigmas], lowest)
    (splits, bonded), limit = _splits(model, setting.sites, sigmas), setting.excitations

    def resolution(ensemble: Ensemble) -> Resolution:
        if mesh is not None:
            return Resolution(lowest, _ON_MESH, _POLES, real_axis=True)
        poles = _POLES if ensemble.lack == FLOOR else min(_POLES, _POLES_IN_ALL // size.picks)
        return Resolution(lowest, _ACCURACY * ensemble.lack, poles, real_axis=False)

    def sample_of(ensemble: Ensemble) -> tuple[StateSample, Level]:
        picked = StateSample.of(ensemble, size.picks, _ALIKE * ensemble.lack)
        return picked, Level(ensemble.sectors, ensemble.places, False, resolution(ensemble))

    (found, kept), unrestricted = _thermal_state(guide, size, earlier, scheduler), None
    if limit is not None:
        picked, level = sample_of(found.fine)
        (free,), _ = estimates(guide.shell, [level], picked.picks, None, None, scheduler)
        unrestricted = free.function(picked.weights(found.fine.weights))
        found, other = (
            thermal_state(guide, size.limits, Restriction(limit, own, found), scheduler) for own in (splits, bonded)
        )
        if other.fine.total_free_energy < found.fine.total_free_energy - found.fine.lack * model.scale:
            found, splits = other, bonded
    (picked, level), lost = sample_of(found.fine), lost_weight(guide, found, size)
    shorter = replace(resolution(found.coarse), most=MOST_POLES // 2)  # a run that was cut off then shows as an error
    levels = [level, Level(found.coarse_states, level.places, True, shorter)]
    keeps = mesh is None and limit is None and fits_into_a_result(found, picked)
    known = None if not keeps else {} if kept is None else kept.transitions
    (fine, coarse), transitions = estimates(guide.shell, levels, picked.picks, limit, known, scheduler)
    origin = (found.fine.lack, guide.shell.energies) if kept is None else (kept.lack, kept.energies)
    bases = Bases(astuple(size), found.bases, transitions, *origin) if keeps else None

    def sampled(own: Estimate, picks: StateSample, of_states: list[Array]) -> Sampled:
        whole, *without = (own.function(picks.weights(of_states, group)) for group in (None, *picks.groups))
        return Sampled(whole, without)

    weights, rougher, warmer = found.fine.weights, found.fine.weights_in(found.coarse), found.fine.weights_with(lost)
    sample = Sample(
        sigmas=fine.poles(picked.weights(weights), resolution(found.fine)),
        fine=sampled(fine, picked, weights),
        coarse=sampled(coarse, picked.on(guide.shell, found.coarse_states), rougher or weights),
        has_same_sectors=rougher is not None,
        unrestricted=unrestricted,
        convergence=found.fine.lack / found.coarse.lack,
        warmer=None if warmer is None else fine.function(picked.weights(warmer)),
        lost_weight=lost,
    )
    impurity = found.fine.impurity()
    state = selected_state(whole, on_mesh, splits, found.fine, impurity)
    census = Census.of(size, found, len(picked.picks), picked.n_candidates, fine.steps)
    return MeshSolution(
        sample,
        state,
        impurity,
        census,
        _excitations(found.fine, splits, limit),
        bases,
        kept is not None,
        found if mesh is None and limit is None else None,
    )


def _thermal_state(
    guide: Quasiparticles, size: Size, earlier: Bases | Found | None, scheduler: Scheduler
) -> tuple[Found, Bases | None]:
    """And the ``earlier`` bases, if they still serve."""
    if not isinstance(earlier, Bases):
        return thermal_state(guide, size.limits, None, scheduler, earlier), None
    if (found := kept_thermal_state(guide, size.limits, earlier, scheduler)) is None:
        return thermal_state(guide, size.limits, None, scheduler), None
    scheduler.log("the earlier determinants are kept")
    return found, earlier


def _projected(bath: Poles, orbitals: Array | None) -> Poles:
    """On orbitals in which it is diagonal."""
    if orbitals is None:
        return bath
    return Poles(bath.constant, bath.energies @ np.abs(orbitals) ** 2, bath.couplings @ orbitals)


def _splits(model: Model, sites: Sites, sigmas: SelfEnergies) -> list[tuple[Orbitals, ...]]:
    """Two ways to name a cluster: by natural orbitals, and with those to which the impurity is bonded first."""
    ways = []
    for bath, sigma, count in zip(model.baths, sigmas, sites, strict=True):
        density, bonds = bath_density(bath, sigma, model.beta, model.scale)
        ways.append([split_bath(bath, density, count, first) for first in (bonds[:, :0], bonds)])
    return list(zip(*ways, strict=True))


def _excitations(ensemble: Ensemble, splits: Sequence[Orbitals], limit: int | None) -> int:
    if limit is not None:
        return min(limit, int(np.dot(ensemble.shell.model.symmetry.copies, [(~s.in_cluster).sum() for s in splits])))
    states = ensemble.sectors[int(np.argmax([weights.max() for weights in ensemble.weights]))]
    return max(
        int(SelectedHamiltonian(ensemble.shell, states.orbitals, None).excitations_of(states.determinants).max()), 1
    )


def symmetric_self_energies(model: Model, functions: Sequence[Callable[[Array], Array]]) -> SelfEnergies:
    """With the model's particle-hole symmetry, which a selected basis may lack."""

    def channel(c: int, z: Array) -> Array:
        return model.mirror_average(lambda z: [function(z) for function in functions], z, about_field=True)[c]

    return [partial(channel, c) for c in range(len(functions))]


def joined_solution(task: Task, step: SelectedStep, solutions: Sequence[MeshSolution]) -> tuple[Solution, Causes]:
    """The mean over the meshes, and the causes of its error."""
    model, setting, samples = task.model, step.setting, [solution.sample for solution in solutions]
    state, poles = mixture([solution.state for solution in solutions]), mean_self_energy(samples)
    firsts = [sigma.couplings @ dagger(sigma.couplings) for sigma in poles]
    if model.particle_hole is not None:
        firsts = [(first + image) / 2 for first, image in zip(firsts, model.mirrored(firsts), strict=True)]
    constants = [sigma.constant for sigma in poles]
    static = model.mirror_average(lambda _: constants, np.zeros(1), about_field=True)
    dynamic: list[Poles | Continuum] = [sigma.with_constant(0 * sigma.constant) for sigma in poles]
    if setting.mesh is not None:
        dynamic = [
            smoothed(s, bath, setting.mesh, setting.n_meshes) for s, bath in zip(poles, model.baths, strict=True)
        ]
    if setting.mesh is not None and model.particle_hole is None:
        pairs = zip(model.baths, poles, strict=True)
        charges = [displaced_charge(*pair, model.beta, model.scale, setting.mesh.lowest) for pair in pairs]
        state = replace(state, bath_occupation=float(np.dot(model.symmetry.copies, charges)))
    lowest = np.inf if setting.mesh is None else setting.mesh.lowest
    causes, errors = green_errors(model, samples, lowest)

    def sigma(z: Array) -> list[Array]:
        return model.mirror_average(lambda z: [part(z) for part in poles], z, about_field=True)

    truncation = Truncation(
        excitations=solutions[0].excitations,
        constants=tuple(constants),
        dynamic=tuple(dynamic),
        mesh=None if setting.mesh is None else (setting.mesh.lowest, setting.mesh.step, setting.mesh.evenness),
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
    solution = Solution(
        step=step,
        error=error,
        size=errors.green,
        route="truncated",
        sigma=sigma,
        self_energy=found,
        state=state,
        alternatives=alternatives(samples, causes),
        is_final=solutions[0].has_kept,
        bases=solutions[0].bases,
    )
    return solution, causes
