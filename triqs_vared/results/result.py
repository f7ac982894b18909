"""What a solve returns."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy.sparse import csr_array

from ..model.arrays import Array, largest, real_if_exact
from ..model.frozen import read_only_blocks
from ..model.functions.spectrum import Spectrum
from ..model.input.box import Request, checked_request
from ..model.input.checks import real_vector, whole_number
from ..model.input.real_axis import checked_eta, is_real_mesh, mesh_points
from ..model.operators import OperatorTensors, parse_operator, wick
from ..model.problem import ImpurityProblem
from ..model.structure import BlockStructure
from . import real_axis
from .correlation import Correlation
from .files.image import to_image
from .files.paths import replace_file, writable_path
from .joined import acts_on_folded, cluster_baths
from .observables import Observables, observables
from .parameters import Bath, EffectiveModel, PoleModel, bath_by_block, effective_model
from .record import LaterParts, Record, require_cluster
from .state import VariationalState
from .two_particle import TwoParticle

_ROUNDING = 1e-12
"""An imaginary part below this fraction of an operator's coefficients is rounding."""
_INSTANT_MODES = 8
"""The variational state of a cluster this small is found in a moment, so printing a result may ask for it."""


class Source(Protocol):
    """The driver's handle for what is computed when first read. Ranks communicate only over a given ``comm``."""

    @property
    def known(self) -> LaterParts:
        """What has been computed so far."""

    def state(self) -> VariationalState: ...

    def state_spectra(self) -> tuple[Spectrum, ...]: ...

    def cluster_spectra(self) -> tuple[Spectrum, ...]: ...

    def correlation(self, first: OperatorTensors, second: OperatorTensors, n_bath: int | None) -> Correlation: ...

    def two_particle(self, requests: Sequence[Request], n_bath: int | None, comm: Any) -> list[TwoParticle]: ...

    def cumulant(self, *, with_folded: bool) -> Array:
        """The two-body cumulant of the state that gave Σ. Its elements on folded orbitals may be left out."""

    def impurity_density_matrix(self) -> csr_array: ...


