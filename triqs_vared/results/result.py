"""What a solve returns."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..model.arrays import ROUNDING, Array, largest, real_if_exact
from ..model.core_level import CoreLevel
from ..model.frozen import read_only, read_only_blocks
from ..model.functions.poles import Poles
from ..model.input.box import checked_request
from ..model.input.checks import whole_number
from ..model.input.real_axis import checked_tolerance, frequencies
from ..model.problem import ImpurityProblem
from ..model.spinors import Spinors
from ..model.structure import BlockStructure
from . import core_spectra
from .correlation import Correlation, with_real_axis
from .joined import cluster_baths
from .observables import Observables, observables
from .parameters import Bath, EffectiveModel, PoleModel, bath_by_block, effective_model
from .record import Record, require_cluster
from .smooth import has_few_levels
from .source import Source
from .two_particle import TwoParticle
from .values import Values
from .variants import error_of

_INSTANT_MODES = 8
"""The variational state of a cluster this small is found in a moment, so printing a result may ask for it."""


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The solution of an `ImpurityProblem`. Block quantities are dicts from block name to array.

    G and Σ on the Matsubara axis are there at once. The variational state (free energy, observables) and the real axis
    are computed when first read, without any MPI communication. A result never changes: the arrays of its
    attributes are read-only, so copy one to work on it.
    """

    _problem: ImpurityProblem
    _values: Values
    _save: Callable[[Result, str | os.PathLike[str]], None]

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
        called "truncated", diagrams that were "sampled" by Monte Carlo, or the "mean field".
        """
        return self._record.solution.kind.value

    @property
    def excitations(self) -> int:
        """The most particles and holes outside the cluster: the limit, if one was given, or else the most that a
        determinant of the heaviest state has. It is 0 without a selected basis.
        """
        return max((own.excitations for own in self._record.selected), default=0)

    @property
    def spectrum_error_estimate(self) -> float | None:
        """The expected ∫ |δA(ω)| dω of the worst orbital, at a resolution of ω/10. None without a selected basis."""
        return max((own.spectrum_error for own in self._record.selected), default=None)

    @property
    def corrected(self) -> bool:
        """Whether the Matsubara functions include the correction for the left-over hybridization."""
        return self._record.is_corrected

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
        """(G0⁻¹ − Σ)⁻¹, with the input's own G0. With pairing, the anomalous parts enter too."""
        return dict(self._green)

    @property
    def Sigma_an_iw(self) -> dict[tuple[str, str], Array]:
        """The anomalous self-energy by pair of blocks. Its static part [a, b][i, j] is the field of c†_ai c†_bj."""
        return read_only_blocks(self._spinors.anomalous(self._spinors.exchanged(self._record.sigma())))

    @property
    def G_an_iw(self) -> dict[tuple[str, str], Array]:
        """G_an[a, b][i, j] = −⟨T c_ai c_bj⟩ for each pair of blocks. It is zero without pairing."""
        return read_only_blocks(self._spinors.anomalous(self._spinors.exchanged(self._record.green())))

    @property
    def Sigma_moments(self) -> dict[str, Array]:
        """Σ₀ and Σ₁ of Σ(iω) = Σ₀ + Σ₁/iω + …, from the state that gave Σ."""
        return self._frozen(self._spinors.moments(self._sigma_moments))

    @property
    def G_moments(self) -> dict[str, Array]:
        """The coefficients of 1, 1/iω and 1/(iω)² in G."""
        level, Z = self._structure.join(self.pole_model.h_loc0), self._record.solution.weight
        return self._frozen(self._spinors.moments(np.array([0 * Z, Z, Z @ (level + self._sigma_moments[0]) @ Z])))

    @property
    def pole_model(self) -> PoleModel:
        """The bath that stands in for the input."""
        record = self._record
        bath = bath_by_block(record.problem.structure, record.model.symmetry, record.model.baths, self._one_body)
        return PoleModel(*bath, record.residual)

    @property
    def cluster(self) -> Bath:
        """The levels and couplings of the cluster that gave Σ. For a selected basis, which has the whole bath, they are
        those of the natural orbitals that are least full or empty. For sampled diagrams, which have the whole bath too,
        they are a fit with one site for each orbital.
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
        return self._values.free_energy()

    @property
    def density(self) -> dict[str, Array]:
        """density[block][i, j] = ⟨c†_j c_i⟩.

        It is that of `G_iw` for the default method and dynamics on the "fit" route at finite β, and that of the cluster
        if a range of charges takes weight from G. Sampled diagrams give their own. Else it is that of the variational
        state.
        """
        return read_only_blocks(self._spinors.density(real_if_exact(self._values.density())))

    @property
    def valence_histogram(self) -> Array:
        """The probability of each number of electrons on the impurity, from 0 on, in the state that gave Σ."""
        return read_only(self._values.valence_histogram())

    @property
    def quasiparticle_weight(self) -> dict[str, Array]:
        """Z = 1 / (1 − ∂ Re Σ_ii / ∂ω) at ω = 0 for each orbital, from the smooth `Sigma_w`. An insulator has 0."""
        return self._by_orbital(self._values.checked_weight())

    @property
    def scattering_rate(self) -> dict[str, Array]:
        """−Im Σ_ii(0) for each orbital, from the smooth `Sigma_w`. A quasiparticle's half width is Z times that."""
        return self._by_orbital(self._values.quasiparticles[1])

    @property
    def interaction_energy(self) -> float:
        """⟨h_int⟩, which ``expectation(h_int)`` gives too."""
        return self._values.expectation(self._record.problem.interaction).real

    @property
    def entropy(self) -> float:
        """That of impurity and bath, less that of the uncoupled bath, in units of k_B. It takes a solve of its own."""
        return self._values.entropy()

    def error_of(self, function: Callable[[Result], Any]) -> Any:
        """The expected error of whatever ``function`` reads from a result, in the same shape.

        It is called on some thirty variants of this result, and returns numbers or arrays, or dicts, lists or tuples of
        them. For example, ``result.error_of(lambda r: r.Sigma_w(omega)["up"].imag)``.
        """
        if not callable(function):
            raise TypeError(
                f"function must take a result, as lambda r: r.density does, and not be {type(function).__name__}."
            )
        if self._record.solution.uncertainty.variations is None:
            raise ValueError(
                "This result has no error bars, as an earlier release stored it. Its error_estimate is that of G. "
                "For others, solve again: solve(result.problem, start=result)."
            )
        return error_of(self._values, lambda values: function(replace(self, _values=values)))

    def expectation(self, operator: Any) -> float | complex:
        """⟨operator⟩ for one- and two-body terms, and for pairs. It is a float for a Hermitian operator.

        One-body terms are those of `density`. Two-body terms are those of the impurity's density matrix.
        """
        tensors = self._spinors.operator(operator, "operator")
        value = self._values.expectation(tensors)
        size = abs(tensors.constant) + largest(tensors.one_body) + tensors.pairs.largest()
        return value.real if abs(value.imag) <= ROUNDING * size else value

    def observables(self, spin_pairs: Any = None) -> Observables:
        """Occupations, spin, bond strength, energy and entropy of the variational state.

        With the default method and dynamics the entropy is `entropy`, unless ``n_bath`` was given for a bath of levels.
        ``spin_pairs`` lists the (up, down) partners, as block names or as (block, index), where the names do not tell.
        """
        record, values = self._record, self._values
        record.problem.refuse_pairing("observables", "Use density, expectation, free_energy and entropy.")
        state = values.state()
        if record.solution.uncertainty.variations is None or not _is_default(record):
            return observables(record.problem, state, spin_pairs, values.free_energy, values.state_entropy)
        state = replace(state, bath_occupation=state.bath_occupation + values.beyond_pole_model()[1])
        return observables(
            record.problem, state, spin_pairs, values.free_energy, values.entropy, self._source.has_thermodynamics
        )

    def G_w(
        self, omega: Any, eta: Any = None, *, source: str | None = None, tolerance: float | None = None
    ) -> dict[str, Array]:
        """G(ω + iη), by Dyson's equation from `Sigma_w` and a smooth Δ. The arguments are those of `Sigma_w`.

        Without ``eta``, a line that is narrower than the grid ``omega`` keeps its weight: the trapezoidal rule finds it
        on the points beside it. With a positive ``eta``, ``source="state"`` gives the G of the variational state, as
        in the paper. That is the default if the solve was given a method or a size, unless ``source="dyson"``.
        """
        return self._spinors.normal(self._green_w(omega, eta, source, tolerance))

    def Sigma_w(self, omega: Any, eta: Any = None, *, tolerance: float | None = None) -> dict[str, Array]:
        """Σ(ω + iη), on an array of frequencies or a real mesh of TRIQS.

        Without ``eta`` it is smooth, causal, and agrees with `Sigma_iw`, but an atom, or a bath of a few levels that
        was solved whole, has its true poles. With a positive ``eta``, which is a number or one for each frequency, a
        basis grows until the spectrum settles, as for `xas`. A solve that was given a method, ``n_bath``,
        ``excitations`` or a range of charges has its own poles there instead.
        """
        return self._spinors.normal(self._sigma_w(omega, eta, tolerance))

    def G_an_w(
        self, omega: Any, eta: Any = None, *, source: str | None = None, tolerance: float | None = None
    ) -> dict[tuple[str, str], Array]:
        """The anomalous part of `G_w`, by pair of blocks."""
        return self._spinors.anomalous(self._green_w(omega, eta, source, tolerance))

    def Sigma_an_w(
        self, omega: Any, eta: Any = None, *, tolerance: float | None = None
    ) -> dict[tuple[str, str], Array]:
        """The anomalous part of `Sigma_w`, by pair of blocks."""
        return self._spinors.anomalous(self._sigma_w(omega, eta, tolerance))

    def xas(
        self, core: CoreLevel, omega: Any, eta: Any, polarization: Any = None, *, tolerance: float | None = None
    ) -> Array:
        """The X-ray absorption Σ_f |⟨f|T|i⟩|² at the energies ``omega`` = E_f − E_i, as a thermal mean.

        The dipole is T = Σ ⟨m|ε·r̂|m′⟩ d†_m p_m′. The basis grows until the spectrum settles, within a budget of time.

        Args:
            core: The core level.
            omega: The photon's energies, without that of the edge.
            eta: The half width of each line, which is a Lorentzian of unit area: a number, or one for each energy.
            polarization: Any complex vector ε. By default the spectrum is the mean over all directions.
            tolerance: The ∫ |δI| / ∫ I at which the growth ends, however long it takes.
        """
        return core_spectra.xas(self._values, core, omega, eta, polarization, tolerance)

    def xps(self, core: CoreLevel, omega: Any, eta: Any, *, tolerance: float | None = None) -> Array:
        """The photoemission from all states of the core, at the binding energies ``omega``. See `xas`."""
        return core_spectra.xps(self._values, core, omega, eta, tolerance)

    def rixs(
        self,
        core: CoreLevel,
        omega: Any,
        loss: Any,
        eta: Any,
        eta_loss: Any,
        polarization: Any = None,
        *,
        tolerance: float | None = None,
    ) -> Array:
        """Σ_f |⟨f| T†_out (ω + E_i − H + iη)⁻¹ T_in |i⟩|² at ``loss`` = E_f − E_i, as (len(omega), len(loss)).

        Its lines have the half width ``eta_loss``. ``polarization`` is a pair: in and out. Either may be None, for the
        mean over its directions. See `xas`.
        """
        return core_spectra.rixs(self._values, core, (omega, eta), (loss, eta_loss), polarization, tolerance)

    def correlation(self, A: Any, B: Any, *, n_bath: int | None = None) -> Correlation:
        """⟨A(τ) B(0)⟩ and its susceptibility, with an ``error_estimate``.

        Each term of A and B has two or four operators, and may change the particle number, as a pair does. A cluster or
        a selected basis grows until they settle, within a budget of time. ``n_bath`` asks for a cluster with that many
        sites per orbital.
        """
        require_cluster(self._record)
        first, second = self._spinors.operator(A, "A"), self._spinors.operator(B, "B")
        found = self._values.correlation(first, second, _checked_sites(n_bath))
        is_resolved = n_bath is None and self._values.is_resolved
        return with_real_axis(found, partial(self._values.susceptibility, first, second) if is_resolved else None)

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
        request = checked_request(self._spinors.blocks, channel, n_bosonic, n_fermionic, block_order, blocks, part)
        return self._values.two_particle(request, _checked_sites(n_bath), comm)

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
        request = checked_request(self._spinors.blocks, *arguments, summed=True)
        return self._values.two_particle(request, _checked_sites(n_bath), comm)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything to an HDF5 file, computing the deferred parts first. A failure leaves an old file whole."""
        self._save(self, path)

    def __reduce__(self) -> tuple[Any, ...]:
        """Leaves out the cached arrays, which would come back writable."""
        return Result, (self._problem, self._values, self._save)

    def __repr__(self) -> str:
        return f"<Result of {self.problem!r}: route {self.route!r}, n_bath={self.n_bath}>"

    def __str__(self) -> str:
        record, state = self._record, self._source.known.state
        solved = [part.record for part in record.parts if part.interacts] if record.parts else [record]
        if state is None and all(each.model.n_modes(each.sites) <= _INSTANT_MODES for each in solved):
            state = self._source.state()
        correction = " with the first-order correction" if self.corrected else ""
        correction += f" to {self.excitations} excitations" if record.selected else ""
        correction += "".join(f": {own}" for own in record.sampled[:1])
        density = record.solution.density if state is None and record.density is None else self._values.density()
        method, levels = record.options["method"], max(bath.n_levels for bath in record.model.baths)
        rows = {
            "problem": f"beta = {self.problem.beta:g}, blocks {dict(self.problem.gf_struct)}",
            "method": f"{method}, n_bath = {self.n_bath}, {'' if self.converged else 'NOT '}converged",
            "pole model": f"{levels} levels at most, residual {record.residual:.1e}",
            "self-energy": f"route {self.route}{correction}",
            "error of G": f"about {self.error_estimate:.1e}",
            "occupation": f"{sum(np.trace(own).real for own in self._spinors.density(density).values()):.6f}",
            **self._paper_rows(state is not None),
            "free energy": "not computed until it is read" if state is None else f"{self.free_energy:.8f}",
        }
        return "\n".join(f"{name:<13}{text}" for name, text in rows.items())

    def _paper_rows(self, has_state: bool) -> dict[str, str]:
        """Those numbers that are known, or take a moment."""
        record, rows = self._record, {}
        records = [part.record for part in record.parts if part.interacts] or [record]
        if has_state if record.density is None else all(own.solution.impurity is not None for own in records):
            rows["<h_int>"] = f"{self.interaction_energy:.6f}"
        values = self._values
        if "quasiparticles" in vars(values) or (
            record.model.n_spin_orbitals <= _INSTANT_MODES and values.axis.is_continued
        ):
            for name, numbers in zip(("Z", "-Im Sigma(0)"), values.quasiparticles, strict=True):
                rows[name] = ", ".join(dict.fromkeys(f"{value:.3g}" for value in numbers))
        if has_state and record.is_exact:
            rows["entropy"] = f"{self.entropy:.4f}"
        return rows

    @cached_property
    def _sigma(self) -> dict[str, Array]:
        return self._frozen(self._spinors.exchanged(self._record.sigma()))

    @cached_property
    def _green(self) -> dict[str, Array]:
        return self._frozen(self._spinors.exchanged(self._record.green()))

    @property
    def _record(self) -> Record:
        return self._values.record

    @property
    def _source(self) -> Source:
        return self._values.source

    @property
    def _one_body(self) -> Array:
        return self._record.problem.interaction.one_body

    @property
    def _structure(self) -> BlockStructure:
        return self._record.problem.structure

    @property
    def _spinors(self) -> Spinors:
        return self._record.problem.spinors

    @property
    def _sigma_moments(self) -> Array:
        return self._record.solution.moments + np.array([self._one_body, 0 * self._one_body]) + 0j

    def _frozen(self, full: Array) -> dict[str, Array]:
        return read_only_blocks(self._spinors.normal(full))

    def _by_orbital(self, values: Array) -> dict[str, Array]:
        return read_only_blocks({block: values[own] for block, own in self._spinors.blocks.slices.items()})

    def _green_w(self, omega: Any, eta: Any, source: str | None, tolerance: Any) -> Array:
        if source not in (None, "state", "dyson"):
            raise ValueError(f'source is {source!r}, but must be "state" or "dyson".')
        green = partial(self._values.green, source=source, tolerance=checked_tolerance(tolerance))
        return self._spinors.at(green, frequencies(omega, eta))

    def _sigma_w(self, omega: Any, eta: Any, tolerance: Any) -> Array:
        sigma = partial(self._values.sigma, tolerance=checked_tolerance(tolerance))
        return self._spinors.at(sigma, frequencies(omega, eta)) + self._spinors.exchanged(self._one_body)


def contents(result: Result) -> tuple[Record, Source]:
    """The package's own way in, which adds nothing to the public class."""
    return result._record, result._source  # noqa: SLF001


