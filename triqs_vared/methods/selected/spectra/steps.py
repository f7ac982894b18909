"""One size of a spectrum's calculation: its baths, its thermal states, and the mean over these."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....bath.meshes import Mesh
from ....linalg.lanes import WIDTH
from ....manybody.impurity import matrix_densities
from ....model.arrays import TINY, Array
from ....model.model import Model
from ....runtime.parallel import Scheduler
from ...cost import seconds_of
from ..basis.ensemble import Ensemble
from ..basis.search import Limits, thermal_state
from ..basis.seeds import Quasiparticles
from ..basis.shell import Shell
from ..basis.states import FLOOR
from ..mesh_depth import projected
from ..sampling import SampledState
from .operators import Measurement
from .resolvent import Resolvent

GROWTH = 3
"""That of the final states' basis from one level to the next. All else grows more slowly, as it errs less."""
_FINAL, _INITIAL, _INITIAL_GROWTH = 12_000, 800, 1.6
"""The determinants of the first level hold all final and initial states of a late transition metal's oxide."""
_STATES, _SECTORS, _DEPTH, _SAMPLED, _WARMER = 6, 32, 9.0, 4, 1.3
"""The first level's `Limits` and sample, and their growth. They hold a Hund's multiplet."""
_MORE_IF_EXACT = 8
"""Where the states are exact, the sample would be the only error, and is this many times larger."""
_EXACT_ACCURACY, _OF_ERROR = 1e-3, 0.1
"""The accuracy of the first Lanczos runs on exact states, and that of all runs as a share of the error so far."""
_SPACING, _MODES = 4.0, 60
"""The first mesh's levels lie that many η apart, but all orbitals have no more than so many, and a few near ω = 0."""
_STEP, _LOWEST = 1.5, 0.25
"""A mesh's step, and its lowest energy over that spacing."""
_FLAT = 2 * np.sqrt(3)
"""The width of a flat band over its standard deviation."""
_USUAL_COLUMNS, _LEAST_SHARE = 100, 0.2
"""A spectrum with more columns begins with a smaller basis, down to this share."""


@dataclass(frozen=True)
class Size:
    """The final states have that many ``determinants``, and the thermal ones grow with the ``level``.

    The mesh is this many times ``finer`` than the first.
    """

    determinants: int
    level: int = 0
    finer: float = 1.0

    @classmethod
    def first(cls, measurement: Measurement) -> Size:
        return cls(int(_FINAL * np.clip(_USUAL_COLUMNS / measurement.columns, _LEAST_SHARE, 1)))

    @property
    def limits(self) -> Limits:
        level, more = self.level, _WARMER**self.level
        return Limits(
            round(_INITIAL * _INITIAL_GROWTH**level), round(_STATES * more), round(_SECTORS * more), _DEPTH + level
        )

    def meshes(self, model: Model, eta: float) -> list[Mesh | None]:
        """Two, whose levels alternate."""
        reach = max(2 * model.pairs.largest(), model.scale)
        felt = (replace(bath, couplings=bath.couplings / np.hypot(bath.energies, reach)) for bath in model.baths)
        band = max(_FLAT * max(bath.spread for bath in felt), eta)
        count = min(band / (_SPACING * eta), _MODES / model.n_spin_orbitals) * self.finer
        lowest = max(_LOWEST * band / max(count, 1), np.pi / model.beta)
        return [Mesh(lowest, reach, _STEP, _STEP * count, shift) for shift in (-0.25, 0.25)]

    def __str__(self) -> str:
        return f"a spectrum in {self.determinants} determinants"


@dataclass(frozen=True)
class Thermal:
    """An ensemble with its ``density`` matrix, the weight that it has ``lost``, and the ``seconds`` that it took."""

    ensemble: Ensemble
    density: Array
    lost: float
    seconds: float

    @classmethod
    def of(
        cls, model: Model, sigmas: Sequence[Array], mesh: Mesh | None, limits: Limits, scheduler: Scheduler
    ) -> Thermal:
        """``sigmas`` are those of each channel at the first frequency, and seed the search."""
        quasiparticles = Quasiparticles(Shell(projected(model, mesh)[0]), sigmas, np.pi / model.mesh_beta)
        found = thermal_state(quasiparticles, limits, None, scheduler)
        work = {
            "selected sector": len(found.visited) * model.n_spin_orbitals,
            "selected row": sum(len(own.determinants) for own in found.visited),
            "selected entry": sum(
                own.entries * max(len(own.energies), WIDTH) * len(own.energies) ** 0.5 for own in found.visited
            ),
        }
        return cls(found.fine, matrix_densities(found.fine.impurity())[0], found.lost_weight, seconds_of(work))


@dataclass(frozen=True)
class Mean:
    """The ``values`` of a measurement in a ``thermal`` state.

    If it ``is_complete``, no basis and no sample has left anything out. The rest is as in `Resolvent`.
    """

    values: Array
    thermal: Thermal
    is_complete: bool
    unresolved: float
    dropped: float
    rows: int
    seconds: float
    bytes: float

    @classmethod
    def of(cls, measurement: Measurement, thermal: Thermal, size: Size, error: float, scheduler: Scheduler) -> Mean:
        """``error`` is the relative one so far."""
        ensemble, is_exact = thermal.ensemble, thermal.ensemble.second_order == FLOOR
        accuracy = max(min(_OF_ERROR * error, _EXACT_ACCURACY if is_exact else 1), TINY)
        most = round(_SAMPLED * _WARMER**size.level) * (_MORE_IF_EXACT if is_exact else 1)
        sample, of_state = measurement.sample(ensemble, most, _OF_ERROR * accuracy), measurement.prepared(ensemble)

        def measured(item: SampledState) -> tuple[Array, Resolvent]:
            resolvent = Resolvent(size.determinants, accuracy, scheduler)
            return of_state(resolvent, item), resolvent

        items = list(dict.fromkeys(sample.items))
        weights = np.bincount([items.index(item) for item in sample.items], sample.weights)
        values, resolvents = zip(*scheduler.map(measured, items, [1.0] * len(items), "spectrum"), strict=True)
        return cls(
            np.tensordot(weights, values, 1),
            thermal,
            is_exact and sample.is_whole and not any(own.is_truncated for own in resolvents),
            float(np.average([own.unresolved for own in resolvents], weights=weights)),
            float(np.average([own.dropped for own in resolvents], weights=weights)),
            max(own.rows for own in resolvents),
            seconds_of(sum((own.work for own in resolvents), Counter[str]())),
            max(own.bytes for own in resolvents),
        )