class Spectra(Protocol):
    """The driver's handle for another solve of the same problem, from which the real axis is read."""

    known: Result | None
    """That solve, if it has been made."""

    def result(self, comm: Any) -> Result: ...


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The solution of an `ImpurityProblem`. Block quantities are dicts from block name to array.

    G and Σ on the Matsubara axis are there at once. The variational state (free energy, observables) and the real axis
    are computed when first read, without any MPI communication. A result never changes: the arrays of its
    attributes are read-only, so copy one to work on it.
    """

    _problem: ImpurityProblem
    _record: Record
    _source: Source
    _spectra: Spectra | None = None

    @property
    def problem(self) -> ImpurityProblem:
        """What was solved."""
        return self._problem

    @property
    def omega_n(self) -> Array:
        """The Matsubara frequencies of `G_iw` and `Sigma_iw`."""
        return self.problem.omega_n

    @property
    def n_bath(self) -> int:
        """The most bath sites that an orbital has in `cluster`."""
        return self._record.n_bath

    @property
    def bath_sites(self) -> dict[str, int]:
        """The number of each block's bath levels in `cluster`. It can be passed as ``n_bath``."""
        if self._record.is_mean_field:
            return dict.fromkeys(self._record.problem.structure.names, 0)
        return {block: len(energies) for block, energies in self.cluster.energies.items()}

    @property
    def route(self) -> str:
        """Where Σ comes from: the "exact" pole model, a "fit" or "variational" cluster, a selected basis, which is
        called "truncated", or the "mean field".
        """
        return self._record.route

    @property
    def excitations(self) -> int:
        """The most particles and holes outside the cluster: the limit, if one was given, or else the most that a
        determinant of the heaviest state has. It is 0 without a selected basis.
        """
        return max((truncation.excitations for truncation in self._record.truncations), default=0)

    @property
    def spectrum_error_estimate(self) -> float | None:
        """The expected ∫ |δA(ω)| dω of the worst orbital, at a resolution of ω/10. None without a selected basis."""
        return max((truncation.spectrum_error for truncation in self._spectral[0].truncations), default=None)

    @property
    def corrected(self) -> bool:
        """Whether the Matsubara functions include the correction for the left-over hybridization."""
        return self._record.self_energy.corrected

    @property
    def real_axis_corrected(self) -> bool:
        """Whether `G_w` and `Sigma_w` include that correction. They do not."""
        return False

    @property
    def converged(self) -> bool:
        """False if a limit cut the work short, ``tolerance`` was missed, or a search run so far did not converge."""
        state = self._source.known.state
        return self._record.finished and (state is None or state.converged)

    @property
    def error_estimate(self) -> float:
        """The expected largest error of `G_iw`."""
        return self._record.error_estimate

    @property
    def Sigma_iw(self) -> dict[str, Array]:
        """The self-energy, as (n_iw, n, n) on `omega_n`. It includes the one-body part of ``h_int``."""
        return dict(self._sigma)

    @property
    def G_iw(self) -> dict[str, Array]:
        """(G0⁻¹ − Σ)⁻¹, with the input's own G0."""
        return dict(self._green)

    @property
    def Sigma_moments(self) -> dict[str, Array]:
        """Σ₀ and Σ₁ of Σ(iω) = Σ₀ + Σ₁/iω + …, from the state that gave Σ."""
        return self._frozen(self._record.self_energy.moments + np.array([self._one_body, 0 * self._one_body]) + 0j)

    @property
    def G_moments(self) -> dict[str, Array]:
        """The coefficients of 1, 1/iω and 1/(iω)² in G."""
        levels, Z = self.pole_model.h_loc0, self._split(self._record.self_energy.weight)
        return read_only_blocks(
            {b: np.array([0 * s[0], Z[b], Z[b] @ (levels[b] + s[0]) @ Z[b]]) for b, s in self.Sigma_moments.items()}
        )

    @property
    def pole_model(self) -> PoleModel:
        """The bath that stands in for the input."""
        record = self._record
        bath = bath_by_block(record.problem.structure, record.model.symmetry, record.model.baths, self._one_body)
        return PoleModel(*bath, record.residual)

    @property
    def cluster(self) -> Bath:
        """The levels and couplings of the cluster that gave Σ. For a selected basis, which has the whole bath, they are
        those of the natural orbitals that are least full or empty.
        """
        if self._record.is_mean_field:
            raise ValueError('A Hartree-Fock result has no cluster. Solve with method="variational" or "fit".')
        return Bath(*bath_by_block(self._structure, *cluster_baths(self._record), self._one_body))

    @property
    def effective_model(self) -> EffectiveModel:
        """The cluster of the variational state, and its orbitals."""
        return effective_model(self._structure, self._source.state())

    @property
    def free_energy(self) -> float:
        """Φ̃ minus the free energy of the uncoupled bath: an upper bound on the pole model's.

        Where a weak breaking of symmetry is added in second order, it is a bound only within the error of that term.
        """
        return self._record.free_energy(self._source.state())

    @property
    def density(self) -> dict[str, Array]:
        """density[block][i, j] = ⟨c†_j c_i⟩.

        It is that of `G_iw` for the default method and dynamics on the "fit" route at finite β, and that of the cluster
        if a range of charges takes weight from G. Else it is that of the variational state.
        """
        return self._frozen(real_if_exact(self._density))

    def expectation(self, operator: Any) -> float | complex:
        """⟨operator⟩ for one- and two-body terms, consistent with `density`. It is a float for a Hermitian operator."""
        tensors = self._parse(operator, "operator")
        value = tensors.expectation(self._density, self._pair_density(tensors.two_body))
        size = abs(tensors.constant) + largest(tensors.one_body) + largest(tensors.two_body)
        return value.real if abs(value.imag) <= _ROUNDING * size else value

    def observables(self, spin_pairs: Any = None) -> Observables:
        """Occupations, spin, bond strength, energy and entropy of the variational state.

        ``spin_pairs`` lists the (up, down) partners, as block names or as (block, index), where the names do not tell.
        """
        return observables(self._record.problem, self._source.state(), spin_pairs)

    def G_w(self, omega: Any, eta: Any, *, source: str = "state") -> dict[str, Array]:
        """G(ω + iη): that of the variational ``"state"``, as in the paper, or by ``"dyson"`` from `Sigma_w`.

        In a selected basis the two are the same. The arguments are those of `Sigma_w`.
        """
        if source not in ("state", "dyson"):
            raise ValueError(f'source is {source!r}, but must be "state" or "dyson".')
        record, later = self._spectral
        by_dyson = source == "dyson" or real_axis.has_one_green(record)
        z = _real_axis(omega, eta, by_dyson and record.problem.is_continuous and real_axis.is_smooth(record))
        if by_dyson:
            return self._split(real_axis.record_green(record, self._sigma_at(z), z))
        return self._split(real_axis.state_green(record, later.state(), later.state_spectra(), z))

    def Sigma_w(self, omega: Any, eta: Any) -> dict[str, Array]:
        """Σ(ω + iη), on an array of frequencies or a real mesh of TRIQS. ``eta`` is a number, or one for each.

        With a selected basis in a continuous bath, Σ is smooth and ``eta`` may be 0. Else it is a sum of poles, which
        without a selected basis are those of `cluster`, on top of the static part of `Sigma_iw`.
        """
        z = _real_axis(omega, eta, self._record.problem.is_continuous and real_axis.is_smooth(self._spectral[0]))
        return self._split(self._sigma_at(z) + self._one_body)

    def correlation(self, A: Any, B: Any, *, n_bath: int | None = None) -> Correlation:
        """⟨A(τ) B(0)⟩ and its susceptibility, for one- and two-body operators, with an ``error_estimate``.

        The bath grows until they settle, within a budget of time, unless ``n_bath`` fixes its sites per orbital.
        """
        require_cluster(self._record)
        return self._source.correlation(self._parse(A, "A"), self._parse(B, "B"), _checked_sites(n_bath))

    def G2_iw(
        self,
        channel: str = "ph",
        n_bosonic: int = 30,
        n_fermionic: int = 30,
        block_order: str = "AABB",
        *,
        blocks: Any = None,
        part: str = "all",
        n_bath: int | None = None,
        comm: Any = None,
    ) -> TwoParticle:
        """⟨T c†_i c_j c†_k c_l⟩ in TRIQS's conventions: a cluster's vertex between the legs `G_iw`.

        The result is a dict from (block, block) to (2 n_bosonic − 1, 2 n_fermionic, 2 n_fermionic, n, n, n, n), with an
        ``error_estimate``.

        Args:
            channel: "ph" or "pp".
            n_bosonic: The number of bosonic frequencies from zero on.
            n_fermionic: The number of positive fermionic frequencies.
            block_order: "AABB" or "ABBA": the blocks of i, j, k and l for the pair (A, B).
            blocks: The pairs (A, B) that are wanted. By default all.
            part: "all", the "connected" part, or the full "vertex", which is minus that without its legs.
            n_bath: Bath sites per orbital for the vertex. By default those of the solve if it was given a number, and
                else as many as the vertex needs, within a budget of time.
            comm: An mpi4py communicator whose ranks all make this call on the same result, and share the work.
        """
        request = checked_request(self._structure, channel, n_bosonic, n_fermionic, block_order, blocks, part)
        return self._source.two_particle([request], _checked_sites(n_bath), comm)[0]

    def G3_iw(
        self,
        channel: str = "ph",
        n_bosonic: int = 30,
        n_fermionic: int = 30,
        block_order: str = "AABB",
        *,
        blocks: Any = None,
        part: str = "all",
        n_bath: int | None = None,
        comm: Any = None,
    ) -> TwoParticle:
        """The three-point function: `G2_iw` summed over all ν′ and divided by β, with the same arguments.

        Its arrays are (2 n_bosonic − 1, 2 n_fermionic, n, n, n, n). The "vertex" has lost the two legs that are left.
        """
        arguments = channel, n_bosonic, n_fermionic, block_order, blocks, part
        request = checked_request(self._structure, *arguments, summed=True)
        return self._source.two_particle([request], _checked_sites(n_bath), comm)[0]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything to an HDF5 file, computing the deferred parts first. A failure leaves an old file whole."""
        target = writable_path(path)
        self._source.state_spectra()
        self._source.cluster_spectra()
        replace_file(target, to_image(self._record, self._source.known))

    def __reduce__(self) -> tuple[Any, ...]:
        """Leaves out the cached arrays, which would come back writable."""
        return Result, (self._problem, self._record, self._source, self._spectra)

    def __repr__(self) -> str:
        return f"<Result of {self.problem!r}: route {self.route!r}, n_bath={self.n_bath}>"

    def __str__(self) -> str:
        record, state = self._record, self._source.known.state
        solved = [part.record for part in record.parts if part.interacts] if record.parts else [record]
        if state is None and all(each.model.n_modes(each.sites) <= _INSTANT_MODES for each in solved):
            state = self._source.state()
        correction = " with the first-order correction (not on the real axis)" if self.corrected else ""
        correction += f" to {self.excitations} excitations" if record.truncations else ""
        density = record.self_energy.density if state is None and record.density is None else self._density
        method, levels = record.options["method"], max(bath.n_levels for bath in record.model.baths)
        rows = {
            "problem": f"beta = {self.problem.beta:g}, blocks {dict(self.problem.gf_struct)}",
            "method": f"{method}, n_bath = {self.n_bath}, {'' if self.converged else 'NOT '}converged",
            "pole model": f"{levels} levels at most, residual {record.residual:.1e}",
            "self-energy": f"route {self.route}{correction}",
            "error of G": f"about {self.error_estimate:.1e}",
            "occupation": f"{np.trace(density).real:.6f}",
            "free energy": "not computed until it is read" if state is None else f"{self.free_energy:.8f}",
        }
        return "\n".join(f"{name:<13}{text}" for name, text in rows.items())

    @cached_property
    def _sigma(self) -> dict[str, Array]:
        return self._frozen(self._record.sigma())

    @cached_property
    def _green(self) -> dict[str, Array]:
        return self._frozen(self._record.green())

    @property
    def _one_body(self) -> Array:
        return self._record.problem.interaction.one_body

    @property
    def _density(self) -> Array:
        return self._source.state().density if self._record.density is None else self._record.density

    def _pair_density(self, two_body: Array) -> Array:
        """Γ, as far as this tensor reads it."""
        record = self._record
        if record.density is None:
            return self._source.state().pair_density
        if not two_body.any():
            return two_body
        return wick(record.density) + self._source.cumulant(with_folded=acts_on_folded(record, two_body))

    @property
    def _structure(self) -> BlockStructure:
        return self._record.problem.structure

    def _parse(self, operator: Any, name: str) -> OperatorTensors:
        return parse_operator(operator, self._structure, name)

    def _split(self, full: Array) -> dict[str, Array]:
        return self._structure.split(full)

    def _frozen(self, full: Array) -> dict[str, Array]:
        return read_only_blocks(self._split(full))

    @property
    def _spectral(self) -> tuple[Record, Source]:
        return contents(for_real_axis(self))

    def _sigma_at(self, z: Array) -> Array:
        record, later = self._spectral
        return real_axis.record_self_energy(record, later.cluster_spectra(), z)


def contents(result: Result) -> tuple[Record, Source]:
    """The package's own way in, which adds nothing to the public class."""
    return result._record, result._source  # noqa: SLF001


