"""A result as it might also be. The scatter of anything among these variants is its error."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..model.arrays import Array, hermitian
from ..model.functions.spectrum import Spectrum
from ..model.input.box import Request
from ..model.operators import OperatorTensors, mean_field, pair_energy, transform_pairs, wick
from .correlation import Correlation, one_error_larger
from .density import green_density
from .energy import correlation_energy
from .record import LaterParts, Record
from .smooth import N_DOUBTS, RealAxis
from .source import Source
from .spectral import Change, SmoothedSpectral, Spectral, VariedSpectral
from .state import VariationalState
from .thermodynamics import Thermodynamics
from .two_particle import TwoParticle
from .variation import Variation

_OF_MISMATCH = 0.5
"""Where G and the state that gave it disagree on a number, either is taken to be wrong by this share of that."""


Variant = tuple[Record, Source, Spectral]


@dataclass(frozen=True)
class Variants:
    """Of a ``record`` whose results give this ``density`` and ``cumulant``."""

    record: Record
    source: Source
    spectral: Spectral
    density: Array
    cumulant: Callable[[bool], Array]

    def __iter__(self) -> Iterator[Variant]:
        """Each variation of Σ(iω), each doubt of its continuation, and the errors of what is computed apart."""
        record, kept, omega = self.record, dict[Any, Any](), self.record.problem.omega
        found = record.self_energy
        density, energy, is_sure = _of_green(record)
        two_body = transform_pairs(record.model.two_body, record.model.symmetry.basis)
        in_state = self.density if record.density is None else found.density

        def variant(own: Record, change: Change, more_density: Any = 0.0, more_energy: float = 0.0) -> Variant:
            def cumulant(with_folded: bool) -> Array:
                plain = self.cumulant(with_folded)
                return plain * (1 + more_energy / (min(pair_energy(two_body, plain).real, energy) or -np.inf))

            of_state = _screened(record, two_body, more_density) if np.ndim(more_density) else 0.0
            more_density = of_state if record.density is None else more_density
            own = replace(own, self_energy=replace(own.self_energy, density=in_state + of_state))
            own = replace(own, density=self.density + more_density)
            return own, _Varied(self.source, kept, more_density, cumulant), VariedSpectral(self.spectral, change)

        for variation in record.variations or ():
            moved = replace(found, sigma=found.sigma + variation.on(omega), moments=found.moments + variation.moments)
            other, others, _ = _of_green(own := replace(record, self_energy=moved))
            yield variant(own, partial(_change, variation), other - density, others - energy)
        for number in range(N_DOUBTS):
            yield variant(record, partial(_doubt, number))
        if is_sure and not record.is_exact and not record.is_mean_field:
            yield variant(record, _no_change, _OF_MISMATCH * hermitian(density - found.density))
            yield variant(
                record, _no_change, 0.0, _OF_MISMATCH * (energy - pair_energy(two_body, self.cumulant(False)).real)
            )
        same = variant(record, _no_change)[0]
        yield same, _Apart(self.source, kept, 0.0, self.cumulant, same), SmoothedSpectral(self.spectral, _no_change)


def _change(variation: Variation, axis: RealAxis, z: Array) -> Array:
    return axis.change(variation, z)


def _doubt(number: int, axis: RealAxis, z: Array) -> Array:
    return axis.doubt(number, z)


def _no_change(axis: RealAxis, z: Array) -> float:
    return 0.0


def scatter(value: Any, others: Sequence[Any]) -> Any:
    """The root of the sum of the squared differences, for each number in ``value``."""
    if isinstance(value, Mapping):
        return {key: scatter(own, [other[key] for other in others]) for key, own in value.items()}
    if isinstance(value, list | tuple):
        errors = [scatter(own, [other[k] for other in others]) for k, own in enumerate(value)]
        return tuple(errors) if isinstance(value, tuple) else errors
    numbers = np.asarray(value)
    if numbers.dtype.kind not in "iufc":
        raise TypeError(
            f"function returns {type(value).__name__}, which has no error. Return numbers or arrays, or dicts, lists "
            "or tuples of them."
        )
    if any(np.shape(other) != numbers.shape for other in others):
        raise ValueError("function returns arrays whose shape depends on the result. Return ones of a fixed shape.")
    with np.errstate(invalid="ignore"):  # equal infinities do not differ
        total = np.sqrt(sum(np.where(other == numbers, 0, np.abs(other - numbers)) ** 2 for other in others))
    return total if numbers.ndim else float(total)


def _screened(record: Record, two_body: Array, change: Array) -> Array:
    """A change of G's density, as a state would have it: the repulsion undoes most of that of the total charge."""
    green, n = record.green(), len(change)
    response = 2 * hermitian((green @ mean_field(two_body, np.eye(n)) @ green).sum(axis=0)) / record.model.mesh_beta
    stiffness = n - np.trace(response).real
    return change + response * np.trace(change).real / stiffness if stiffness > n else change


