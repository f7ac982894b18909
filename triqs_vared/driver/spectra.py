"""The spectra of a record at a resolution, whichever method has solved it. Each is computed once."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..methods.selected.spectra.core import Absorption, Photoemission, Scattering
from ..methods.selected.spectra.operators import Green, Measurement, Susceptibility
from ..methods.selected.spectra.steps import Mean, Size
from ..model.accuracy import warn
from ..model.arrays import Array, dagger
from ..model.core_level import CoreHole
from ..model.folding import active_model
from ..model.functions.dyson import inverse_dyson
from ..model.operators import OperatorTensors
from ..model.pairs import tidy
from ..model.parts import Piece, pieces_under
from ..model.symmetry.discrete import LARGEST_SHELL
from ..results.record import Record
from ..results.resolved import Resolved, is_default
from ..results.smooth import RealAxis, has_few_levels
from ..results.uncertainty import LARGE_ERROR
from .loop import Goal
from .options import Options
from .reading import working
from .spectrum_growth import SpectrumGrowth, System

_FOR_SPECTRA = Goal(enough=1e-3, most_seconds=240.0, least_seconds=1.0, worth_most=0.1)
"""Two cores then need four minutes at most."""
_D_SHELL = 10
"""Fewer spin-orbitals than these get a share of that time, as their solve takes far less too."""
_FOR_LINES = Goal(enough=0.03, most_seconds=30.0, worth_most=0.2, cap=30.0)
"""It only has to find the lines that a smooth spectrum must keep."""


class SelectedSpectra:
    """`Spectra`, for the true bath, which the record's ``axis`` has."""

    def __init__(self, record: Record, axis: RealAxis) -> None:
        self._record, self._axis, self._model = record, axis, axis.true_model
        self._systems: dict[bytes, System] = {}
        self._steps: dict[tuple[Any, ...], dict[Size, list[Mean]]] = {}
        self._known: dict[tuple[Any, ...], Resolved] = {}

    def self_energy(self, z: Array, tolerance: float | None, part: Array) -> Resolved:
        return self._self_energy(z, replace(_FOR_SPECTRA, tolerance=tolerance), part)

    def rough_self_energy(self, z: Array, part: Array) -> Resolved:
        return self._self_energy(z, _FOR_LINES, part)

    def susceptibility(self, first: OperatorTensors, second: OperatorTensors, z: Array) -> Resolved | None:
        """Independent parts add up."""
        adapted, found = [own.rotated(self._model.symmetry.basis).tidy() for own in (first, second)], []
        for piece in pieces_under(self._model, [rows for own in adapted for rows in own.term_modes()]):
            tensors = [tensor for own in (first, second) for tensor in own.rotated(piece.orbitals[0]).tidy().tensors]
            u, system = self._system(piece, [side for tensor in tensors for side in (tensor, tensor.T.conj())])
            if system.model.n_spin_orbitals > LARGEST_SHELL:
                return None
            a, b = (own.rotated(u).tidy() for own in (first, second))
            key = "The susceptibility", u, z, *a.tensors, *b.tensors
            found.append(self._grown(key, system, Susceptibility(a, b, z), _FOR_SPECTRA))
        return Resolved.sum([Resolved.exact(0 * z), *found])

    def absorption(self, hole: CoreHole, z: Array, tolerance: float | None) -> Resolved:
        return self._of_core(Absorption, hole, tolerance, z)

    def photoemission(self, hole: CoreHole, z: Array, tolerance: float | None) -> Resolved:
        return self._of_core(Photoemission, hole, tolerance, z)

    def scattering(
        self, hole: CoreHole, z: Array, loss: Array, polarizations: tuple[Array, Array], tolerance: float | None
    ) -> Resolved:
        return self._of_core(Scattering, hole, tolerance, z, loss, *polarizations)

    def _self_energy(self, z: Array, goal: Goal, part: Array) -> Resolved:
        (piece,) = pieces_under(self._model, [self._orbitals_of(part)])
        u, system = self._system(piece, [])
        model = system.model
        both = z if model.particle_hole is None else np.unique(np.append(z, -z.conj()))
        found, weiss = self._grown(("The spectrum", u, both), system, Green(model, both), goal), model.weiss(z)

        def sigma(green: Array) -> Array:
            def at(points: Array) -> list[Array]:
                return model.symmetry.split(green if both is z else green[np.searchsorted(both, points)])

            own = inverse_dyson(z, model.symmetry.join(model.mirror_average(at, z, about_field=False))) - weiss
            return np.asarray(dagger(part) @ u @ own @ dagger(u) @ part)

        return found.mapped(sigma)

    def _of_core(
        self, kind: Callable[..., Measurement], hole: CoreHole, tolerance: float | None, *axes: Array
    ) -> Resolved:
        (piece,) = pieces_under(self._model, [self._orbitals_of(hole.orbitals)])
        u, system = self._system(piece, [dagger(piece.orbitals[0]) @ hole.orbitals])
        if (size := system.model.n_spin_orbitals) > LARGEST_SHELL:
            raise ValueError(
                f"core joins {size} spin-orbitals with the interaction, but {LARGEST_SHELL} are the most. Solve its "
                "shell as an impurity of its own."
            )
        key = "The spectrum", kind, hole.energies, hole.field, hole.dipole, *axes
        return self._grown(key, system, kind(hole.rotated(u), *axes), replace(_FOR_SPECTRA, tolerance=tolerance))

    def _orbitals_of(self, columns: Array) -> Array:
        """The adapted ones, as one term."""
        return np.flatnonzero(tidy(dagger(self._model.symmetry.basis) @ columns).any(axis=1))[None]

    def _system(self, piece: Piece, operators: Sequence[Array]) -> tuple[Array, System]:
        """The orbitals of a piece that the interaction or the ``operators`` act on, and their system."""
        record, active = self._record, active_model(piece, operators)
        if (key := (u := active.orbitals[0]).tobytes()) not in self._systems:
            model, found, other = active.model, record.solution, None
            is_continuum = not has_few_levels(record)
            if is_continuum and record.problem.poles is None and not record.model.has_many_levels:
                (same,) = pieces_under(record.model, [self._orbitals_of(piece.orbitals[0])])
                other = active_model(same, operators).model
            sigmas, density = model.symmetry.split(dagger(u) @ found.sigma[0] @ u), dagger(u) @ found.density @ u
            error = found.uncertainty.relative if is_default(record) else np.inf
            self._systems[key] = System(model, is_continuum, other, self._axis.bath_error, sigmas, density, error)
        return u, self._systems[key]

    def _grown(self, key: tuple[Any, ...], system: System, measurement: Measurement, goal: Goal) -> Resolved:
        """The ``key`` begins with the name of the spectrum."""
        key = *(own.tobytes() if isinstance(own, np.ndarray) else own for own in key), goal
        if key not in self._known:
            record, options = self._record, Options(max_time=self._record.options["max_time"], tolerance=goal.tolerance)
            with working(record) as (scheduler, limit):
                fits = options.task(record.problem, record.model, record.residual, limit).fits
                growth = SpectrumGrowth(
                    system,
                    measurement,
                    self._steps.setdefault(key[:-1], {}),
                    scheduler.within(options.seconds),
                    fits,
                    limit,
                )
                share = min(system.model.n_spin_orbitals / _D_SHELL, 1) if goal.cap == np.inf else 1
                found = self._known[key] = growth.run(replace(goal, most_seconds=share * goal.most_seconds))
            if goal is not _FOR_LINES and found.error > (goal.tolerance or LARGE_ERROR):
                warn(
                    f"{key[0]} has not settled, and may be wrong by {found.error:.1%} of its weight: {growth.obstacle}."
                )
        return self._known[key]
