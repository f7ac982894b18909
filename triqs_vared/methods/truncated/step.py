"""The size of a truncated basis, and the work and memory that it takes, counted before any state is listed."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...bath.meshes import Mesh
from ...bath.natural import Split, bath_density, split_bath
from ...manybody.fock.hamiltonian import COMPLEX_COST
from ...manybody.krylov.lanes import WIDTH
from ...manybody.sectors import Sectors
from ...manybody.truncated.counting import TruncatedSectors
from ...model.arrays import TINY, Array
from ...model.functions.poles import Poles
from ...model.model import Model, Sites
from ..cost import PROCESS_BYTES, Cost, MemoryNeed, Work, seconds_of

_FROZEN_SEA = 3000
"""From this β·scale on, a mesh that stays above T still resolves the Fermi liquid, and has few thermal states."""
_LEAST_STEPS, _MOST_STEPS = 150, 600
"""The range of Lanczos steps. The fewest resolve the real axis about as finely as the meshes do."""
_STEPS_PER_ROOT = 4.0
"""A run resolves the energy ω after this many times √(the spectrum's width / ω) steps."""
_MODES_PER_HOP = 6
"""A row of a product has about one hop for each excitation, and one for this many modes of the cluster."""
_PRODUCTS_PER_STEP, _PER_LANCZOS_STEP = 3, 1.8
"""Products for the states of one sector, per step of a Lanczos run; and such a step in units of its product."""
_COLUMNS, _COLUMNS_PER_STATE, _COLUMNS_PER_ORBITAL = 90, 6, 14
"""Vectors that are held: by the subspace iteration, for each thermal state, and for each orbital of a channel's Σ."""
_SECTORS_HELD = 6
"""The sectors whose tables and lowest states are kept at once."""
_STRING_BYTES, _ENTRY_BYTES, _SEA_BYTES, _LINK_BYTES = 100, 40, 250, 110
"""For each string of the cluster, entry of its tables, state of the sea, and excitation of such a state."""
_MOST_CLUSTER_MODES, _MOST_SEA_STATES = 24, 5e8
"""Beyond either, a basis fits no machine, and is slow even to count."""
_THERMAL_REACH = 3.0
"""The thermal states are about as many as a free bath has at this many times the temperature."""

SelfEnergies = Sequence[Callable[[Array], Array]]
"""Σ(z) of each channel."""


@dataclass(frozen=True)
class TruncatedSize:
    """The bath is taken as it is, or on ``n_meshes`` shifts of a ``mesh``. Σ takes that many Lanczos ``steps``.

    With ``partners_first``, the cluster has the orbitals to which the impurity is bonded before any natural one.
    """

    sites: Sites
    excitations: int
    mesh: Mesh | None
    n_meshes: int
    steps: int
    partners_first: bool

    @property
    def meshes(self) -> list[Mesh | None]:
        shifts = (np.arange(self.n_meshes) - (self.n_meshes - 1) / 2) / self.n_meshes
        return [self.mesh and replace(self.mesh, shift=float(shift)) for shift in shifts]

    def __str__(self) -> str:
        meshes = "" if self.mesh is None else f", on {self.n_meshes} meshes down to {self.mesh.lowest:.2g}"
        return f"the sites {self.sites} by channel and {self.excitations} excitations{meshes}"


@dataclass(frozen=True)
class TruncatedStep:
    """The largest sector has that many ``rows``. The cost's memory has that of one mesh for each thread."""

    size: TruncatedSize
    n_bath: int
    rows: float
    work: Work
    cost: Cost

    def __str__(self) -> str:
        return f"{self.rows:.0f} states, with {self.size}"


def is_cold(model: Model) -> bool:
    return bool(model.beta * model.scale >= _FROZEN_SEA)


def lanczos_steps(model: Model, lowest: float) -> int:
    return int(np.clip(_STEPS_PER_ROOT * np.sqrt(_width(model) / lowest), _LEAST_STEPS, _MOST_STEPS))


def _width(model: Model) -> float:
    """Roughly that of the many-body spectrum which a run has to cover. Weak, far levels do not count."""
    weights = [np.linalg.norm(bath.couplings, axis=0) ** 2 for bath in model.baths]
    spreads = (np.sqrt(w @ bath.energies**2 / (w.sum() + TINY)) for w, bath in zip(weights, model.baths, strict=True))
    return float(model.scale * model.n_spin_orbitals + max(spreads))


def split_baths(
    model: Model, sigmas: SelfEnergies, size: TruncatedSize, mesh: Mesh | None
) -> tuple[list[Array | None], list[Split]]:
    """For each channel, the orbitals of the mesh on the bath's levels, and their split into cluster and sea."""
    coarse, splits = [None if mesh is None else mesh.orbitals(bath) for bath in model.baths], []
    for bath, kept, sigma, count in zip(model.baths, coarse, sigmas, size.sites, strict=True):
        if kept is not None:
            bath = Poles(bath.constant, bath.energies @ np.abs(kept) ** 2, bath.couplings @ kept)
        density, bonds = bath_density(bath, sigma, np.inf if is_cold(model) else model.beta, model.scale)
        splits.append(split_bath(bath, density, count, bonds if size.partners_first else bonds[:, :0]))
    return coarse, splits


def counted_step(
    model: Model, size: TruncatedSize, splits: Sequence[Split], electrons: float, states: int
) -> TruncatedStep:
    """The impurity holds about that many ``electrons``, and there are at least that many thermal ``states``."""
    copies, sites = model.symmetry.copies, tuple(split.cluster.n_levels for split in splits)
    n_modes, levels = model.n_modes(sites), int(np.dot(copies, [len(split.sea.energies) for split in splits]))
    sea = min(sum(math.comb(levels, count) for count in range(min(size.excitations, levels) + 1)), 2**500)
    if n_modes > _MOST_CLUSTER_MODES or sea > _MOST_SEA_STATES:
        rows = sea * 2.0 ** min(n_modes, 500)
        return TruncatedStep(
            size, model.n_bath(sites), rows, {}, Cost(rows, rows, MemoryNeed(PROCESS_BYTES, rows * 8 * WIDTH))
        )
    sectors = TruncatedSectors(Sectors(model, sites), [split.sea.sizes for split in splits], size.excitations)
    distance = np.abs(sectors.electrons - electrons - np.dot(copies, [split.electrons for split in splits]))
    rows = float(sectors.dimensions[distance <= distance.min() + 1].max())
    thermal = min(max(states, _thermal_states(model, splits)), _SECTORS_HELD * rows)
    is_complex = np.iscomplexobj(model.two_body) or any(np.iscomplexobj(bath.couplings) for bath in model.baths)
    panels = sum(-(-2 * bath.matrix_size // WIDTH) for bath in model.baths)
    products = size.steps * (_PRODUCTS_PER_STEP * (1 + thermal / WIDTH) + 2 * _PER_LANCZOS_STEP * panels * thermal)
    hops = (sectors.excitations + n_modes / _MODES_PER_HOP) * (COMPLEX_COST if is_complex else 1)
    columns = _COLUMNS + _SECTORS_HELD * WIDTH + _COLUMNS_PER_STATE * thermal
    columns += _COLUMNS_PER_ORBITAL * max(bath.matrix_size for bath in model.baths)
    entries = n_modes + np.count_nonzero(model.two_body) / 4**3
    tables = _STRING_BYTES * 2.0**n_modes + _ENTRY_BYTES * entries * _SECTORS_HELD * min(rows, 2.0**n_modes)
    tables += sea * (_SEA_BYTES + _LINK_BYTES * sectors.excitations)
    need = MemoryNeed(PROCESS_BYTES, float(tables + rows * columns * (16 if is_complex else 8)))
    work = {
        "sea row": size.n_meshes * products * hops * rows,
        "sea call": size.n_meshes * products,
        "mesh": size.n_meshes * len(model.baths) * (size.mesh is not None),
    }
    return TruncatedStep(size, model.n_bath(sites), rows, work, Cost(seconds_of(work), seconds_of(work), need))


def _thermal_states(model: Model, splits: Sequence[Split]) -> float:
    """Of the sea alone, whose levels are all but free."""
    if np.isinf(model.beta):
        return 1.0
    by_channel = [np.logaddexp(0, -model.beta * np.abs(s.sea.energies) / _THERMAL_REACH).sum() for s in splits]
    return float(np.exp(min(np.dot(model.symmetry.copies, by_channel), np.log(_MOST_SEA_STATES))))