def has_poles(result: Result) -> bool:
    """Whether the spectrum is made of lines, which a picture has to broaden."""
    return has_few_levels(contents(result)[0])


def occupations(result: Result) -> dict[str, Array]:
    """⟨c†_j c_i⟩ of the state that gave Σ."""
    record = contents(result)[0]
    return record.problem.spinors.density(real_if_exact(record.solution.density))


def normal_baths(result: Result) -> dict[str, Poles]:
    """h_loc0 + Δ of the pole model in the user's blocks, without any anomalous part."""
    model = result.pole_model
    baths = {
        b: Poles(np.array(h), np.array(model.energies[b]), np.array(model.couplings[b]))
        for b, h in model.h_loc0.items()
    }
    return contents(result)[0].problem.spinors.normal_poles(baths)


def impurity_density_matrix(result: Result) -> csr_array:
    """The impurity's many-body density matrix in the state that gave Σ. Bit p of an index is spin-orbital p."""
    record, source = contents(result)
    record.problem.refuse_pairing("The density matrix by particle number", "Use result.expectation.")
    return source.impurity_density_matrix()


def _checked_sites(n_bath: Any) -> int | None:
    return None if n_bath is None else whole_number(n_bath, "n_bath", 0)


def _is_default(record: Record) -> bool:
    """Whether nobody has asked for a certain state. That of a continuum's pole model has an arbitrary entropy."""
    options, has_levels = record.options, record.problem.poles is not None or has_few_levels(record)
    return record.is_general and not (has_levels and (options["n_bath"] is not None or options["excitations"]))