def for_real_axis(result: Result, comm: Any = None) -> Result:
    """The result from which the real axis is read. The ranks of ``comm`` share the work, if there is any."""
    spectra = result._spectra  # noqa: SLF001
    return result if spectra is None else spectra.result(comm)


def to_start_from(result: Result) -> Result:
    """The result itself; or its solve for the real axis, if the user has read that, as a loop on the real axis does."""
    spectra = result._spectra  # noqa: SLF001
    return result if spectra is None or spectra.known is None else spectra.known


def occupations(result: Result) -> dict[str, Array]:
    """⟨c†_j c_i⟩ of the state that gave Σ."""
    record = contents(result)[0]
    return record.problem.structure.split(real_if_exact(record.self_energy.density))


def impurity_density_matrix(result: Result) -> csr_array:
    """The impurity's many-body density matrix in the state that gave Σ. Bit p of an index is spin-orbital p."""
    return contents(result)[1].impurity_density_matrix()


def _checked_sites(n_bath: Any) -> int | None:
    return None if n_bath is None else whole_number(n_bath, "n_bath", 0)


def _real_axis(omega: Any, eta: Any, is_smooth: bool) -> Array:
    omega = mesh_points(omega) if is_real_mesh(omega) else real_vector(omega, "omega")
    return omega + 1j * checked_eta(eta, len(omega), is_smooth)
