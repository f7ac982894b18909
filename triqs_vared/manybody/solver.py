"""The one entrance to exact diagonalization for the layers above."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence

import numpy as np

from ..model.arrays import Array
from ..model.cluster import Cluster
from ..model.model import Model
from ..model.workers import Workers
from .engine import Engine, NativeEngine
from .fock.hamiltonian import FockHamiltonian
from .fock.multiplets import Multiplets, group_of
from .fock.space import FockSpace
from .sectors import Sectors
from .thermal.ensemble import Ensemble, Hints
from .thermal.search import Precision, thermal_state
from .thermal.transitions import Resolution

_SMALL_MODES = 12
"""Up to this many modes no sector has over a thousand states, and full precision is cheap."""
_SMALL = Precision(1e-12)
"""The weight left out is near the rounding of the eigenstates."""
_WHOLE_BATH = Precision(1e-8, 4e6)
"""The cluster is the whole pole model, so the weight left out is the only error that it adds."""
_ONE_ORBITAL = Precision(1e-7, 2e6)
"""One orbital can afford a large bath, whose error is small."""
_SEVERAL_ORBITALS = Precision(1e-4, 5e5)
"""Several can afford few sites each, whose error is far above this."""
_COARSE_ONE, _COARSE_SEVERAL = Precision(1e-4, 5e5), Precision(1e-3, 5e5)
"""The free energy is then wrong by this many T at most, which is less than the last site of such a cluster gains."""
_WORTH_REDUCING = 100
"""With no larger sector, the states of a multiplet are found sooner than their weights."""
_GREEN_MARGIN = 10
"""G is converged this many times below the weight left out, so that only the latter needs reporting."""


class ClusterSolver:
    """Solves clusters that have the symmetry of one model, and keeps their Fock spaces.

    ``counted`` are sectors that the caller has counted already.
    """

    def __init__(self, model: Model, engine: str, workers: Workers, counted: Sectors | None = None) -> None:
        self.model, self.workers = model, workers
        self._engine: Callable[[FockHamiltonian], Engine] = NativeEngine
        if engine == "atom_diag":
            from .fock.atom_diag import AtomDiagEngine

            self._engine = AtomDiagEngine
        self._spaces: dict[tuple[tuple[int, ...], tuple[int, int] | None], FockSpace] = {}
        self._counted, self._group = counted, group_of(model)
        self._reductions: dict[FockSpace, Multiplets] = {}
        self.is_coarse = False

    def using(self, workers: Workers) -> ClusterSolver:
        other = copy.copy(self)
        other.workers = workers
        return other

    def coarse(self) -> ClusterSolver:
        """A solver of lower precision, for the steps of a variational search."""
        other = copy.copy(self)
        other.is_coarse = True
        return other

    def space(
        self, sites: Sequence[int], rarity: Sequence[Array] | None = None, charges: tuple[int, int] | None = None
    ) -> FockSpace:
        """The basis of a `Cluster` with these attributes. One with ``rarity`` seldom recurs, and is not kept."""
        key = tuple(sites), charges
        if rarity is None and key in self._spaces:
            return self._spaces[key]
        counted = self._counted
        if counted is None or not counted.describes(sites, rarity, charges):
            counted = Sectors(self.model, sites, rarity, charges)
        space = FockSpace(counted)
        if rarity is None:
            self._spaces[key] = space
        return space

    def precision(self, sites: Sequence[int]) -> Precision:
        """As fine as is cheap, and for large clusters still far below the error of their small bath."""
        if self.is_coarse:
            return _COARSE_ONE if self.model.n_spin_orbitals <= 2 else _COARSE_SEVERAL
        if self.model.n_modes(sites) <= _SMALL_MODES:
            return _SMALL
        if self.model.holds_whole_bath(sites):
            return _WHOLE_BATH
        return _ONE_ORBITAL if self.model.n_spin_orbitals <= 2 else _SEVERAL_ORBITALS

    def resolution(self, sites: Sequence[int], *, real_axis: bool = False) -> Resolution:
        """The convergence of G that suits `precision`."""
        return Resolution(np.pi / self.model.mesh_beta, self.precision(sites).weight / _GREEN_MARGIN, real_axis)

    def hamiltonian(self, cluster: Cluster, *, force_complex: bool = False) -> FockHamiltonian:
        space = self.space(cluster.sites, cluster.rarity, cluster.charges)
        return FockHamiltonian(cluster, space, self.workers, force_complex=force_complex)

    def solve(
        self,
        cluster: Cluster,
        *,
        hints: Hints | None = None,
        precision: Precision | None = None,
        force_complex: bool = False,
        reduced: bool = False,
    ) -> Ensemble[FockHamiltonian]:
        """``reduced`` allows a `Reduction`: it serves G, its correction, and the densities by channel."""
        hamiltonian = self.hamiltonian(cluster, force_complex=force_complex)
        precision = precision or self.precision(cluster.sites)
        space, reduction = hamiltonian.basis, None
        if reduced and self._group is not None and space.dimensions.max() > _WORTH_REDUCING:
            reduction = self._reductions.get(space) or Multiplets(space, self._group)
            if cluster.rarity is None:
                self._reductions[space] = reduction
        return thermal_state(hamiltonian, self._engine(hamiltonian), self.model.beta, precision, hints, reduction)
