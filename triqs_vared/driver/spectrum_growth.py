"""The loop in which a spectrum's basis grows until the spectrum settles. The last changes are its error."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from ..bath.meshes import Mesh
from ..methods.cost import MemoryNeed
from ..methods.selected.basis.search import Limits
from ..methods.selected.spectra.operators import Measurement
from ..methods.selected.spectra.steps import GROWTH, Mean, Size, Thermal
from ..model.arrays import TINY, Array, largest
from ..model.model import Model
from ..model.workers import Stopped
from ..results.resolved import CAUSES, Resolved
from ..runtime.machine import MemoryLimit
from ..runtime.parallel import Scheduler
from .loop import Goal

_LONGER = 4
"""A step takes about this many times as long as the one before."""
_FINER = 1.2, 2.0
"""A mesh is this many times finer than the last, if its error was negligible and if it was not."""
_RATIOS = 0.6, 0.7
"""Each change is taken to be a share of the last within this range, by which the changes to come are added up."""
_UNCHECKED = 0.3
"""The relative error of a first step that no second has tested."""
_OF_DIFFERENCE = 0.5
"""The error of the mean of two meshes, over their distance from it."""
_STALLED = 0.9
"""What is still missing after two more steps will not come if it is this share of the whole error before them."""
_NEGLIGIBLE = 0.25
"""A cause with this share of the whole error is not worth any time."""


@dataclass(frozen=True)
class System:
    """A ``model`` with its true bath, and what the solve has found for it.

    A continuum has ``meshes``. If it was continued from the imaginary axis, ``other`` has another bath with the same
    Δ(iω). At each resolution, the true bath is off by a ``share`` of the way there.

    ``sigmas`` seed the search for thermal states, which must have the ``density`` within ``density_error``.
    """

    model: Model
    meshes: bool
    other: Model | None
    share: Callable[[float], float]
    sigmas: list[Array]
    density: Array
    density_error: float
    _known: dict[tuple[bool, Mesh | None, Limits], Thermal] = field(default_factory=dict)

    def thermal(self, mesh: Mesh | None, limits: Limits, scheduler: Scheduler, *, of_other: bool = False) -> Thermal:
        if (key := (of_other, mesh, limits)) not in self._known:
            model = self.other if of_other and self.other is not None else self.model
            self._known[key] = Thermal.of(model, self.sigmas, mesh, limits, scheduler)
        return self._known[key]


class SpectrumGrowth:
    """After `run`, ``obstacle`` says why the spectrum is no better, with the remedy.

    The steps depend on no goal, so a run takes those that are ``known`` from earlier ones, and adds its own.
    """

    def __init__(
        self,
        system: System,
        measurement: Measurement,
        known: dict[Size, list[Mean]],
        scheduler: Scheduler,
        fits: Callable[[MemoryNeed], bool],
        limit: MemoryLimit,
    ) -> None:
        self._system, self._measurement, self._scheduler = system, measurement, scheduler
        self._known, self._fits, self._limit = known, fits, limit
        self._steps: list[list[Mean]] = []
        self._errors: list[float] = []
        self._of_bath: Array | float = 0.0
        self.obstacle = ""

    def run(self, goal: Goal) -> Resolved:
        """No time limit stops the first step."""
        size, system = Size.first(self._measurement), self._system
        self._step(size, 2, _UNCHECKED, self._scheduler.patient())
        if system.other is not None:
            first, mesh = self._steps[0][0], size.meshes(system.model, self._measurement.eta)[0]
            thermal = system.thermal(mesh, size.limits, self._scheduler.patient(), of_other=True)
            other = Mean.of(self._measurement, thermal, size, _UNCHECKED, self._scheduler.patient())
            self._of_bath = system.share(self._measurement.eta) * (other.values - first.values)
        while (found := self._resolved()).error > (goal.tolerance or goal.enough) or self._is_unchecked:
            last, errors = self._steps[-1], [self._share(own) for own in found.changes]
            is_coarse = last[0].is_complete or errors[2] > _NEGLIGIBLE * found.error
            rows = max(size.determinants // GROWTH, *(own.rows for own in last))
            size = Size(GROWTH * rows, size.level + 1, size.finer * _FINER[is_coarse])
            n_meshes = 1 + (self._is_unchecked or is_coarse)
            seconds = _LONGER * sum(own.seconds + own.thermal.seconds for own in last[:n_meshes])
            need = MemoryNeed(per_thread=GROWTH * max(own.bytes for own in last))
            self._errors.append(found.error)
            if obstacle := self._obstacle(goal, errors, seconds, need):
                self.obstacle = obstacle
                break
            try:
                scheduler = replace(self._scheduler, threads=need.threads(self._scheduler.threads, self._limit))
                self._step(size, n_meshes, found.error, scheduler.for_step(size, seconds, need.peak(scheduler.threads)))
            except Stopped:
                self.obstacle = "time ran out (raise max_time of the solve)"
                break
        return found

    @property
    def _is_exact(self) -> bool:
        return not self._system.meshes and self._steps[-1][0].is_complete

    @property
    def _is_unchecked(self) -> bool:
        return len(self._steps) < 2 and not self._is_exact

    def _obstacle(self, goal: Goal, errors: list[float], seconds: float, need: MemoryNeed) -> str | None:
        last, error, (*_, of_bath, missing) = self._steps[-1], self._errors[-1], errors
        if not self._fits(need):
            return "no larger basis fits into the memory (raise max_memory of the solve)"
        if max(own.unresolved for own in last) > max(error / 2, _NEGLIGIBLE**2):
            return "it has more lines than a Lanczos run resolves (pass a larger eta)"
        if error**2 - of_bath**2 < (_NEGLIGIBLE * error) ** 2:
            return "Δ(iω) does not tell the bath more exactly (give it to from_real_axis, or pass a larger eta)"
        if len(self._errors) > 2 and missing > _STALLED * self._errors[-3]:
            return "its thermal states keep another density than the solve's (solve with a smaller tolerance)"
        worth = goal.cap if goal.tolerance or self._is_unchecked else goal.worth(np.sqrt(error**2 - of_bath**2))
        if seconds > worth:
            return "a larger basis would take too long (pass a tolerance to go on, or a larger eta)"
        return None

    def _step(self, size: Size, n_meshes: int, error: float, scheduler: Scheduler) -> None:
        system, measurement = self._system, self._measurement
        if size not in self._known:
            meshes = size.meshes(system.model, measurement.eta)[:n_meshes] if system.meshes else [None]
            thermals = [system.thermal(mesh, size.limits, scheduler) for mesh in meshes]
            self._known[size] = [Mean.of(measurement, own, size, error, scheduler) for own in thermals]
        self._steps.append(self._known[size])

    def _resolved(self) -> Resolved:
        """With the changes in the order of `CAUSES`."""
        last, system = self._steps[-1], self._system
        values, pair = _mean(last), next((own for own in self._steps[::-1] if len(own) > 1), last)
        of_mesh = _mesh_error(pair) / (1 if len(last) > 1 else _OF_DIFFERENCE)
        density = np.mean([own.thermal.density for own in last], axis=0)
        missed = max(largest(density - system.density) - system.density_error, 0)
        lost = last[0].thermal.lost * last[0].is_complete  # or else the next level has more states
        of_state = float(np.linalg.norm([missed, lost, last[0].unresolved, last[0].dropped])) * values
        changes = np.array([*self._of_basis(), of_mesh, self._of_bath + 0 * values, of_state])
        errors = [self._share(own) for own in changes]
        self._scheduler.log(
            "its errors: %s", ", ".join(f"{cause} {error:.1%}" for cause, error in zip(CAUSES, errors, strict=True))
        )
        return Resolved(values, changes, float(np.linalg.norm(errors)))

    def _of_basis(self) -> list[Array]:
        """The changes to come, half in the shape of the last, and half in that of the one before."""
        if self._is_exact or self._is_unchecked:
            return [share * _mean(self._steps[-1]) for share in (_UNCHECKED * self._is_unchecked, 0)]
        changes, sizes = [], []
        for old, new in pairwise(self._steps[-3:]):
            changes.append(_mean(new[: len(old)]) - _mean(old[: len(new)]))
            of_mesh = self._share(_mesh_error(old)) * (len(new) > 1)  # that part is gone with the finer mesh
            sizes.append(np.sqrt(max(self._share(changes[-1]) ** 2 - of_mesh**2, 0)))
        ratio = np.clip(sizes[-1] / (sizes[0] + TINY), *_RATIOS)
        left = ratio / (1 - ratio) * max(sizes[-1], _NEGLIGIBLE * sizes[0])  # the last may be small by chance
        return [own * left / np.sqrt(2) / (self._share(own) + TINY) for own in (changes[-1], changes[0])]

    def _share(self, change: Array) -> float:
        seen = self._measurement.seen
        return float(np.abs(seen(change)).sum() / (np.abs(seen(_mean(self._steps[-1]))).sum() + TINY))


def _mean(step: list[Mean]) -> Array:
    return np.asarray(np.mean([own.values for own in step], axis=0))


def _mesh_error(step: list[Mean]) -> Array:
    return np.asarray(_OF_DIFFERENCE * (step[0].values - _mean(step)))
