"""A result as it might also be, one variant for each approximation. Their scatter is the error of anything."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial, reduce
from itertools import chain, product
from typing import Any, TypeVar

import numpy as np

from ..model.arrays import Array, block_product, hermitian
from ..model.input.box import Request
from ..model.operators import OperatorTensors
from ..model.pairs import Pairs
from .correlation import Correlation, one_error_larger
from .density import correlation_energy, green_density
from .real_axis import has_one_green
from .record import Part, Record
from .resolved import CAUSES, Resolved, Spectra
from .smooth import N_CONTINUATIONS, RealAxis
from .solution import Route
from .state import VariationalState
from .two_particle import TwoParticle
from .uncertainty import StateChange, Variation
from .values import Values

_OF_MISMATCH = 0.5
"""Where G and the state that gave it disagree on a number, either is taken to be wrong by this share of that."""
_FEW_CHARGES = 1e-11
"""Below this relative singular value, a histogram has too few charges for another moment to change."""

T = TypeVar("T")


def error_of(values: Values, function: Callable[[Values], Any]) -> Any:
    """The root of the sum of the squared changes of what ``function`` reads."""
    same, record = _Same(values), values.record

    def variants() -> Iterator[Values]:
        """One at a time, as each may hold a Σ of its own."""
        yield from (_Varied(same, *each) for each in variations_of(record))
        yield from (_Continued(same, number) for number in range(N_CONTINUATIONS))
        yield from (_OtherSpectra(same, number) for number in range(len(CAUSES)))
        yield from (kind(same) for kind in (_OnInput, _OwnSolves))
        if not (record.is_exact or record.is_mean_field):
            yield from (_SumRule(same, of_energy=of_energy) for of_energy in (False, True))

    return scatter(function(same), map(function, variants()))


def variations_of(record: Record) -> Iterator[tuple[Variation, Part | None]]:
    """Those of the record and of each part."""
    for owner, part in [(record, None), *((part.record, part) for part in record.parts)]:
        yield from ((variation, part) for variation in owner.solution.uncertainty.variations or ())


class _Same(Values):
    """The values of ``base``. What takes time is ``kept`` for all variants."""

    def __init__(self, values: Values) -> None:
        """Of the result's own values, or like another variant."""
        self.base: Values = values.base if isinstance(values, _Same) else values
        self.kept: dict[Any, Any] = values.kept if isinstance(values, _Same) else {}
        self.source = values.source

    @cached_property
    def record(self) -> Record:  # type: ignore[override]
        return self.base.record

    @cached_property
    def axis(self) -> RealAxis:
        return self.base.axis

    @cached_property
    def axis_with_lines(self) -> RealAxis:
        return self.base.axis_with_lines

    @cached_property
    def spectra(self) -> Spectra:
        return self.base.spectra

    @cached_property
    def is_insulating(self) -> Array:
        return self.base.is_insulating

    def checked_weight(self) -> Array:
        """Only the result itself warns."""
        return self.quasiparticles[0]

    def correlation(self, first: OperatorTensors, second: OperatorTensors, n_bath: int | None) -> Correlation:
        key = n_bath, *((own.constant, *own.anomalous, *(t.tobytes() for t in own.tensors)) for own in (first, second))
        return self.once(key, lambda: self.base.correlation(first, second, n_bath))

    def two_particle(self, request: Request, n_bath: int | None, comm: Any) -> TwoParticle:
        return self.once((request, n_bath), lambda: self.base.two_particle(request, n_bath, comm))

    def resolved_sigma(self, z: Array, tolerance: float | None) -> tuple[Resolved, Array | None]:
        return self.once(("resolved", z.tobytes(), tolerance), lambda: self.base.resolved_sigma(z, tolerance))

    def smooth_sigma(self, z: Array, axis: RealAxis) -> Array:
        return self.once((axis, z.tobytes()), lambda: self.base.smooth_sigma(z, axis))

    def weiss(self, z: Array) -> Array:
        return self.once(("weiss", z.tobytes()), lambda: self.base.weiss(z))

    def sums_of_green(self) -> tuple[Array, float, bool]:
        return self.once("sums", lambda: _of_green(self.base.record))

    def once(self, key: Any, compute: Callable[[], T]) -> T:
        if key not in self.kept:
            self.kept[key] = compute()
        return self.kept[key]


