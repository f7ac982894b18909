"""The handle of a result that was solved in parts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from math import prod
from typing import Any

import numpy as np
from scipy.sparse import csr_array, kron

from ..manybody.fock_maps import rotate
from ..methods.variational.unfolding import unfolded_density_matrix, unfolded_spectra, unfolded_state
from ..model.arrays import Array, dagger
from ..model.functions.fermi import free_levels
from ..model.functions.spectrum import Spectrum
from ..model.input.box import Request
from ..model.operators import OperatorTensors
from ..model.pairs import Pairs
from ..results.breaking import effect_of_breaking
from ..results.correlation import Correlation
from ..results.density import cumulant_of, histogram_of
from ..results.joined import joined_state
from ..results.record import LaterParts, Part, Record
from ..results.resolved import Spectra
from ..results.smooth import RealAxis
from ..results.source import Thermodynamics
from ..results.state import VariationalState
from ..results.two_particle import TwoParticle
from ..runtime.parallel import Scheduler
from .deferred import Deferred
from .joined_correlation import joined_correlation
from .parts import collected_warnings, warn_once
from .response import FOR_CORRELATION, two_particle
from .size import check_density_matrix
from .spectra import SelectedSpectra


class Joined:
    """It asks the handles of the parts. Spectra follow the channels of part after part."""

    def __init__(self, record: Record, known: LaterParts) -> None:
        self._record, self._known = record, known
        self._parts = [(p, Deferred(p.record, later)) for p, later in zip(record.parts, known.parts, strict=True)]

    @property
    def known(self) -> LaterParts:
        return replace(self._known, parts=tuple(source.known for _, source in self._parts))

    def state(self, scheduler: Scheduler | None = None) -> VariationalState:
        if self._known.state is None:
            with collected_warnings() as said:
                states = [_state(part, source, scheduler) for part, source in self._parts]
            state, effect = joined_state(self._record.parts, states), effect_of_breaking(self._record)
            self._known = replace(self._known, state=state if effect is None else effect.on_state(state))
            warn_once(said)
        assert self._known.state is not None
        return self._known.state

    def state_spectra(self) -> tuple[Spectrum, ...]:
        self.state()
        spectra = self._known.state_spectra
        if spectra is None:
            spectra = tuple(s for part, source in self._parts for s in _state_spectra(part, source))
            self._known = replace(self._known, state_spectra=spectra)
        return spectra

    def cluster_spectra(self) -> tuple[Spectrum, ...]:
        return tuple(s for part, source in self._parts for s in source.cluster_spectra() or _no_poles(part))

    def has_thermodynamics(self) -> bool:
        return all(source.has_thermodynamics() for _, source in self._parts)

    def thermodynamics(self) -> Thermodynamics:
        """A weak breaking changes the free energy in second order, and the entropy by no more than that over T."""
        with collected_warnings() as said:
            each = [len(p.piece.orbitals) * np.add(source.thermodynamics(), _of_folded(p)) for p, source in self._parts]
        warn_once(said)
        (free_energy, entropy, error), effect = np.sum(each, axis=0).tolist(), effect_of_breaking(self._record)
        if effect is None:
            return Thermodynamics(free_energy, entropy, error)
        error = float(np.hypot(error, self._record.model.beta * effect.free_energy))
        return Thermodynamics(free_energy + effect.free_energy, entropy, error)

    def correlation(self, first: OperatorTensors, second: OperatorTensors, n_bath: int | None) -> Correlation:
        if (record := self._for_response()).parts:
            return joined_correlation(record, first, second, n_bath)
        return Deferred(record, LaterParts()).correlation(first, second, n_bath)

    def spectra(self, axis: RealAxis) -> Spectra:
        return SelectedSpectra(self._record, axis)

    def two_particle(self, requests: Sequence[Request], n_bath: int | None, comm: Any) -> list[TwoParticle]:
        return two_particle(self._for_response(), requests, n_bath, comm)

    def cumulant(self, *, with_folded: bool) -> Pairs:
        """A cluster has no folded orbitals, so ``with_folded`` takes their elements from the variational state."""
        if self._record.solution.impurity is not None:
            return Pairs.of(cumulant_of(self._record.solution.impurity)).transformed(self._record.model.symmetry.basis)
        total = Pairs.from_elements(self._record.model.n_spin_orbitals)
        for part, source in self._parts:
            own = part.padded_pairs(source.cumulant(with_folded=False))
            if with_folded and part.is_folded:
                others = self.state().cumulant.transformed(dagger(part.piece.orbitals[0]))
                own += others - part.padded_pairs(others.on(part.modes))
            total += part.piece.spread_pairs(own)
        return total

    def impurity_density_matrix(self) -> csr_array:
        """Every factor conserves its number of electrons, so their product needs no signs."""
        if self._record.solution.impurity is not None:
            return rotate(self._record.solution.impurity, self._record.model.symmetry.basis)
        factors = []
        for part, source in self._parts:
            factors += [self._density_matrix(part, source)] * len(part.piece.orbitals)
        check_density_matrix(self._record.model.n_spin_orbitals, prod(factor.nnz for factor in factors))
        product = reduce(lambda low, high: csr_array(kron(high, low, format="csr")), factors)
        return rotate(product, np.hstack([u for part, _ in self._parts for u in part.piece.orbitals]))

    def _for_response(self) -> Record:
        """The problem as it was asked, in place of the symmetric parts, if a weak breaking shows in a response."""
        record, effect = self._record, effect_of_breaking(self._record)
        if effect is None or effect.share < FOR_CORRELATION.enough:
            return record
        return replace(record, parts=())

    def valence_histogram(self) -> Array:
        if self._record.solution.impurity is not None:
            return histogram_of(self._record.solution.impurity)
        factors = []
        for part, source in self._parts:
            own = histogram_of(self._density_matrix(part, source)) if part.is_folded else source.valence_histogram()
            factors += [own] * len(part.piece.orbitals)
        return reduce(np.convolve, factors)

    def _density_matrix(self, part: Part, source: Deferred) -> csr_array:
        if not part.is_folded:
            return source.impurity_density_matrix()
        check_density_matrix(part.piece.model.n_spin_orbitals)
        whole = self.state()
        place = whole.model.symmetry.basis.conj().T @ part.piece.orbitals[0]
        with source.working() as scheduler:
            return unfolded_density_matrix(part, source.state(), dagger(place) @ whole.rest_density @ place, scheduler)


def _of_folded(part: Part) -> Array:
    """What the orbitals that were folded into Δ add to the `Thermodynamics` of the part's uncoupled bath."""
    model, total = part.piece.model, np.zeros(3)
    for copies, bath, kept in zip(model.symmetry.copies, model.baths, part.kept, strict=True):
        for sign, levels in ((1, np.linalg.eigvalsh(bath.hamiltonian()[kept:, kept:])), (-1, bath.energies)):
            total[:2] += sign * copies * free_levels(levels, model.beta)[:2]
    return total * part.is_folded


def _state(part: Part, source: Deferred, scheduler: Scheduler | None) -> VariationalState:
    state = source.state(scheduler)
    if not part.is_folded:
        return state
    with source.solver() as solver:
        return unfolded_state(part, state, solver)


def _state_spectra(part: Part, source: Deferred) -> tuple[Spectrum, ...]:
    if not part.is_folded:
        return source.state_spectra() or _no_poles(part)
    with source.solver() as solver:
        return unfolded_spectra(part, source.state(), solver)


def _no_poles(part: Part) -> tuple[Spectrum, ...]:
    return tuple(Spectrum.sum([], bath.matrix_size) for bath in part.piece.model.baths)
