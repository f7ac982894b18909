"""The states of one sector, in their own basis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ....model.arrays import Array
from ....model.bases import SectorBasis, Truncation
from ....model.orbitals import Orbitals
from . import kernels

FLOOR = 1e-9
"""Energies and residuals below this share of the model's scale are rounding."""
E2_UNCERTAINTY = 0.3
"""The error of a difference of two energies E + E₂, as a share of Epstein and Nesbet's second-order term E₂."""
SLOWER = 0.75
"""The truncation error of a state's energy goes with this power of its second-order term.

The second order does not see what the determinants outside the basis gain from each other. This is the power in
five-orbital Hund's metals, where it matters most. benchmarks/selected.py fits it, and finds up to 1 in other shells.
"""


@dataclass(frozen=True)
class SectorStates:
    """Normalized ``vectors`` on ``determinants``, in the ``orbitals`` of each copy. H has that many ``entries`` there.

    ``energies`` are variational, and ``second_orders`` are their Epstein-Nesbet corrections E₂ ≤ 0. Each state was
    granted a ``share`` of that many determinants. The higher states that were met, but not followed, weigh at least
    ``passed_over`` times as much as the lowest. On the way to the complete basis, an energy falls by ``slope`` times
    the power `SLOWER` of its second-order term. ``leak`` is that of a `Truncation`.
    """

    orbitals: Sequence[Orbitals]
    determinants: Array
    vectors: Array
    energies: Array
    second_orders: Array
    entries: int
    passed_over: float
    slope: float
    leak: float = 0.0
    share: float = 0.0

    @property
    def extrapolated(self) -> Array:
        """E − max(slope·|E₂|^SLOWER, |E₂|) of each state, so that a small basis costs it no weight."""
        return self.energies - np.maximum(self.slope * (-self.second_orders) ** SLOWER, -self.second_orders)

    @property
    def truncation(self) -> Truncation:
        return Truncation(float(self.second_orders[0]), self.leak)

    @property
    def basis(self) -> SectorBasis:
        columns, occupations = zip(*((own.columns, own.occupations) for own in self.orbitals), strict=True)
        return SectorBasis(columns, occupations, self.determinants, self.share, self.truncation)

    @cached_property
    def occupations(self) -> Array:
        """Those of all modes, with a column for each state."""
        n_modes = sum(own.bath.matrix_size + own.bath.n_levels for own in self.orbitals)
        return kernels.occupations(self.determinants, np.ascontiguousarray(np.abs(self.vectors) ** 2), n_modes)

    def of(self, which: Array) -> SectorStates:
        names = ("vectors", "energies", "second_orders")
        parts: dict[str, Any] = {name: np.ascontiguousarray(getattr(self, name)[..., which]) for name in names}
        return replace(self, **parts)


def task_seconds(determinants: float) -> float:
    """Roughly, to select a basis of that size. It deals out tasks, and changes no result."""
    return 0.01 + 1e-5 * determinants