class _Changed(_Same):
    """With a `change` of the state, and one of the `density_of_green`."""

    @cached_property
    def change(self) -> StateChange:
        raise NotImplementedError

    def density_of_green(self) -> Array:
        return self.change.density

    def state(self) -> VariationalState:
        state = self.base.state()
        return replace(state, density=state.density + self.change.density, cumulant=self._changed(state.cumulant))

    def density(self) -> Array:
        is_of_state = self.base.record.density is None
        return self.base.density() + (self.change.density if is_of_state else self.density_of_green())

    def cumulant(self, *, with_folded: bool) -> Pairs:
        return self._changed(self.base.cumulant(with_folded=with_folded))

    def density_of_state(self) -> Array:
        return self.base.density_of_state() + self.change.density

    def free_energy(self) -> float:
        return self.base.free_energy() + self.change.free_energy

    def valence_histogram(self) -> Array:
        """Times a + b N + c N², so that ⟨N⟩ and ⟨N²⟩ change as the density matrices do."""
        own: Array = self.once("histogram", self.base.valence_histogram)
        powers: Array = np.arange(len(own))[:, None] ** np.arange(3)
        moments = [0.0, *((self.expectation(x) - self.base.expectation(x)).real for x in map(self._charges, (1, 2)))]
        return own * (1 + powers @ np.linalg.lstsq(powers.T * own @ powers, moments, rcond=_FEW_CHARGES)[0])

    def _charges(self, power: int) -> OperatorTensors:
        spinors = self.base.record.problem.spinors
        number = [[(True, label), (False, label)] for label in spinors.blocks.labels]
        terms = [([*chain(*factors)], 1.0) for factors in product(number, repeat=power)]
        return self.once(("N", power), lambda: spinors.operator(terms, "N"))

    def _changed(self, cumulant: Pairs) -> Pairs:
        return cumulant if self.change.cumulant is None else cumulant + Pairs.of(self.change.cumulant)

    def _with_energy(self, energy: float) -> Pairs:
        """The change of the cumulant, by a factor, that adds this to the correlation energy."""
        cumulant = self.base.cumulant(with_folded=False)
        own = min(self.base.record.problem.interaction.pairs.energy(cumulant).real, self.sums_of_green()[1])
        return cumulant * (energy / own if own else 0.0)


class _Varied(_Changed):
    """With a variation of the record, or of one ``part``."""

    def __init__(self, same: _Same, variation: Variation, part: Part | None) -> None:
        super().__init__(same)
        self._variation, self._part = variation, part

    @cached_property
    def record(self) -> Record:  # type: ignore[override]
        record, own = self.base.record, self._variation
        sigma, moments = (self._spread(change) for change in (own.on(record.problem.omega), own.moments))
        return replace(
            record,
            solution=replace(
                record.solution, sigma=record.solution.sigma + sigma, moments=record.solution.moments + moments
            ),
        )

    @cached_property
    def change(self) -> StateChange:
        measured, part = self._variation.state, self._part
        if measured is None:
            return StateChange(_screened(self.base.record, self.density_of_green()))
        free_energy = measured.free_energy * (1 if part is None else len(part.piece.orbitals))
        return StateChange(self._spread(measured.density), None, free_energy)

    def density_of_green(self) -> Array:
        """Or that of the sampled diagrams, which stands in its place."""
        return self._sums[0] - self.sums_of_green()[0] if self._variation.state is None else self.change.density

    def own_sigma(self, z: Array) -> Array:
        return super().own_sigma(z) + self.axis.change(self._variation, self._part, z)

    def smooth_sigma(self, z: Array, axis: RealAxis) -> Array:
        return super().smooth_sigma(z, axis) + axis.change(self._variation, self._part, z)

    def own_green(self, z: Array, *, by_dyson: bool) -> Array:
        is_of_state = not (by_dyson or has_one_green(self.base.record))
        return self.base.own_green(z, by_dyson=False) if is_of_state else super().own_green(z, by_dyson=by_dyson)

    @cached_property
    def _sums(self) -> tuple[Array, float, bool]:
        return _of_green(self.record)

    def _changed(self, cumulant: Pairs) -> Pairs:
        measured, part = self._variation.state, self._part
        if measured is None:
            return cumulant + self._with_energy(self._sums[1] - self.sums_of_green()[1])
        if measured.cumulant is None:
            return cumulant
        return cumulant + (
            Pairs.of(measured.cumulant)
            if part is None
            else part.piece.spread_pairs(part.padded_pairs(measured.cumulant))
        )

    def _spread(self, matrices: Array) -> Array:
        return matrices if self._part is None else self._part.spread(matrices)


