"""What will be solved, decided before any many-body work is done."""

from __future__ import annotations

from dataclasses import dataclass

from ..bath.reduce import log_frequencies
from ..manybody.sectors import Sectors
from ..model.arrays import largest
from ..model.cluster import Cluster
from ..model.model import Model, Sites
from ..runtime.machine import MemoryLimit
from .memory import COUNTABLE_MODES, MemoryNeed, likely_electrons, memory_need, uncountable_need
from .task import Task
from .work import count_work

_QUICK_BATH = {1: 7, 2: 3, 3: 2, 4: 1, 5: 1}
"""Equal shares of sites by the number of orbitals: the most that take seconds, or a minute for five."""
_SMALL_BATH, _MOST_FOR_SMALL_BATH = 2, 3000
"""Up to this many sites per orbital need the correction so much that it may take this counted work."""
_MOST_PER_RUN = 9
"""With more, each run of it may take this. Counting one run, not all, keeps a tiny field from changing the choice."""
_NOTHING_LEFT = 3e-5
"""A left-over hybridization below this share of Δ changes G by no more than the pole model's own error."""


@dataclass(frozen=True)
class Plan:
    """``cluster`` is the fitted one. It and its ``sectors`` are None for a mean field or an impossible size.

    With a ``vertex``, the correction borrows that cluster's. ``too_costly`` says that it was left out for its work.
    """

    sites: Sites
    n_bath: int
    n_modes: int
    route: str
    correct: bool
    memory: MemoryNeed
    cluster: Cluster | None = None
    sectors: Sectors | None = None
    vertex: Cluster | None = None
    too_costly: bool = False

    def fits(self, limit: MemoryLimit) -> bool:
        return self.route == "mean field" or self.memory.peak(1) <= limit.available(1)

    def threads(self, most: int, limit: MemoryLimit) -> int:
        """As many as the memory allows."""
        return self.memory.threads(most, limit)

    def __str__(self) -> str:
        correction = " with the correction" if self.correct else ""
        lender = "" if self.vertex is None else f" from the sites {self.vertex.sites}"
        return f"sites by channel {self.sites}: {self.n_modes} spin-orbitals, route {self.route}{correction}{lender}"


def make_plan(task: Task, sites: Sites, branch: Cluster | None = None) -> Plan:
    """For given sites, with the default fit on the ``branch`` of an earlier cluster."""
    model, options = task.model, task.options
    sites = model.sites(0) if options.is_mean_field else sites
    n_bath, n_modes, route = model.n_bath(sites), model.n_modes(sites), task.route(sites)
    if route == "mean field":
        return Plan(sites, n_bath, n_modes, route, False, MemoryNeed())
    if n_modes > COUNTABLE_MODES:
        return Plan(sites, n_bath, n_modes, route, False, uncountable_need(n_modes))
    cluster = task.fitted_cluster(sites, branch)
    sectors = Sectors(model, cluster.sites, cluster.rarity, cluster.charges)
    correct, too_costly = route != "exact" and task.can_correct and options.correction is not False, False
    if correct and options.correction is None:
        correct = options.method == "variational" and route == "fit" and n_bath > 0 and _leaves_over(model, cluster)
        columns = sum(bath.matrix_size for bath in model.baths)
        work = count_work(model, cluster, sectors, likely_electrons(model, cluster), columns).correction
        too_costly = correct and n_bath <= _SMALL_BATH and work > _MOST_FOR_SMALL_BATH
        correct = correct and not too_costly and (n_bath <= _SMALL_BATH or work / (1 + 2 * columns) <= _MOST_PER_RUN)
    need = memory_need(model, cluster, sectors, correct=correct, engine=options.engine)
    return Plan(sites, n_bath, n_modes, route, correct, need, cluster, sectors, too_costly=too_costly)


def _leaves_over(model: Model, cluster: Cluster) -> bool:
    z = 1j * log_frequencies(model.baths, model.mesh_beta)[0]
    pairs = zip(model.baths, cluster.baths, strict=True)
    return any(largest(bath(z) - small(z)) > _NOTHING_LEFT * largest(bath(z) - bath.constant) for bath, small in pairs)


def plan_for(task: Task, cluster: Cluster, sectors: Sectors | None = None, *, correct: bool = False) -> Plan:
    """For a cluster that is fitted already."""
    model, sites = task.model, cluster.sites
    sectors = sectors or Sectors(model, sites, cluster.rarity, cluster.charges)
    need = memory_need(model, cluster, sectors, correct=correct, engine=task.options.engine)
    return Plan(sites, model.n_bath(sites), model.n_modes(sites), task.route(sites), correct, need, cluster, sectors)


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


def quick_sites(model: Model) -> Sites:
    """What ``n_bath=None`` means for the methods that keep equal shares."""
    return model.sites(_QUICK_BATH.get((model.n_spin_orbitals + 1) // 2, 0))
