"""What a weak breaking of symmetry adds to a record.

The parts of such a record are those of the nearest symmetric model. Its own model and self-energy are those of the
problem as it was asked, so the effect of the breaking is the difference from the sum of the parts.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..model.arrays import ROUNDING, Array, dagger, hermitian, largest
from ..model.functions.dyson import dyson
from .record import Record
from .state import VariationalState


@dataclass(frozen=True)
class Effect:
    """The changes of the level, of the static part of Σ, of the density and of the free energy, in the user's basis.

    ``share`` is the largest change of G, over its largest value.
    """

    level: Array
    static: Array
    density: Array
    free_energy: float
    share: float

    def on_state(self, state: VariationalState) -> VariationalState:
        return replace(state, density=state.density + self.density, free_energy=state.free_energy + self.free_energy)

    def on_green(self, green: Array) -> Array:
        """As a static potential, which keeps G causal."""
        return np.linalg.solve(np.eye(len(self.level)) - green @ (self.level + self.static), green)


def effect_of_breaking(record: Record) -> Effect | None:
    """None if the record has no breaking. The free energy is that of the second order, as the first one vanishes."""
    parts, found = record.parts, record.solution
    if not parts or any(part.is_folded for part in parts):
        return None

    def total(matrices: Sequence[Array]) -> Array:
        return np.sum([part.piece.spread(matrix) for part, matrix in zip(parts, matrices, strict=True)], axis=0)

    sigma, z = total([part.record.solution.sigma for part in parts]), 1j * record.problem.omega
    if largest(found.sigma - sigma) <= ROUNDING * largest(sigma):
        return None
    models = [part.piece.model for part in parts]
    level = record.model.symmetry.to_user([bath.constant for bath in record.model.baths])
    level = level - total([model.symmetry.to_user([bath.constant for bath in model.baths]) for model in models])
    static = found.moments[0] - total([part.record.solution.moments[0] for part in parts])
    density = hermitian(found.density - total([part.record.solution.density for part in parts]))
    weiss, unbroken = record.model.weiss(z), total([model.weiss(z) for model in models])
    green = dyson(z, weiss, found.sigma)
    change = green - dyson(z, unbroken, sigma)
    of_bath = np.vdot(dagger(weiss - unbroken - level), change).real / record.problem.beta
    return Effect(
        level, static, density, float(np.vdot(level, density).real / 2 + of_bath), largest(change) / largest(green)
    )
