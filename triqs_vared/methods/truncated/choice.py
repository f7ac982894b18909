"""The sites, excitations and meshes of a truncated basis that gain most for a given time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count, product

import numpy as np

from ...bath.meshes import Mesh
from ...model.arrays import largest
from ...model.model import Sites
from ...results.record import Record
from ..cost import MOST_SECONDS, QUICK
from ..task import Task
from .step import SelfEnergies, TruncatedSize, TruncatedStep, counted_step, lanczos_steps, split_baths

_ROUGH_STEPS = 60
"""The Lanczos steps of a solve that only chooses orbitals."""
_N_MESHES = 4
"""With fewer, the smoothing would be wider than the errors of the truncation."""
_FINE, _COARSE = (1.1, 8.0), (1.1, 2.0)
"""The step and the evenness of two meshes, of some twenty and some fifteen levels."""
_GAIN_OF_SITES = {0: -2.0, 1: 0.0, 2: 0.9, 3: 1.6, 5: 2.5}
"""What that many sites for each orbital gain over one, in excitations: roughly, from Kondo problems."""
_GAIN_OF_FINE_MESH, _LEAST_GAIN = 0.8, 0.7
"""The same for the fine mesh, and what a further solve must gain."""
_SMALL_MODES, _WHOLE_MODES = 12, 16
"""Up to these sizes a cluster takes two more sites than it was given, and its whole bath if that is no more."""


@dataclass(frozen=True)
class Chooser:
    """Chooses sizes by the last solve: its ``sigmas``, the impurity's ``electrons``, and its thermal ``states``.

    The bath is put on meshes that start at ``lowest``, unless that is None. ``excitations`` are the user's.
    """

    task: Task
    excitations: int | None
    mixing: str
    sigmas: SelfEnergies
    electrons: float
    lowest: float | None
    states: int = 1
    partners_first: bool = False

    def rough(self) -> TruncatedSize:
        """A small basis on one mesh, which does not depend on the excitations that were asked for."""
        size = replace(self._size(self._least_sites(), 2, _COARSE), n_meshes=1, steps=_ROUGH_STEPS)
        return size if self.affords(size, QUICK / 2) else replace(size, excitations=1)

    def first(self, earlier: Record | None) -> TruncatedSize:
        """What the user has asked for, or else the earlier result's size, or the smallest that is worth having.

        Im Σ ∝ ω² is a decay into three excitations, which one orbital can always afford.
        """
        model, asked = self.task.model, self.excitations
        excitations, kind = (3 if self.lowest else 2, _FINE) if model.n_spin_orbitals <= 2 else (2, _COARSE)
        least = self._size(self._least_sites(), asked or excitations, kind)
        if asked is None and earlier is not None and (found := earlier.self_energy.truncation):
            kind = _FINE if found.mesh and found.mesh[1:] == _FINE else _COARSE
            same = self._size(tuple(map(max, earlier.sites, model.sites(1))), found.excitations, kind)
            if self._quality(same) > self._quality(least) and self.affords(same, MOST_SECONDS):
                return same
        return least

    def larger(self, last: TruncatedSize, budget: float) -> TruncatedSize | None:
        """The best size within the budget, if it is clearly better than the last."""
        best = max(self._candidates(budget), key=self._quality, default=last)
        return best if self._quality(best) > self._quality(last) + _LEAST_GAIN else None

    def step(self, size: TruncatedSize) -> TruncatedStep:
        splits = split_baths(self.task.model, self.sigmas, size, size.meshes[0])[1]
        return counted_step(self.task.model, size, splits, self.electrons, self.states)

    def affords(self, size: TruncatedSize, budget: float) -> bool:
        cost = self.step(size).cost
        return cost.charged <= budget and cost.memory.fits(self.task.limit)

    def check_memory(self, size: TruncatedSize) -> None:
        """Refuse a size that does not fit, and name one that does."""
        if self.affords(size, np.inf):
            return
        too_many = next(p for p in count(1) if not self.affords(replace(size, excitations=p), np.inf))
        step, limit = self.step(size), self.task.limit
        other = "Lower n_bath" if self.task.wanted else "Leave excitations to the solver"
        raise ValueError(
            f"excitations = {size.excitations} gives a basis of {step.rows:.3g} states, which needs about "
            f"{step.cost.memory} of memory. The limit ({limit.source}) is {limit.size / 1e9:.3g} GB: "
            f"excitations = {too_many - 1} would fit. {other} to have more."
        )

    def _least_sites(self) -> Sites:
        """Given sites get two more where that is cheap: the state without excitations has the impurity on these too."""
        model, wanted = self.task.model, self.task.wanted
        if wanted is None:
            return model.sites(3 if model.n_spin_orbitals <= 2 else 1)
        more = tuple(min(own + 2 * b.matrix_size, b.n_levels) for own, b in zip(wanted, model.baths, strict=True))
        is_cheap = model.n_modes(more) <= (_WHOLE_MODES if model.holds_whole_bath(more) else _SMALL_MODES)
        return more if is_cheap and any(wanted) and self.mixing == "all" else wanted

    def _candidates(self, budget: float) -> Iterator[TruncatedSize]:
        model, asked, wanted = self.task.model, self.excitations, self.task.wanted
        counts = [n for n in _GAIN_OF_SITES if n % 2 or (n and model.particle_hole is None)]  # or it splits a pair
        sizes = {tuple(map(max, model.sites(n), wanted or model.sites(0))) for n in counts}
        for sites, kind in product(sorted(sizes), (_FINE, _COARSE) if self.lowest else (_FINE,)):
            in_sea = model.n_modes([bath.n_levels for bath in model.baths]) - model.n_modes(sites)
            for excitations in [asked] if asked else range(2, max(in_sea, 2) + 1):
                if not self.affords(size := self._size(sites, excitations, kind), budget):
                    break
                yield size

    def _quality(self, size: TruncatedSize) -> float:
        is_fine = size.mesh is not None and (size.mesh.step, size.mesh.evenness) == _FINE
        sites = np.interp(self.task.model.n_bath(size.sites), list(_GAIN_OF_SITES), list(_GAIN_OF_SITES.values()))
        return float(size.excitations + sites + _GAIN_OF_FINE_MESH * is_fine)

    def _size(self, sites: Sites, excitations: int, kind: tuple[float, float]) -> TruncatedSize:
        model = self.task.model
        mesh = None if self.lowest is None else Mesh(self.lowest, max(2 * largest(model.two_body), model.scale), *kind)
        steps = lanczos_steps(model, self.lowest or np.pi / model.mesh_beta)
        return TruncatedSize(sites, excitations, mesh, 1 if mesh is None else _N_MESHES, steps, self.partners_first)
