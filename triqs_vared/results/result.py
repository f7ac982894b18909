"""What a solve returns."""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy.sparse import csr_array

from ..model.arrays import Array, largest, real_if_exact
from ..model.checks import positive_number, real_vector
from ..model.frozen import read_only_blocks
from ..model.operators import OperatorTensors, parse_operator
from ..model.problem import ImpurityProblem
from ..model.spectrum import Spectrum
from . import real_axis
from .correlation import Correlation
from .image import to_image
from .observables import Observables, observables
from .parameters import Bath, EffectiveModel, PoleModel, bath_by_block, effective_model
from .paths import replace_file, writable_path
from .record import LaterParts, Record
from .state import VariationalState

_ROUNDING = 1e-12
"""An imaginary part below this fraction of an operator's coefficients is rounding."""
_INSTANT_MODES = 8
"""The variational state of a cluster this small is found in a moment, so printing a result may ask for it."""


class Source(Protocol):
    """The driver's handle for what is computed when first read. None of it communicates between ranks."""

    @property
    def known(self) -> LaterParts:
        """What has been computed so far."""

    def state(self) -> VariationalState: ...

    def state_spectra(self) -> tuple[Spectrum, ...]: ...

    def cluster_spectra(self) -> tuple[Spectrum, ...]: ...

    def correlation(self, first: OperatorTensors, second: OperatorTensors) -> Correlation: ...

    def impurity_density_matrix(self) -> csr_array: ...


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The solution of an `ImpurityProblem`. Block quantities are dicts from block name to array.

    G and Σ on the Matsubara axis are there at once. The variational state (free energy, densities, expectation values)
    and the real axis are computed when first read, without any MPI communication. A result never changes: the arrays
    of its attributes are read-only, so copy one to work on it.
    """

    _problem: ImpurityProblem
    _record: Record
    _source: Source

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
        """Bath sites per orbital. An orbital whose whole bath is smaller has fewer."""
        return self._record.n_bath

    @property
    def route(self) -> str:
        """Where Σ comes from: the "exact" pole model, a "fit" or "variational" cluster, or the "mean field"."""
        return self._record.route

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
        """The levels and couplings of the cluster that gave Σ."""
        record, cluster = self._record, self._record.self_energy.cluster
        if cluster is None:
            raise ValueError('A Hartree-Fock result has no cluster. Solve with method="variational" or "fit".')
        return Bath(*bath_by_block(record.problem.structure, record.model.symmetry, cluster.baths, self._one_body))

    @property
    def effective_model(self) -> EffectiveModel:
        """The cluster of the variational state, and its orbitals."""
        return effective_model(self._record.problem.structure, self._source.state())

    @property
    def free_energy(self) -> float:
        """Φ̃ minus the free energy of the uncoupled bath: an upper bound on the pole model's."""
        return self._record.free_energy(self._source.state())

    @property
    def density(self) -> dict[str, Array]:
        """density[block][i, j] = ⟨c†_j c_i⟩ in the variational state."""
        return self._frozen(real_if_exact(self._source.state().density))

    def expectation(self, operator: Any) -> float | complex:
        """⟨operator⟩ in the variational state, for one- and two-body terms. It is a float for a Hermitian operator."""
        tensors, state = self._parse(operator, "operator"), self._source.state()
        value = tensors.expectation(state.density, state.pair_density)
        size = abs(tensors.constant) + largest(tensors.one_body) + largest(tensors.two_body)
        return value.real if abs(value.imag) <= _ROUNDING * size else value

    def observables(self, spin_pairs: Any = None) -> Observables:
        """Occupations, spin, bond strength, energy and entropy of the variational state.

        ``spin_pairs`` lists the (up, down) partners, as block names or as (block, index), where the names do not tell.
        """
        return observables(self._record.problem, self._source.state(), spin_pairs)

    def G_w(self, omega: Any, eta: float, *, source: str = "state") -> dict[str, Array]:
        """G(ω + iη): that of the variational ``"state"``, as in the paper, or by ``"dyson"`` from `Sigma_w`."""
        z = _real_axis(omega, eta)
        if source == "dyson":
            return self._split(real_axis.dyson_green(self._record.model, self._sigma_at(z), z))
        if source != "state":
            raise ValueError(f'source is {source!r}, but must be "state" or "dyson".')
        state = self._source.state()
        return self._split(real_axis.embedded_green(state.model, self._source.state_spectra(), state.rests, z))

    def Sigma_w(self, omega: Any, eta: float) -> dict[str, Array]:
        """Σ(ω + iη): the static part of `Sigma_iw` and the dynamic part of `cluster`."""
        return self._split(self._sigma_at(_real_axis(omega, eta)) + self._one_body)

    def correlation(self, A: Any, B: Any) -> Correlation:
        """⟨A(τ) B(0)⟩ and its susceptibility, for one- and two-body operators, in the uncorrected fitted cluster."""
        if self._record.self_energy.cluster is None:
            raise ValueError('Hartree-Fock results offer no correlation functions. Use method="variational" or "fit".')
        return self._source.correlation(self._parse(A, "A"), self._parse(B, "B"))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything to an HDF5 file, computing the deferred parts first. A failure leaves an old file whole."""
        target = writable_path(path)
        self._source.state_spectra()
        self._source.cluster_spectra()
        replace_file(target, to_image(self._record, self._source.known))

    def __reduce__(self) -> tuple[Any, ...]:
        """Leaves out the cached arrays, which would come back writable."""
        return Result, (self._problem, self._record, self._source)

    def __repr__(self) -> str:
        return f"<Result of {self.problem!r}: route {self.route!r}, n_bath={self.n_bath}>"

    def __str__(self) -> str:
        record, state = self._record, self._source.known.state
        if state is None and record.model.n_modes(record.sites) <= _INSTANT_MODES:
            state = self._source.state()
        correction = " with the first-order correction (not on the real axis)" if self.corrected else ""
        density = record.self_energy.density if state is None else state.density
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

    def _parse(self, operator: Any, name: str) -> OperatorTensors:
        return parse_operator(operator, self._record.problem.structure, name)

    def _split(self, full: Array) -> dict[str, Array]:
        return self._record.problem.structure.split(full)

    def _frozen(self, full: Array) -> dict[str, Array]:
        return read_only_blocks(self._split(full))

    def _sigma_at(self, z: Array) -> Array:
        cluster, static = self._record.self_energy.cluster, self._record.self_energy.moments[0]
        if cluster is None:
            return np.tile(static + 0j, (len(z), 1, 1))
        if self._record.self_energy.slope is not None:
            return real_axis.rising_self_energy_at(self._record.model, cluster, self._source.cluster_spectra(), z)
        return real_axis.self_energy_at(self._record.model, cluster, self._source.cluster_spectra(), static, z)


def contents(result: Result) -> tuple[Record, Source]:
    """The package's own way in, which adds nothing to the public class."""
    return result._record, result._source  # noqa: SLF001


def occupations(result: Result) -> dict[str, Array]:
    """⟨c†_j c_i⟩ of the state that gave Σ."""
    record = contents(result)[0]
    return record.problem.structure.split(real_if_exact(record.self_energy.density))


def impurity_density_matrix(result: Result) -> csr_array:
    """The impurity's many-body density matrix in the state that gave Σ. Bit p of an index is spin-orbital p."""
    return contents(result)[1].impurity_density_matrix()


def _real_axis(omega: Any, eta: Any) -> Array:
    return real_vector(omega, "omega") + 1j * positive_number(eta, "eta")
