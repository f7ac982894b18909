"""What a solve returns."""

from __future__ import annotations

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from threadpoolctl import threadpool_limits

from ..manybody.densities import impurity_state
from ..manybody.fock_maps import admix, rotate, with_particle_hole_image
from ..manybody.hamiltonian import impurity_matrix
from ..model.accuracy import warn
from ..model.arrays import Array, largest, real_if_exact, scaled_identity
from ..model.checks import positive_number, real_vector
from ..model.operators import parse_operator
from ..model.problem import ImpurityProblem
from ..model.spectrum import Spectrum
from ..response.correlation import correlation
from ..results import real_axis
from ..results.correlation import Correlation
from ..results.observables import Observables, observables
from ..results.parameters import Bath, EffectiveModel, PoleModel, bath_by_block, effective_model
from ..results.self_energy import SelfEnergy
from ..results.state import VariationalState
from ..selfenergy.real_axis import cluster_spectra
from .parallel import Team, default_threads, is_first_rank
from .stages import Stage


@dataclass
class Deferred:
    """The parts that are computed when first read. ``start`` is the state to begin the variational search from."""

    state: VariationalState | None = None
    start: VariationalState | None = None
    embedded_spectra: tuple[Spectrum, ...] | None = None
    cluster_spectra: tuple[Spectrum, ...] | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The solution of an `ImpurityProblem`. Block quantities are dicts from block name to array.

    G and Σ on the Matsubara axis are there at once. The variational state (free energy, densities, expectation values)
    and the real axis are computed when first read, without any MPI communication.
    """

    _stage: Stage
    _residual: float
    _dynamics: SelfEnergy
    _finished: bool
    _deferred: Deferred = field(default_factory=Deferred)

    @property
    def problem(self) -> ImpurityProblem:
        return self._stage.problem

    @property
    def omega_n(self) -> Array:
        """The Matsubara frequencies of `G_iw` and `Sigma_iw`."""
        return self.problem.omega_n

    @property
    def n_bath(self) -> int:
        """Bath sites per orbital. An orbital whose whole bath is smaller has fewer."""
        return self._stage.n_bath

    @property
    def route(self) -> str:
        """Where Σ comes from: the "exact" pole model, a "fit" or "variational" cluster, or the "mean field"."""
        return self._stage.route

    @property
    def corrected(self) -> bool:
        """Whether the Matsubara functions include the correction for the left-over hybridization."""
        return self._dynamics.corrected

    @property
    def real_axis_corrected(self) -> bool:
        """Whether `G_w` and `Sigma_w` include that correction. They do not."""
        return False

    @property
    def converged(self) -> bool:
        """False if a limit cut the work short, ``tolerance`` was missed, or a search run so far did not converge."""
        return self._finished and (self._deferred.state is None or self._deferred.state.converged)

    @property
    def error_estimate(self) -> float:
        """The expected largest error of `G_iw`."""
        errors, given = self._dynamics.errors, getattr(self.problem, "_input_error", 0.0)
        return float(np.hypot(errors.expected_error(self._residual), given * errors.green))

    @cached_property
    def Sigma_iw(self) -> dict[str, Array]:
        return self._split(self._dynamics.sigma + self._one_body)

    @cached_property
    def G_iw(self) -> dict[str, Array]:
        """(G0⁻¹ − Σ)⁻¹, with the input's own G0."""
        blocks = self.problem._blocks
        inverse = scaled_identity(1j * self.omega_n, blocks.size) - blocks.join(self.problem._weiss)
        return self._split(np.linalg.inv(inverse - self._dynamics.sigma - self._one_body))

    @property
    def Sigma_moments(self) -> dict[str, Array]:
        """Σ₀ and Σ₁ of Σ(iω) = Σ₀ + Σ₁/iω + …, from the state that gave Σ."""
        return self._split(self._dynamics.moments + np.array([self._one_body, 0 * self._one_body]) + 0j)

    @property
    def G_moments(self) -> dict[str, Array]:
        """The coefficients of 1, 1/iω and 1/(iω)² in G."""
        levels = self.pole_model.h_loc0
        return {b: np.array([0 * s[0], np.eye(len(s[0])), levels[b] + s[0]]) for b, s in self.Sigma_moments.items()}

    @property
    def pole_model(self) -> PoleModel:
        model = self._stage.model
        return PoleModel(
            *bath_by_block(self.problem._blocks, model.symmetry, model.baths, self._one_body), self._residual
        )

    @property
    def cluster(self) -> Bath:
        """The levels and couplings of the cluster that gave Σ."""
        if self._dynamics.cluster is None:
            raise ValueError('A Hartree-Fock result has no cluster. Solve with method="variational" or "fit".')
        symmetry = self._stage.model.symmetry
        return Bath(*bath_by_block(self.problem._blocks, symmetry, self._dynamics.cluster.baths, self._one_body))

    @property
    def effective_model(self) -> EffectiveModel:
        """The cluster of the variational state, and its orbitals."""
        return effective_model(self.problem._blocks, self._state)

    @property
    def free_energy(self) -> float:
        """Φ̃ minus the free energy of the uncoupled bath: an upper bound on the pole model's."""
        return self._state.free_energy + self.problem._interaction.constant.real

    @property
    def density(self) -> dict[str, Array]:
        """density[block][i, j] = ⟨c†_j c_i⟩ in the variational state."""
        return self._split(real_if_exact(self._state.density))

    def expectation(self, operator: Any) -> float | complex:
        """⟨operator⟩ in the variational state, for one- and two-body terms. It is a float for a Hermitian operator."""
        tensors = parse_operator(operator, self.problem._blocks, "operator")
        value = tensors.expectation(self._state.density, self._state.pair_density)
        size = abs(tensors.constant) + largest(tensors.one_body) + largest(tensors.two_body)
        return value.real if abs(value.imag) <= 1e-12 * size else value

    def observables(self, spin_pairs: Any = None) -> Observables:
        """Occupations, spin, bond strength, energy and entropy of the variational state.

        ``spin_pairs`` lists the (up, down) partners, as block names or as (block, index), where the names do not tell.
        """
        return observables(self.problem, self._state, spin_pairs)

    def G_w(self, omega: Any, eta: float, *, source: str = "state") -> dict[str, Array]:
        """G(ω + iη): that of the variational ``"state"``, as in the paper, or by ``"dyson"`` from `Sigma_w`."""
        z = _real_axis(omega, eta)
        if source == "dyson":
            return self._split(real_axis.dyson_green(self._stage.model, self._sigma_at(z), z))
        if source != "state":
            raise ValueError(f'source is {source!r}, but must be "state" or "dyson".')
        return self._split(real_axis.embedded_green(self._state.model, self._embedded_spectra, self._state.rests, z))

    def Sigma_w(self, omega: Any, eta: float) -> dict[str, Array]:
        """Σ(ω + iη): the static part of `Sigma_iw` and the dynamic part of `cluster`."""
        return self._split(self._sigma_at(_real_axis(omega, eta)) + self._one_body)

    def correlation(self, A: Any, B: Any) -> Correlation:
        """⟨A(τ) B(0)⟩ and its susceptibility, for one- and two-body operators, in the uncorrected fitted cluster."""
        if self._stage.options.is_mean_field:
            raise ValueError('Hartree-Fock results offer no correlation functions. Use method="variational" or "fit".')
        model, matrices = self._stage.model, []
        for name, operator in (("A", A), ("B", B)):
            tensors = parse_operator(operator, self.problem._blocks, name).rotated(model.symmetry.basis)
            matrix = impurity_matrix(real_if_exact(tensors.one_body), real_if_exact(tensors.two_body))
            constant = real_if_exact(np.full(matrix.shape[0], tensors.constant))
            matrices.append(matrix + csr_array((constant, (np.arange(len(constant)),) * 2)))
        with self._working() as workers:
            is_complex = any(np.iscomplexobj(matrix.data) for matrix in matrices)
            ensemble = self._stage.solver(workers).solve(self._stage.fitted_cluster(), force_complex=is_complex)
            return correlation(ensemble, matrices[0], matrices[1], np.pi / model.mesh_beta)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything to an HDF5 file, computing the deferred parts first. A failure leaves an old file whole."""
        from .files import save

        save(self, path)

    def __repr__(self) -> str:
        return f"<Result of {self.problem!r}: route {self.route!r}, n_bath={self.n_bath}>"

    def __str__(self) -> str:
        stage, state = self._stage, self._deferred.state
        if state is None and stage.model.n_modes(self.n_bath) <= 8:
            state = self._state
        correction = " with the first-order correction (not on the real axis)" if self.corrected else ""
        density = self._dynamics.density if state is None else state.density
        rows = {
            "problem": f"beta = {self.problem.beta:g}, blocks {dict(self.problem.gf_struct)}",
            "method": f"{stage.options.method}, n_bath = {self.n_bath}, {'' if self.converged else 'NOT '}converged",
            "pole model": f"{max(b.n_levels for b in stage.model.baths)} levels at most, residual {self._residual:.1e}",
            "self-energy": f"route {self.route}{correction}",
            "error of G": f"about {self.error_estimate:.1e}",
            "occupation": f"{np.trace(density).real:.6f}",
            "free energy": "not computed until it is read" if state is None else f"{self.free_energy:.8f}",
        }
        return "\n".join(f"{name:<13}{text}" for name, text in rows.items())

    def _split(self, full: Array) -> dict[str, Array]:
        return self.problem._blocks.split(full)

    @property
    def _one_body(self) -> Array:
        """The one-body part of ``h_int``, which users count to Σ and the model to the level."""
        return self.problem._interaction.one_body

    @contextmanager
    def _working(self) -> Iterator[Team]:
        with threadpool_limits(1):
            yield Team(self._stage.options.threads or default_threads(None), speaks=is_first_rank())

    @property
    def _state(self) -> VariationalState:
        if self._deferred.state is None:
            with self._working() as workers:
                self._optimize(workers.until(time.monotonic() + (self._stage.options.max_time or np.inf)))
        assert self._deferred.state is not None
        return self._deferred.state

    def _optimize(self, workers: Team) -> None:
        if self._deferred.state is None:
            self._deferred.state, self._deferred.start = self._stage.state(workers, self._deferred.start), None
            if not self._deferred.state.converged:
                message = "The variational search stopped before it converged. The free energy is still an upper bound."
                warn(message)

    @property
    def _embedded_spectra(self) -> tuple[Spectrum, ...]:
        state, deferred = self._state, self._deferred
        if deferred.embedded_spectra is None:
            if state.cluster is None:
                deferred.embedded_spectra = ()
            elif self._stage.is_exact:
                deferred.embedded_spectra = self._cluster_spectra
            else:
                rows = [q[: bath.n_orbitals] for q, bath in zip(state.orbitals, state.model.baths, strict=True)]
                with self._working() as workers:
                    deferred.embedded_spectra = cluster_spectra(self._stage.solver(workers), state.cluster, rows)
        return deferred.embedded_spectra

    @property
    def _cluster_spectra(self) -> tuple[Spectrum, ...]:
        cluster, deferred = self._dynamics.cluster, self._deferred
        if cluster is None:
            return ()
        if deferred.cluster_spectra is None:
            rows = [np.eye(bath.n_orbitals) for bath in cluster.baths]
            with self._working() as workers:
                deferred.cluster_spectra = cluster_spectra(self._stage.solver(workers), cluster, rows)
        return deferred.cluster_spectra

    def _sigma_at(self, z: Array) -> Array:
        cluster, static = self._dynamics.cluster, self._dynamics.moments[0]
        if cluster is None:
            return np.tile(static + 0j, (len(z), 1, 1))
        return real_axis.self_energy_at(self._stage.model, cluster, self._cluster_spectra, static, z)

    def _occupations(self) -> dict[str, Array]:
        """⟨c†_j c_i⟩ of the state that gave Σ."""
        return self._split(real_if_exact(self._dynamics.density))

    def _impurity_density_matrix(self) -> csr_array:
        """The impurity's many-body density matrix in the state that gave Σ. Bit p of an index is spin-orbital p."""
        dynamics, symmetry = self._dynamics, self._stage.model.symmetry
        n = len(symmetry.basis)
        if dynamics.cluster is None:
            vacuum = csr_array(([1.0], ([0], [0])), shape=(1 << n,) * 2)
            return admix(vacuum, np.zeros((n, n)), dynamics.density)
        rho = dynamics.impurity
        if rho is None:
            with self._working() as workers:
                rho = impurity_state(self._stage.solver(workers).solve(dynamics.cluster)).matrix()
        if self.route == "variational" and self._stage.options.mixing == "all":
            if self._stage.options.ansatz == "paper":
                raise ValueError(
                    'The impurity\'s density matrix is not offered for dynamics="variational" with ansatz="paper" and '
                    'mixing="all". Change one of the three.'
                )
            overlap = symmetry.join(
                [
                    q[: b.n_orbitals, : b.n_orbitals]
                    for q, b in zip(self._state.orbitals, dynamics.cluster.baths, strict=True)
                ]
            )
            rho = admix(rho, overlap, self._state.rest_density)
        if (mirror := self._stage.model.particle_hole) is not None:
            rho = with_particle_hole_image(rho, mirror)
        return rotate(rho, symmetry.basis)


def _real_axis(omega: Any, eta: Any) -> Array:
    return real_vector(omega, "omega") + 1j * positive_number(eta, "eta")


def occupations(result: Result) -> dict[str, Array]:
    return result._occupations()


def impurity_density_matrix(result: Result) -> csr_array:
    return result._impurity_density_matrix()
