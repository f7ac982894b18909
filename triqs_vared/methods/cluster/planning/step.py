"""A cluster with or without its correction, as a step of a method."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ....bath.reduce import log_frequencies
from ....manybody.sectors import Sectors
from ....model.arrays import largest
from ....model.cluster import Cluster
from ....model.model import Model, Sites
from ...cost import Cost, MemoryNeed, seconds_of
from ...task import Task
from .memory import COUNTABLE_MODES, likely_electrons, memory_need, uncountable_need
from .work import ClusterWork, WorkCounter, green_columns

_QUICK_BATH = {1: 7, 2: 3, 3: 2, 4: 1, 5: 1}
"""Equal shares of sites by the number of orbitals: the most that take seconds, or a minute for five."""
_SMALL_BATH, _MOST_FOR_SMALL_BATH = 2, 1000
"""Up to this many sites per orbital need the correction so much that it may take this many seconds."""
_MOST_PER_RUN = 3
"""With more, each run of it may take this. Counting one run, not all, keeps a tiny field from changing the choice."""
_NOTHING_LEFT = 3e-5
"""A left-over hybridization below this share of Δ changes G by no more than the pole model's own error."""


@dataclass(frozen=True)
class ClusterStep:
    """If the correction was ``too_costly``, it was left out."""

    cluster: Cluster
    sectors: Sectors
    n_bath: int
    work: ClusterWork
    cost: Cost
    correct: bool = False
    too_costly: bool = False

    @property
    def sites(self) -> Sites:
        return self.cluster.sites

    def __str__(self) -> str:
        correction = " and the correction" if self.correct else ""
        return f"{self.sectors.n_modes} spin-orbitals, with the sites {self.sites} by channel{correction}"


def step_for(
    task: Task,
    cluster: Cluster,
    sectors: Sectors | None = None,
    *,
    correct: bool = False,
    work: ClusterWork | None = None,
    images: float = 1,
) -> ClusterStep:
    """For a cluster that is fitted already. Its ``sectors`` and its ``work`` are counted unless they are given."""
    model = task.model
    sectors = sectors or Sectors(model, cluster.sites, cluster.rarity, cluster.charges)
    work = work or _work(model, cluster, sectors)
    seconds = seconds_of(work.plain) + correct * seconds_of(work.correction)
    if task.engine == "atom_diag":
        seconds += seconds_of({"dense cube": sectors.n_modes * float(np.sum(sectors.dimensions**3.0))})
    memory = memory_need(model, cluster, sectors, correct=correct, engine=task.engine, images=images)
    return ClusterStep(cluster, sectors, model.n_bath(cluster.sites), work, Cost(seconds, seconds, memory), correct)


def step_with_sites(task: Task, sites: Sites, branch: Cluster | None = None) -> ClusterStep | MemoryNeed:
    """The fit on the ``branch`` of an earlier cluster; or if that exceeds the limit of memory, what it would need."""
    model = task.model
    if model.n_modes(sites) > COUNTABLE_MODES:
        return uncountable_need(model.n_modes(sites))
    cluster, is_small = task.fitted_cluster(sites, branch), model.n_bath(sites) <= _SMALL_BATH
    sectors = Sectors(model, cluster.sites, None, cluster.charges)
    work, too_costly = _work(model, cluster, sectors), False
    correct = task.can_correct and task.correction is not False and not task.is_exact(sites)
    if correct and task.correction is None:
        correct = any(sites) and _leaves_over(model, cluster)
        seconds, runs = seconds_of(work.correction), 1 + 2 * green_columns(model.baths)
        too_costly = correct and is_small and seconds > _MOST_FOR_SMALL_BATH
        correct = correct and not too_costly and (is_small or seconds / runs <= _MOST_PER_RUN)
    step = replace(step_for(task, cluster, sectors, correct=correct, work=work), too_costly=too_costly)
    return step if step.cost.memory.fits(task.limit) else step.cost.memory


def checked_step(task: Task, sites: Sites, branch: Cluster | None = None) -> ClusterStep:
    """The same for sites that the user has asked for. If they do not fit, the error names some that do."""
    if isinstance(found := step_with_sites(task, sites, branch), ClusterStep):
        return found
    model, limit, n_bath = task.model, task.limit, task.model.n_bath(sites)
    smaller = ((n, step_with_sites(replace(task, given=None), model.capped(sites, n))) for n in reversed(range(n_bath)))
    fitting = next((n for n, step in smaller if isinstance(step, ClusterStep)), None)
    remedy = 'not even n_bath = 0 would fit; method="rhf" would' if fitting is None else f"n_bath = {fitting} would fit"
    engine = ', and engine="native" needs far less' if task.engine == "atom_diag" else ""
    raise ValueError(
        f"n_bath = {n_bath} gives a cluster of {model.n_modes(sites)} spin-orbitals, which needs about {found} of "
        f"memory. The limit ({limit.source}) is {limit.size / 1e9:.3g} GB: {remedy}{engine}."
    )


def quick_sites(model: Model) -> Sites:
    """What ``n_bath=None`` means for the methods that keep equal shares."""
    return model.sites(_QUICK_BATH.get((model.n_spin_orbitals + 1) // 2, 0))


def _work(model: Model, cluster: Cluster, sectors: Sectors) -> ClusterWork:
    on_impurity, in_bath = likely_electrons(model, cluster)
    return WorkCounter(model, on_impurity, green_columns(model.baths)).count(cluster, sectors, in_bath)


def _leaves_over(model: Model, cluster: Cluster) -> bool:
    z = 1j * log_frequencies(model.baths, model.mesh_beta)[0]
    pairs = zip(model.baths, cluster.baths, strict=True)
    return any(largest(bath(z) - small(z)) > _NOTHING_LEFT * largest(bath(z) - bath.constant) for bath, small in pairs)
