"""What will be solved at one bath size, decided before any many-body work is done."""

from __future__ import annotations

from dataclasses import dataclass
from math import comb

import numpy as np

from ..manybody.fock.hamiltonian import COMPLEX_COST
from ..manybody.sectors import Sectors
from ..model.cluster import Cluster
from ..model.model import Model, Sites
from .machine import MemoryLimit
from .memory import COUNTABLE_MODES, MemoryNeed, memory_need, uncountable_need
from .task import Task

_QUICK_BATH = {1: 7, 2: 3, 3: 2, 4: 1, 5: 1}
"""Sites per orbital by the number of orbitals: the most that take seconds, or a minute for five."""
_CORRECTED_SITES, _CORRECTED_SITES_OF_ONE_ORBITAL = 2, 3
"""With more sites the correction's own error is about as large as what it removes."""
_CORRECTION_BUDGET = 11 * comb(20, 10)
"""The work of a real d shell with one site per orbital and equal spins, which takes about a minute."""


@dataclass(frozen=True)
class Plan:
    """``cluster`` is the fitted one. It and its ``sectors`` are None for a mean field or an impossible size."""

    sites: Sites
    n_bath: int
    n_modes: int
    route: str
    correct: bool
    memory: MemoryNeed
    cluster: Cluster | None = None
    sectors: Sectors | None = None

    def fits(self, limit: MemoryLimit) -> bool:
        return self.route == "mean field" or self.memory.peak(1) <= limit.available(1)

    def threads(self, most: int, limit: MemoryLimit) -> int:
        """As many as the memory allows."""
        return next((n for n in range(most, 1, -1) if self.memory.peak(n) <= limit.available(n)), 1)

    def __str__(self) -> str:
        correction = " with the correction" if self.correct else ""
        return f"n_bath = {self.n_bath}: {self.n_modes} spin-orbitals, route {self.route}{correction}"


def make_plan(task: Task, sites: Sites) -> Plan:
    model = task.model
    sites = model.sites(0) if task.options.is_mean_field else sites
    n_bath, n_modes, route = model.n_bath(sites), model.n_modes(sites), task.route(sites)
    correct = _wants_correction(task, n_bath, route)
    if route == "mean field":
        return Plan(sites, n_bath, n_modes, route, correct, MemoryNeed())
    if n_modes > COUNTABLE_MODES:
        return Plan(sites, n_bath, n_modes, route, correct, uncountable_need(n_modes))
    cluster = task.fitted_cluster(sites)
    sectors = Sectors(model, cluster.sites, cluster.rarity, cluster.charges)
    need = memory_need(model, cluster, sectors, correct=correct, engine=task.options.engine)
    return Plan(sites, n_bath, n_modes, route, correct, need, cluster, sectors)


def check_memory(task: Task, plan: Plan, limit: MemoryLimit) -> None:
    """Refuse a plan that does not fit, and name one that does."""
    if plan.fits(limit):
        return
    fitting = next(
        (n for n in reversed(range(plan.n_bath)) if make_plan(task, task.model.capped(plan.sites, n)).fits(limit)), None
    )
    remedy = 'not even n_bath = 0 would fit; method="rhf" would' if fitting is None else f"n_bath = {fitting} would fit"
    engine = ', and engine="native" needs far less' if task.options.engine == "atom_diag" else ""
    raise ValueError(
        f"n_bath = {plan.n_bath} gives a cluster of {plan.n_modes} spin-orbitals, which needs about "
        f"{plan.memory.peak(1) / 1e9:.3g} GB of memory. The limit ({limit.source}) is {limit.size / 1e9:.3g} GB: "
        f"{remedy}{engine}."
    )


def quick_bath(n_spin_orbitals: int) -> int:
    """What ``n_bath=None`` means, unless the whole bath is smaller."""
    return _QUICK_BATH.get((n_spin_orbitals + 1) // 2, 0)


def _wants_correction(task: Task, n_bath: int, route: str) -> bool:
    model, options = task.model, task.options
    if route in ("mean field", "exact") or np.isinf(model.beta):
        return False
    if not (model.two_body.any() or options.charges(model.n_orbitals)):  # a range of charges is an interaction
        return False
    if options.correction is None:
        return options.method == "variational" and route == "fit" and _correction_pays(model, n_bath)
    return options.correction


def _correction_pays(model: Model, n_bath: int) -> bool:
    if not 1 <= n_bath <= (_CORRECTED_SITES_OF_ONE_ORBITAL if model.n_orbitals <= 2 else _CORRECTED_SITES):
        return False
    n_modes, runs = model.n_modes(model.sites(n_bath)), 1 + 2 * sum(bath.n_orbitals for bath in model.baths)
    is_complex = np.iscomplexobj(model.two_body) or any(np.iscomplexobj(bath.couplings) for bath in model.baths)
    return comb(n_modes, n_modes // 2) * runs * (COMPLEX_COST if is_complex else 1) <= _CORRECTION_BUDGET