def _of_green(record: Record) -> tuple[Array, float, bool]:
    """The density and the correlation energy that G and Σ have, and whether the mesh can tell them."""
    found, model = record.self_energy, record.model
    if found.slope is not None:
        green, dynamic = record.green(), found.sigma - found.moments[0]
        dynamic = dynamic - 1j * record.problem.omega[:, None, None] * found.slope
        energy = float(np.einsum("wij,wji->", dynamic, green).real) / model.mesh_beta
        return 2 * hermitian(green.sum(axis=0)) / model.mesh_beta, energy, False  # plain sums, which serve for changes
    density, is_sure = green_density(model, record.problem.omega, found.sigma, found.moments)
    energy = correlation_energy(model, record.problem.omega, found.sigma, found.moments)
    return density, energy, is_sure and bool(np.isfinite(model.beta))


@dataclass(frozen=True)
class _Varied:
    """A `Source` with ``more_density`` and another cumulant. What takes time is ``kept`` for all variants."""

    source: Source
    kept: dict[Any, Any]
    more_density: Any
    own_cumulant: Callable[[bool], Array]

    @property
    def known(self) -> LaterParts:
        return self.source.known

    def state(self) -> VariationalState:
        state = self.source.state()
        density = state.density + self.more_density
        return replace(state, density=density, pair_density=wick(density) + state.cumulant)

    def state_spectra(self) -> tuple[Spectrum, ...]:
        return self.source.state_spectra()

    def cluster_spectra(self) -> tuple[Spectrum, ...]:
        return self.source.cluster_spectra()

    def thermodynamics(self) -> Thermodynamics:
        return self.source.thermodynamics()

    def correlation(self, first: OperatorTensors, second: OperatorTensors, n_bath: int | None) -> Correlation:
        key = n_bath, *((own.constant, *own.anomalous, *(t.tobytes() for t in own.tensors)) for own in (first, second))
        if key not in self.kept:
            self.kept[key] = self.source.correlation(first, second, n_bath)
        return self.kept[key]

    def two_particle(self, requests: Sequence[Request], n_bath: int | None, comm: Any) -> list[TwoParticle]:
        if (key := (repr(requests), n_bath)) not in self.kept:
            self.kept[key] = self.source.two_particle(requests, n_bath, comm)
        return self.kept[key]

    def cumulant(self, *, with_folded: bool) -> Array:
        return self.own_cumulant(with_folded)

    def impurity_density_matrix(self) -> csr_array:
        return self.source.impurity_density_matrix()


@dataclass(frozen=True)
class _Apart(_Varied):
    """One in which all that has a solve of its own is off by its own error."""

    record: Record

    def state(self) -> VariationalState:
        """The best values in place of the variational ones."""
        state, best, density = self.source.state(), self.thermodynamics(), self.record.density
        assert density is not None
        pairs = wick(self.record.self_energy.density) + self.own_cumulant(True)
        return replace(state, density=density, pair_density=pairs, free_energy=best.free_energy, entropy=best.entropy)

    def thermodynamics(self) -> Thermodynamics:
        best = self.source.thermodynamics()
        return Thermodynamics(best.free_energy - best.error / self.record.model.beta, best.entropy + best.error, 0.0)

    def correlation(self, first: OperatorTensors, second: OperatorTensors, n_bath: int | None) -> Correlation:
        return one_error_larger(super().correlation(first, second, n_bath))

    def two_particle(self, requests: Sequence[Request], n_bath: int | None, comm: Any) -> list[TwoParticle]:
        return [
            TwoParticle({pair: x + own.error_estimate for pair, x in own.items()}, own.error_estimate, own.n_bath)
            for own in super().two_particle(requests, n_bath, comm)
        ]