class _SumRule(_Changed):
    """G must have the density of the state that gave it, and by Galitskii and Migdal its interaction energy."""

    def __init__(self, same: _Same, *, of_energy: bool) -> None:
        super().__init__(same)
        self._of_energy = of_energy

    @cached_property
    def change(self) -> StateChange:
        return StateChange(_screened(self.record, self.density_of_green()))

    def density_of_green(self) -> Array:
        density, _, is_sure = self.sums_of_green()
        return _OF_MISMATCH * (is_sure and not self._of_energy) * hermitian(density - self.record.solution.density)

    def _changed(self, cumulant: Pairs) -> Pairs:
        _, energy, is_sure = self.sums_of_green()
        if not (is_sure and self._of_energy):
            return cumulant
        own = self.record.problem.interaction.pairs.energy(self.base.cumulant(with_folded=False)).real
        return cumulant + self._with_energy(_OF_MISMATCH * (energy - own))


class _OnInput(_Changed):
    """With the input in place of its pole model. The difference x changes γ by T Σ G x G, and F by T Σ tr x G."""

    @cached_property
    def change(self) -> StateChange:
        problem, green = self.record.problem, self.record.green()
        x = (
            problem.structure.join(problem.weiss)
            + problem.interaction.one_body
            - self.record.model.weiss(1j * problem.omega)
        )
        density = hermitian(block_product(green, x, green).sum(axis=0))
        return StateChange(density, None, np.einsum("wij,wji->", x, green).real).times(2 / problem.mesh_beta)

    def entropy(self) -> float:
        beta = self.record.problem.beta
        return super().entropy() + (beta * self.change.free_energy if np.isfinite(beta) else 0.0)


class _Continued(_Same):
    """With another Σ(ω) and Δ(ω) that have the same values on the imaginary axis."""

    def __init__(self, same: _Same, number: int) -> None:
        super().__init__(same)
        self._number = number

    def smooth_sigma(self, z: Array, axis: RealAxis) -> Array:
        return super().smooth_sigma(z, axis) + axis.other_continuation(self._number, z)

    def weiss(self, z: Array) -> Array:
        return self.axis.weiss(z, self._number)

    def beyond_pole_model(self) -> tuple[float, float]:
        return self.axis.beyond_pole_model(self._number)


class _OtherSpectra(_Same):
    """With one variation of each spectrum that has a basis of its own."""

    def __init__(self, same: _Same, number: int) -> None:
        super().__init__(same)
        self._number = number

    def varied(self, found: Resolved) -> Array:
        return found.varied(self._number)


