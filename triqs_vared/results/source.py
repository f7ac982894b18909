"""Where a result gets what takes time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from scipy.sparse import csr_array

from ..model.arrays import Array
from ..model.functions.spectrum import Spectrum
from ..model.input.box import Request
from ..model.operators import OperatorTensors
from ..model.pairs import Pairs
from .correlation import Correlation
from .record import LaterParts
from .resolved import Spectra
from .smooth import RealAxis
from .state import VariationalState
from .two_particle import TwoParticle


class Source(Protocol):
    """The driver's handle for what is computed when first read. Ranks communicate only over a given ``comm``."""

    @property
    def known(self) -> LaterParts:
        """What has been computed so far."""

    def state(self) -> VariationalState: ...

    def state_spectra(self) -> tuple[Spectrum, ...]: ...

    def cluster_spectra(self) -> tuple[Spectrum, ...]: ...

    def thermodynamics(self) -> Thermodynamics: ...

    def has_thermodynamics(self) -> bool:
        """Whether they take no further solve."""

    def correlation(self, first: OperatorTensors, second: OperatorTensors, n_bath: int | None) -> Correlation: ...

    def spectra(self, axis: RealAxis) -> Spectra:
        """For the bath of this axis."""

    def two_particle(self, requests: Sequence[Request], n_bath: int | None, comm: Any) -> list[TwoParticle]: ...

    def cumulant(self, *, with_folded: bool) -> Pairs:
        """The two-body cumulant of the state that gave Σ. Its elements on folded orbitals may be left out."""

    def valence_histogram(self) -> Array:
        """The probability of each number of the impurity's spinors."""

    def impurity_density_matrix(self) -> csr_array: ...


class Thermodynamics(NamedTuple):
    """Those of impurity and bath, less the uncoupled bath's. The free energy is no bound. ``error`` is that of S."""

    free_energy: float
    entropy: float
    error: float