class _OwnSolves(_Same):
    """All that has a solve of its own is off by the error of that.

    The best values take the place of the variational state's, and the smooth functions that of broadened poles.
    """

    def state(self) -> VariationalState:
        state, record = self.base.state(), self.record
        if record.density is None:
            return state
        pairs = Pairs.wick(record.solution.density) + self.base.cumulant(with_folded=True)
        return replace(state, density=record.density, cumulant=pairs - Pairs.wick(record.density))

    def free_energy(self) -> float:
        if all(own.solution.kind not in (Route.FIT, Route.VARIATIONAL, Route.SAMPLED) for own in self.record.solved):
            return self.base.free_energy()
        best = self.source.thermodynamics()
        return (
            self.base.free_energy()
            + best.free_energy
            - best.error / self.record.model.beta
            - self.base.state().free_energy
        )

    def entropy(self) -> float:
        return self.base.entropy() + self.source.thermodynamics().error

    def state_entropy(self) -> float:
        return self.source.thermodynamics().entropy

    def correlation(self, first: OperatorTensors, second: OperatorTensors, n_bath: int | None) -> Correlation:
        return one_error_larger(super().correlation(first, second, n_bath))

    def two_particle(self, request: Request, n_bath: int | None, comm: Any) -> TwoParticle:
        own = super().two_particle(request, n_bath, comm)
        return TwoParticle({pair: x + own.error_estimate for pair, x in own.items()}, own.error_estimate, own.n_bath)

    def own_sigma(self, z: Array) -> Array:
        return self.smooth_sigma(z, self.axis)

    def own_green(self, z: Array, *, by_dyson: bool) -> Array:
        return self.smooth_green(z, self.axis)


def scatter(value: Any, others: Iterable[Any]) -> Any:
    """The root of the sum of the squared differences, for each number in ``value``."""
    return reduce(partial(_with_difference, value), others, None)


def _with_difference(value: Any, total: Any, other: Any) -> Any:
    """The scatter ``total``, which is None at first, with that of one more variant."""
    if isinstance(value, Mapping):
        return {key: _with_difference(own, total and total[key], other[key]) for key, own in value.items()}
    if isinstance(value, list | tuple):
        errors = [_with_difference(own, total and total[k], other[k]) for k, own in enumerate(value)]
        return tuple(errors) if isinstance(value, tuple) else errors
    numbers = np.asarray(value)
    if numbers.dtype.kind not in "iufc":
        raise TypeError(
            f"function returns {type(value).__name__}, which has no error. Return numbers or arrays, or dicts, lists "
            "or tuples of them."
        )
    if np.shape(other) != numbers.shape:
        raise ValueError("function returns arrays whose shape depends on the result. Return ones of a fixed shape.")
    with np.errstate(invalid="ignore"):  # equal infinities do not differ
        total = np.hypot(0.0 if total is None else total, np.where(other == numbers, 0, np.abs(other - numbers)))
    return total if numbers.ndim else float(total)


def _screened(record: Record, change: Array) -> Array:
    """A change of G's density, as a state would have it: the repulsion undoes most of that of the total charge."""
    green, n, two_body = record.green(), len(change), record.problem.interaction.pairs
    response = (
        2 * hermitian(block_product(green, two_body.mean_field(np.eye(n)), green).sum(axis=0)) / record.model.mesh_beta
    )
    stiffness = n - np.trace(response).real
    return change + response * np.trace(change).real / stiffness if stiffness > n else change


def _of_green(record: Record) -> tuple[Array, float, bool]:
    """The density and the correlation energy that G and Σ have, and whether the mesh can tell them."""
    found, model = record.solution, replace(record.model, beta=record.model.mesh_beta)  # the sums are those of the mesh
    if found.slope is not None:
        green, dynamic = record.green(), found.sigma - found.moments[0]
        dynamic = dynamic - 1j * record.problem.omega[:, None, None] * found.slope
        energy = float(np.einsum("wij,wji->", dynamic, green).real) / model.mesh_beta
        return 2 * hermitian(green.sum(axis=0)) / model.mesh_beta, energy, False  # plain sums, which serve for changes
    density, is_sure = green_density(model, record.problem.omega, found.sigma, found.moments)
    energy = correlation_energy(model, record.problem.omega, found.sigma, found.moments)
    return density, energy, is_sure and bool(np.isfinite(record.model.beta))
